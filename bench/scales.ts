/** One contender's process for the `weight` section. It reads its calls from stdin, and prints what one of them costs. */
import { json } from "node:stream/consumers"
import { GCProfiler, getHeapStatistics } from "node:v8"
import { Effect } from "effect"
import type { Contender, Transfer } from "./contenders/Contender.ts"
import type { Input } from "./tpcc/inputs.ts"

export interface Calls {
  readonly transfer: ReadonlyArray<Transfer>
  readonly tpcc: ReadonlyArray<Input>
  readonly get: ReadonlyArray<number>
}

export interface Weight {
  readonly bytes: number
  /** With the one that `runPromise` starts. */
  readonly fibers: number
}

export type Weights = Readonly<Record<keyof Calls, Weight>>

/** Fibers are numbered as they start. */
const nextFiberId = (): number => Effect.runFork(Effect.void).id

/** The first two thirds of the calls warm up. What was allocated is what the heap grew by, and what was collected. */
const weigh = async <A>(inputs: ReadonlyArray<A>, call: (input: A) => Promise<unknown>): Promise<Weight> => {
  const measured = inputs.slice(-Math.floor(inputs.length / 3))
  for (const input of inputs.slice(0, -measured.length)) await call(input)
  const profiler = new GCProfiler()
  const firstFiber = nextFiberId() + 1
  profiler.start()
  const before = getHeapStatistics().used_heap_size
  for (const input of measured) await call(input)
  let bytes = getHeapStatistics().used_heap_size - before
  for (const { afterGC, beforeGC } of profiler.stop().statistics)
    bytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize
  return { bytes: bytes / measured.length, fibers: (nextFiberId() - firstFiber) / measured.length }
}

const [name, url] = process.argv.slice(2) as [string, string]
const { get, tpcc, transfer }: Contender = (await import(`./contenders/${name}.ts`)).default(url)
const calls = (await json(process.stdin)) as Calls
const weights: Weights = {
  transfer: await weigh(calls.transfer, transfer.sequential!),
  tpcc: await weigh(calls.tpcc, tpcc.deferred ?? tpcc.concurrent!),
  get: await weigh(calls.get, get!)
}
process.stdout.write(JSON.stringify(weights), () => process.exit())
