/** One contender's process. It does the work that it is sent, and answers with what that took. */
import { setTimeout as sleep } from "node:timers/promises"
import { Effect, Metric } from "effect"
import { Transaction } from "../src/index.ts"
import { accountCount, makeItems } from "./bank.ts"
import type { Contender, Transfer, Way, Ways } from "./contenders/Contender.ts"
import { nextInput, size } from "./tpcc/inputs.ts"
import { UnknownItem } from "./tpcc/rules.ts"

export interface Work {
  readonly kind: "transfer" | "hot" | "apart" | "crowded" | "tpcc" | "insertMany" | "readAll"
  readonly way: Way
  readonly seconds: number
}

interface Done {
  readonly count: number
  readonly hot?: {
    /** Only where transactions are meant to conflict may one give up. */
    readonly gaveUp: number
    /** Of those that ended in time. The last ones sleep out their backoff on idle rows, which would count against them. */
    readonly rate: number
    readonly slowestMillis: number
    readonly attempts: number
  }
  /** TPC-C's count also includes the orders that were rolled back for an unknown item. */
  readonly committed?: { readonly order: number; readonly payment: number }
}

export interface Sample extends Done {
  readonly seconds: number
  readonly cpuMicros: number
}

const [name, url] = process.argv.slice(2) as [string, string]
const contender: Contender = (await import(`./contenders/${name}.ts`)).default(url)
let items: ReturnType<typeof makeItems> | undefined

const isConflict = (error: unknown): boolean =>
  typeof error === "object" &&
  error !== null &&
  (["40001", "40P01"].includes((error as { code: string }).code) || isConflict((error as Error).cause))

const retriesItself = ["effect-transact", "portable", "planner"].includes(name)
let retriesHere = 0
const retries = (): number => retriesHere + Effect.runSync(Metric.value(Transaction.metrics.retries)).count

/** The peers have no retry, so they get this one: exponential backoff with full jitter, which never gives up. */
const retrying = async (attempt: () => Promise<unknown>): Promise<void> => {
  for (let ceiling = 2; ; ceiling = Math.min(250, ceiling * 2)) {
    try {
      return void (await attempt())
    } catch (error) {
      if (retriesItself || !isConflict(error)) throw error
      retriesHere++
      await sleep(Math.random() * ceiling)
    }
  }
}

const written = <A>(ways: Ways<A>, way: Way): ((input: A) => Promise<unknown>) => {
  const run = ways[way]
  if (run === undefined) throw new Error(`${name} has no ${way} way to do this work`)
  return run
}

/** How many clients there are, how many accounts each uses, and whether those are the same for all. */
const crowds: Partial<Record<Work["kind"], readonly [lanes: number, range: number, isShared: boolean]>> = {
  hot: [64, 4, true],
  apart: [8, 2, false],
  crowded: [8, 200, true]
}

const transfers = async ({ kind, seconds, way }: Work): Promise<Done> => {
  const [lanes, range, isShared] = crowds[kind] ?? [8, accountCount / 8, false]
  const [conflicts, retriesBefore] = [kind in crowds, retries()]
  const move = written(contender.transfer, way)
  const end = performance.now() + seconds * 1000
  let [id, gaveUp, inTime, slowestMillis] = [0, 0, 0, 0]
  const lane = async (base: number): Promise<void> => {
    while (performance.now() < end) {
      const first = Math.floor(Math.random() * range)
      const second = (first + 1 + Math.floor(Math.random() * (range - 1))) % range
      const transfer: Transfer = {
        id: ++id,
        low: base + Math.min(first, second),
        high: base + Math.max(first, second),
        amount: 1 + (id % 9)
      }
      const started = performance.now()
      await retrying(() => move(transfer)).then(
        () => performance.now() < end && inTime++,
        (error) => (conflicts && isConflict(error) ? gaveUp++ : Promise.reject(error))
      )
      slowestMillis = Math.max(slowestMillis, performance.now() - started)
    }
  }
  await Promise.all(Array.from({ length: lanes }, (_, at) => lane(isShared ? 0 : at * range)))
  if (!conflicts) return { count: id }
  const attempts = id + retries() - retriesBefore
  return { count: id - gaveUp, hot: { gaveUp, rate: inTime / seconds, slowestMillis, attempts } }
}

const tpcc = async ({ seconds, way }: Work): Promise<Done> => {
  const run = written(contender.tpcc, way)
  const end = performance.now() + seconds * 1000
  const committed = { order: 0, payment: 0 }
  let count = 0
  const terminal = async (warehouse: number): Promise<void> => {
    for (; performance.now() < end; count++) {
      const input = nextInput(warehouse)
      const mistyped = input.kind === "order" && input.lines.some(({ item }) => item > size.items)
      try {
        await retrying(() => run(input))
        committed[input.kind]++
      } catch (error) {
        if (!(mistyped && error instanceof UnknownItem)) throw error
      }
    }
  }
  await Promise.all(Array.from({ length: size.warehouses }, (_, at) => terminal(at + 1)))
  return { count, committed }
}

const perform = async (work: Work): Promise<Done> => {
  if (work.kind === "insertMany") return contender.insertMany(items!).then(() => ({ count: items!.length }))
  if (work.kind === "tpcc") return tpcc(work)
  if (work.kind !== "readAll") return transfers(work)
  const rows = await contender.readAll()
  if (JSON.stringify(rows.at(-1)) !== JSON.stringify(items!.at(-1))) throw new Error(`${name} read back a wrong row`)
  return { count: rows.length }
}

process.on("disconnect", () => process.exit())
process.on("message", async (work: Work) => {
  if (work.kind === "insertMany" || work.kind === "readAll") items ??= makeItems(100_000)
  const [started, cpu] = [performance.now(), process.cpuUsage()]
  const done = await perform(work)
  const { system, user } = process.cpuUsage(cpu)
  process.send!({ ...done, seconds: (performance.now() - started) / 1000, cpuMicros: system + user } satisfies Sample)
})
process.send!("ready")
