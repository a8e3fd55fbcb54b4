export const poolSize = 8

/** `low` is the smaller id. All write in that order, so that nobody deadlocks. */
export interface Transfer {
  readonly id: number
  readonly low: number
  readonly high: number
  readonly amount: number
}

export interface Item {
  readonly id: number
  readonly name: string
  readonly amount: number
  readonly at: Date
}

/** A library, doing the benchmark's work. Every transfer is one serializable transaction. */
export interface Contender {
  /** Two reads, two updates and an insert, one after another. */
  readonly sequential: (transfer: Transfer) => Promise<unknown>
  /** The reads at once, then the writes at once, as far as the library can. */
  readonly concurrent: (transfer: Transfer) => Promise<unknown>
  /** In one transaction. */
  readonly insertMany: (items: ReadonlyArray<Item>) => Promise<unknown>
  readonly readAll: () => Promise<ReadonlyArray<Item>>
}

export const chunks = <A>(items: ReadonlyArray<A>, size = 2000): Array<Array<A>> =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size))

/** Runs steps one after another, or all at once. */
export type Steps = <A>(steps: ReadonlyArray<() => PromiseLike<A>>) => Promise<Array<A>>

const inTurn: Steps = async (steps) => {
  const results = []
  for (const step of steps) results.push(await step())
  return results
}

export const bothWays = (
  transfer: (transfer: Transfer, steps: Steps) => Promise<unknown>
): Pick<Contender, "sequential" | "concurrent"> => ({
  sequential: (input) => transfer(input, inTurn),
  concurrent: (input) => transfer(input, (steps) => Promise.all(steps.map((step) => step())))
})
