/** Whether, and when, a failed attempt is followed by another. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import { RealClock } from "../backend/realTime.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import type { Attempt } from "./Attempt.ts"
import type { Retry } from "./Options.ts"

const backoff: Schedule.Schedule<unknown> = Schedule.exponential("1 millis", 1.5).pipe(
  Schedule.modifyDelay(({ duration }) =>
    Effect.map(Random.next, (random) => Math.min(250, Duration.toMillis(duration)) * (0.5 + random / 2))
  ),
  Schedule.upTo({ times: 30 })
)

/** The error for which this attempt deserves another, if there is one. `isOutdated` if the backend has let go of its cause. */
export const retryable = (
  retry: Retry<never>,
  attempt: Attempt,
  cause: Cause.Cause<unknown>,
  isOutdated: boolean
): Option.Option<unknown> => {
  if (!attempt.mayRetry) return Option.none()
  if (attempt.mustRetry !== undefined) return Option.some(attempt.mustRetry)
  if (isOutdated && !Cause.hasInterruptsOnly(cause)) return Option.some(Cause.squash(cause))
  if (Cause.hasDies(cause)) return Option.none()
  return Option.filter(
    Cause.findErrorOption(cause),
    (error) => !(error instanceof TransactionError) && retry.while?.(error as never) === true
  )
}

/** Waits out the schedule's next delay. False when the schedule is over. */
export type Pause = (error: unknown) => Effect.Effect<boolean>

export const makePause = (retry: Retry<never>): Effect.Effect<Pause> =>
  Effect.gen(function* () {
    const inRealTime = Effect.provideService(Clock.Clock, yield* RealClock)
    const step = yield* inRealTime(Schedule.toStepWithSleep(retry.schedule ?? backoff))
    return (error) => inRealTime(Effect.isSuccess(step(error)))
  })
