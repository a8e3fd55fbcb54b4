import * as Effect from "effect/Effect"
import { realScheduler } from "../../backend/realTime.ts"

/** One round in so many goes through the event loop, so that timers and I/O get their turn. The rest are microtasks. */
const yieldInterval = 64

/**
 * Stands in for a round trip: every fiber that makes one goes on in the next round. Without it, concurrent fibers would
 * run one by one, and hide their races.
 */
export const makeRoundTrip = (): Effect.Effect<void> => {
  let waiting: Array<(effect: Effect.Effect<void>) => void> = []
  let rounds = 0
  const eventLoop = realScheduler.makeDispatcher()
  const round = (): void => {
    const due = waiting
    waiting = []
    for (const resume of due) resume(Effect.void)
  }
  return Effect.callback((resume) => {
    if (waiting.push(resume) > 1) return
    if (++rounds % yieldInterval === 0) eventLoop.scheduleTask(round, 0)
    else void Promise.resolve().then(round)
  })
}
