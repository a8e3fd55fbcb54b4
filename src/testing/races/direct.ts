/** Plays one schedule: whenever all actors wait, one of their operations is chosen to go next. */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { Stage, Step } from "./Stage.ts"

/** Picks one of the actors that can move; an actor is listed once for each of its connections. */
export type Choose = (actors: ReadonlyArray<string>) => number

/** How long an actor may be busy with something that we cannot see, such as a promise, before others go first. */
const unseenMillis = 50
const stuckMillis = 2000
const maxSteps = 10_000

const tick = Effect.callback<void>((resume) => void setTimeout(() => resume(Effect.void)))

/** False if the actors can never finish. */
export const direct = Effect.fnUntraced(function* (
  stage: Stage,
  fibers: ReadonlyMap<string, Fiber.Fiber<unknown, unknown>>,
  choose: Choose
) {
  const actors = Array.from(fibers.keys())
  const unseenSince = new Map<string, number>()
  for (let played = 0; played < maxSteps;) {
    stage.drain()
    const running = actors.filter((actor) => fibers.get(actor)!.pollUnsafe() === undefined)
    if (running.length === 0) return true
    const steps = Array.from(stage.steps)
    const idle = running.filter((actor) => !steps.some((step) => step.actor === actor))
    // An actor that only sleeps wakes at once. A timer beside an operation is a timeout, and fires as a last resort.
    if (stage.fireTimer(idle)) {
      played++
      continue
    }
    for (const actor of actors) {
      if (!idle.includes(actor)) unseenSince.delete(actor)
      else if (!unseenSince.has(actor)) unseenSince.set(actor, performance.now())
    }
    const unseenFor = performance.now() - Math.max(-Infinity, ...unseenSince.values())
    const isFirst = (step: Step): boolean => steps.find((other) => other.connection === step.connection) === step
    const ready = actors.flatMap((actor) => steps.filter((step) => step.actor === actor && step.start && isFirst(step)))
    if (unseenFor < (ready.length > 0 ? unseenMillis : stuckMillis)) {
      yield* tick
      continue
    }
    played++
    if (ready.length > 0) ready[choose(ready.map((step) => step.actor))]!.start!()
    else if (!stage.fireTimer(running)) return false
  }
  return false
})
