/**
 * The time for waits that users do not see. A test runner's fake timers must neither stop them, nor end them early.
 *
 * Vitest, Jest and Sinon put a `clock` on whatever they replace, in `node:timers` too, and perhaps before this file is
 * loaded. Node's `scheduler` and `uptime` are left alone, so they stand in for as long as that lasts.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Scheduler from "effect/Scheduler"

interface NodeScheduler {
  wait(millis: number, options: { signal: AbortSignal }): Promise<void>
  yield(): Promise<void>
}

/** Nothing if `global` is real, or if this is not Node. */
const standIn = (global: object | undefined): NodeScheduler | undefined =>
  global !== undefined && "clock" in global
    ? globalThis.process?.getBuiltinModule?.("node:timers/promises").scheduler
    : undefined

/** The longest delay that `setTimeout` takes. */
export const longestTimer = 2 ** 31 - 1

export type Timer = ReturnType<typeof setTimeout> | AbortController

const schedule = (wait: (signal: AbortSignal) => Promise<void>, task: () => void, repeats = false): AbortController => {
  const timer = new AbortController()
  const run = async (): Promise<void> => {
    do {
      await wait(timer.signal).catch(() => {})
      if (!timer.signal.aborted) task()
    } while (repeats && !timer.signal.aborted)
  }
  void run()
  return timer
}

export const setRealTimeout = (task: () => void, millis: number): Timer => {
  const node = standIn(setTimeout)
  return node ? schedule((signal) => node.wait(millis, { signal }), task) : setTimeout(task, millis)
}

export const setRealInterval = (task: () => void, millis: number): Timer => {
  const node = standIn(setInterval)
  return node ? schedule((signal) => node.wait(millis, { signal }), task, true) : setInterval(task, millis)
}

export const clearTimer = (timer: Timer | undefined): void => {
  if (timer === undefined) return
  if (timer instanceof AbortController) timer.abort()
  else clearTimeout(timer)
}

/** `performance.now`. */
export const realNow = (): number => (standIn(performance) ? process.uptime() * 1000 : performance.now())

const realClock = (): Clock.Clock => {
  const system = Clock.Clock.defaultValue()
  const origin = Date.now() - realNow()
  const millis = (): number => (standIn(Date) ? Math.round(origin + realNow()) : Date.now())
  const nanos = (): bigint => BigInt(millis()) * 1_000_000n
  const monotonic = (): bigint => BigInt(Math.round(realNow() * 1_000_000))
  const wait = (duration: Duration.Duration): Effect.Effect<void> =>
    Effect.callback((resume) => {
      const timer = setRealTimeout(() => resume(Effect.void), Math.min(Duration.toMillis(duration), longestTimer))
      return Effect.sync(() => clearTimer(timer))
    })
  return {
    currentTimeMillisUnsafe: millis,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanosUnsafe: nanos,
    currentTimeNanos: Effect.sync(nanos),
    monotonicTimeNanosUnsafe: monotonic,
    monotonicTimeNanos: Effect.sync(monotonic),
    // A test may still skip a long delay of its own choosing, by advancing its timers.
    sleep: (duration) =>
      Effect.suspend(() =>
        standIn(setTimeout) ? Effect.raceFirst(system.sleep(duration), wait(duration)) : system.sleep(duration)
      )
  }
}

/** A test's stopped clock must not turn a retry into a hang. */
export const RealClock = Context.Reference<Clock.Clock>("effect-transact/RealClock", { defaultValue: realClock })

export const realSleep = (duration: Duration.Duration): Effect.Effect<void> =>
  RealClock.use((clock) => clock.sleep(duration))

const system = new Scheduler.MixedScheduler()

/** Effect's own scheduler, except that it goes on under fake timers. */
export const realScheduler: Scheduler.Scheduler = new Scheduler.MixedScheduler("async", (task) => {
  const node = standIn(globalThis.setImmediate)
  if (node === undefined) return system.setImmediate(task)
  const timer = schedule(() => node.yield(), task)
  return () => timer.abort()
})

/** Whether this fiber would never go on after a fork, a wait for the pool, or the pause that ends its time slice. */
export const isStalled = (fiber: Fiber.Fiber<unknown, unknown>): boolean =>
  standIn(globalThis.setImmediate) !== undefined &&
  fiber.getRef(Scheduler.Scheduler) === Context.get(Context.empty(), Scheduler.Scheduler)

/** For a fiber that is stalled. It gets a new time slice at the end, so that our work does not count against its own. */
export const onRealScheduler = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(Effect.ensuring(effect, Effect.yieldNow), Scheduler.Scheduler, realScheduler)

/** The two together, where one more step does not matter. */
export const neverStalled = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiber((fiber) => (isStalled(fiber) ? onRealScheduler(effect) : effect))

/** Starts a fiber that has no services but these, and runs in real time. */
export const forkInRealTime = <A, E>(
  effect: Effect.Effect<A, E>,
  services: Context.Context<never> = Context.empty()
): Fiber.Fiber<A, E> =>
  Effect.runForkWith(
    services.pipe(
      Context.add(Clock.Clock, Context.get(services, RealClock)),
      Context.add(Scheduler.Scheduler, realScheduler)
    )
  )(effect)
