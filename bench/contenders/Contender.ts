import type { Input } from "../tpcc/inputs.ts"

export const drivers: ReadonlyArray<string> = ["node-postgres", "postgres.js"]
export const toolkits: ReadonlyArray<string> = ["effect-sql", "kysely", "drizzle"]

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

/**
 * How a transaction is written.
 *
 * - "sequential": one statement after another.
 * - "concurrent": the reads at once, then the writes at once, as far as the library can.
 * - "pipelined": by hand, BEGIN with the reads and the writes with COMMIT.
 * - "deferred": the reads at once, then each write given to `Transaction.defer`.
 */
export type Way = "sequential" | "concurrent" | "pipelined" | "deferred"

export type Ways<A> = { readonly [W in Way]?: (input: A) => Promise<unknown> }

/** A library, doing the benchmark's work. */
export interface Contender {
  /** Two reads, two updates and an insert, in one serializable transaction. */
  readonly transfer: Ways<Transfer>
  /** A New-Order or a Payment. It rejects with `UnknownItem` once it has rolled such an order back. */
  readonly tpcc: Ways<Input>
  /** Reads an account outside a transaction. Only the libraries on Effect are weighed with it. */
  readonly get?: (id: number) => Promise<unknown>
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

export const atOnce: Steps = (steps) => Promise.all(steps.map((step) => step()))

export const bothWays = (transfer: (transfer: Transfer, steps: Steps) => Promise<unknown>): Ways<Transfer> => ({
  sequential: (input) => transfer(input, inTurn),
  concurrent: (input) => transfer(input, atOnce)
})
