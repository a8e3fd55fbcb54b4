/** Runs the actors' fibers on a scheduler, a clock and random numbers that are under control, and sees who uses them. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import { RealClock } from "../../backend/realTime.ts"
import { type Access, shared } from "./Access.ts"

export const Actor = Context.Reference<string | undefined>("effect-transact/testing/Actor", {
  defaultValue: () => undefined
})

export interface Listener {
  readonly ran: (actor: string) => void
  readonly used: (access: Access) => void
}

type AnyFiber = Fiber.Fiber<unknown, unknown>

export interface Timer {
  readonly actor: string
  readonly fiber: AnyFiber
  readonly due: number
  /** Ours, such as the pause before a retry. */
  readonly isInternal: boolean
  readonly fire: () => void
  /** It was taken for a timeout, and steps went on before it. */
  wasPassed: boolean
}

/** What came of a timer, besides waking its fiber. */
export type Firing = "nothing" | "cut a sleep short" | "cut a wait short"

const readsClock = shared("clock", "probe")
const movesClock = shared("clock", "write")
const drawsRandom = shared("random", "write")

/** Lets every promise settle that waits for nothing but other promises. Only Node can do so without a real pause. */
const microtasks = Effect.callback<void>((resume) => {
  const next = (): void => resume(Effect.void)
  queueMicrotask(() => (typeof globalThis.process?.nextTick === "function" ? process.nextTick(next) : setTimeout(next)))
})

export class Actors {
  /** Every fiber that has run and is not over, with its actor. */
  readonly fibers = new Map<AnyFiber, string>()
  private readonly timers = new Set<Timer>()
  private readonly tasks: Array<() => void> = []
  private readonly listener: Listener
  private readonly epoch: number
  private readonly random: Random.Random
  private time = 0
  private operations = 0

  constructor(listener: Listener, epoch: number, random: Random.Random) {
    this.listener = listener
    this.epoch = epoch
    this.random = random
  }

  contextFor(actor: string): Context.Context<never> {
    const { listener, random } = this
    const scheduler: Scheduler.Scheduler = {
      executionMode: "async",
      shouldYield: (fiber) => {
        this.note(fiber, actor)
        return false
      },
      makeDispatcher: () => ({ scheduleTask: (task) => this.tasks.push(task), flush: () => this.drain() })
    }
    return Context.make(Actor, actor).pipe(
      Context.add(Scheduler.Scheduler, scheduler),
      Context.add(Clock.Clock, this.clockFor(actor, false)),
      Context.add(RealClock, this.clockFor(actor, true)),
      Context.add(Random.Random, {
        ...random,
        nextIntUnsafe: () => {
          listener.used(drawsRandom)
          return random.nextIntUnsafe()
        },
        nextDoubleUnsafe: () => {
          listener.used(drawsRandom)
          return random.nextDoubleUnsafe()
        }
      })
    )
  }

  /** Runs fibers and promises until all of them wait. */
  readonly settle: Effect.Effect<void> = Effect.suspend(() => {
    this.drain()
    const { operations } = this
    return Effect.flatMap(microtasks, () =>
      this.tasks.length > 0 || this.operations > operations ? this.settle : Effect.void
    )
  })

  /** The earliest timer of these actors. */
  timerOf(actors: ReadonlyArray<string>): Timer | undefined {
    return Array.from(this.timers)
      .filter(({ actor }) => actors.includes(actor))
      .sort((a, b) => a.due - b.due)[0]
  }

  passTimers(): void {
    for (const timer of this.timers) timer.wasPassed = true
  }

  /** Moves time on to a timer. Only what it interrupts can tell a timeout from a sleep. */
  fire(timer: Timer): Firing {
    const sleeping = new Set(Array.from(this.timers, ({ fiber }) => fiber))
    const others = timer.isInternal ? [] : Array.from(this.fibers.keys()).filter((fiber) => !sleeping.has(fiber))
    this.timers.delete(timer)
    this.time = Math.max(this.time, Math.ceil(timer.due))
    // The length of our own pauses is random, so a proof cannot depend on it.
    if (!timer.isInternal) this.listener.used(movesClock)
    const later = Array.from(this.timers)
    timer.fire()
    this.drain()
    if (others.some((fiber) => Exit.hasInterrupts(fiber.pollUnsafe() ?? Exit.void))) return "cut a wait short"
    return later.every((other) => this.timers.has(other)) ? "nothing" : "cut a sleep short"
  }

  private drain(): void {
    while (this.tasks.length > 0) this.tasks.shift()!()
  }

  private note(fiber: AnyFiber, actor: string): void {
    this.operations++
    this.listener.ran(actor)
    if (this.fibers.has(fiber)) return
    this.fibers.set(fiber, actor)
    fiber.addObserver(() => this.fibers.delete(fiber))
  }

  private clockFor(actor: string, isInternal: boolean): Clock.Clock {
    const millis = (): number => {
      this.listener.used(readsClock)
      return this.epoch + this.time
    }
    const nanos = (): bigint => BigInt(Math.round(millis() * 1000)) * 1000n
    return {
      currentTimeMillisUnsafe: millis,
      currentTimeMillis: Effect.sync(millis),
      currentTimeNanosUnsafe: nanos,
      currentTimeNanos: Effect.sync(nanos),
      monotonicTimeNanosUnsafe: nanos,
      monotonicTimeNanos: Effect.sync(nanos),
      sleep: (duration) =>
        Effect.callback((resume) => {
          const due = this.time + Duration.toMillis(duration)
          const fire = (): void => resume(Effect.void)
          const timer: Timer = { actor, due, isInternal, fire, fiber: Fiber.getCurrent()!, wasPassed: false }
          if (Number.isFinite(due)) this.timers.add(timer)
          return Effect.sync(() => this.timers.delete(timer))
        })
    }
  }
}
