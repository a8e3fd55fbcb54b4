/** Runs one schedule: whenever all actors wait, one of their steps is chosen to go next. */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { realNow, setRealTimeout } from "../../backend/realTime.ts"
import type { Timer } from "./Actors.ts"
import type { Aftermath, Footprints } from "./Footprints.ts"
import type { Simulation } from "./Simulation.ts"
import type { Step } from "./Step.ts"
import type { Instance } from "./Target.ts"

/** Makes the choices of one run. Each call is told what came of the choice before. */
export interface Chooser {
  readonly choose: (ready: ReadonlyArray<Step>, aftermath: Aftermath, footprints: Footprints) => number
  readonly done: (aftermath: Aftermath, footprints: Footprints) => void
}

/** A way to go through the schedules. */
export interface Strategy {
  /** False once the same choices have led to different steps. */
  readonly deterministic: boolean
  readonly exhausted: boolean
  readonly next: () => Chooser
}

/** How long an actor may be busy with something that we cannot see, such as a promise, before others go first. */
const externalMillis = 50
const stuckMillis = 2000
const maxSteps = 10_000

const tick = Effect.callback<void>((resume) => {
  setRealTimeout(() => resume(Effect.void), 0)
})

const away = <A>(simulation: Simulation, wait: Effect.Effect<A>): Effect.Effect<A> =>
  Effect.suspend(() => {
    simulation.isAway = true
    return Effect.ensuring(
      wait,
      Effect.sync(() => {
        simulation.isAway = false
      })
    )
  })

/** Runs actors and statements until none can go on by itself. */
const settle = Effect.fnUntraced(function* (simulation: Simulation, instance: Instance) {
  while (true) {
    yield* simulation.actors.settle
    const answers = yield* away(simulation, instance.settle)
    if (answers.length === 0) return
    for (const answer of answers) answer()
  }
})

const wake = (simulation: Simulation, timer: Timer): void => {
  const firing = simulation.actors.fire(timer)
  if (firing === "cut a wait short")
    simulation.doubt(
      `A timeout in "${timer.actor}" fired at once, while it waited for something other than the database.`
    )
  if (firing === "nothing" && timer.wasPassed)
    simulation.doubt(
      `A fiber of "${timer.actor}" slept, or paused before a retry, while another used the database, and it always woke last. Make each of them one of the effects.`
    )
}

/** False if the actors can never finish. Unless it is patient, it lets no actor wait for one that is busy outside. */
export const runSchedule = Effect.fnUntraced(function* (
  simulation: Simulation,
  instance: Instance,
  fibers: ReadonlyMap<string, Fiber.Fiber<unknown, unknown>>,
  choose: Chooser["choose"],
  isPatient: boolean
) {
  const actors = Array.from(fibers.keys())
  const externalSince = new Map<string, number>()
  for (let taken = 0; taken < maxSteps;) {
    yield* settle(simulation, instance)
    const running = actors.filter((actor) => fibers.get(actor)!.pollUnsafe() === undefined)
    const steps = Array.from(simulation.steps)
    const isFirst = (step: Step): boolean => steps.find((other) => other.lane === step.lane) === step
    const ready = actors.flatMap((actor) => steps.filter((step) => step.actor === actor && step.start && isFirst(step)))
    if (running.length === 0 && ready.length === 0) return true

    // An actor that only sleeps wakes at once. A timer beside a step is a timeout, and fires as a last resort.
    const idle = running.filter((actor) => !steps.some((step) => step.actor === actor))
    const timer = simulation.actors.timerOf(idle)
    if (timer !== undefined) {
      taken++
      wake(simulation, timer)
      continue
    }
    for (const actor of actors) {
      if (!idle.includes(actor)) externalSince.delete(actor)
      else if (!externalSince.has(actor)) externalSince.set(actor, realNow())
    }
    const externalFor = realNow() - Math.max(-Infinity, ...externalSince.values())
    if (externalFor < (ready.length === 0 ? stuckMillis : isPatient ? externalMillis : 0)) {
      yield* away(simulation, tick)
      continue
    }
    taken++
    if (ready.length > 0) {
      simulation.actors.passTimers()
      ready[choose(ready, simulation.takeAftermath(), simulation.footprints)]!.start!()
      continue
    }
    const timeout = simulation.actors.timerOf(running)
    if (timeout === undefined) return false
    simulation.isEntangled = true
    simulation.actors.fire(timeout)
  }
  return false
})
