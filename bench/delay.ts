/**
 * A wait that is the same for every contender. `setTimeout` counts whole milliseconds, so its 2 ms are anything from 1
 * to 3, depending on how busy the event loop is. A thread that sleeps is exact to a small part of a millisecond.
 */
import { once } from "node:events"
import { isMainThread, parentPort, Worker } from "node:worker_threads"
import { Effect, type Scope } from "effect"

export interface Delay {
  readonly wait: () => Promise<void>
  /** What the waits so far really took, in milliseconds. */
  readonly mean: () => number
}

export const exactDelay = Effect.fnUntraced(function* (millis: number): Effect.fn.Return<Delay, never, Scope.Scope> {
  const sleeper = yield* Effect.acquireRelease(
    Effect.sync(() => new Worker(import.meta.filename)),
    (worker) => Effect.promise(() => worker.terminate())
  )
  yield* Effect.promise(() => once(sleeper, "online"))
  // All waits are equally long, so they end in the order that they began.
  const waiting: Array<{ readonly since: number; readonly resolve: () => void }> = []
  let [count, total] = [0, 0]
  sleeper.on("message", () => {
    const { resolve, since } = waiting.shift()!
    count++
    total += now() - since
    resolve()
  })
  const wait = (): Promise<void> =>
    new Promise((resolve) => {
      const since = now()
      waiting.push({ since, resolve })
      sleeper.postMessage(since + millis)
    })
  return { wait, mean: () => total / count }
})

/** Unlike `performance.now`, it is one clock for all threads. */
const now = (): number => Number(process.hrtime.bigint()) / 1e6

if (!isMainThread) {
  const never = new Int32Array(new SharedArrayBuffer(4))
  parentPort!.on("message", (due: number) => {
    Atomics.wait(never, 0, 0, due - now())
    parentPort!.postMessage(undefined)
  })
}
