/** A follower's loop. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import { realSleep } from "../backend/realTime.ts"
import { hasReason, StorageError, storageError } from "../errors/StorageError.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import type { Database } from "../transaction/Database.ts"
import { makePause } from "../transaction/retry.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { withTransaction } from "../transaction/withTransaction.ts"
import { CurrentBatch } from "./caughtUp.ts"
import { EventFailed } from "./errors.ts"
import { errorText } from "./errorText.ts"
import type { Progress, Stored } from "./Log.ts"
import { TurnedReadOnly, watchReadOnly } from "./readOnly.ts"
import type { Source } from "./Source.ts"

export interface Policy {
  readonly name: string
  readonly batchSize: number
  readonly retry: { readonly schedule: Schedule.Schedule<unknown> }
  readonly onFailure: "stop" | "park"
  /** Decodes and handles. */
  readonly handle: (stored: Stored) => Effect.Effect<unknown, unknown, Transaction | Database>
}

/** Another process has moved this follower on. */
const superseded = Symbol("superseded")

/** Trouble that is no fault of the event. Even after an unknown commit, the stored progress says where to go on. */
const isTransient = (error: unknown): boolean =>
  error instanceof TurnedReadOnly ||
  (error instanceof TransactionError &&
    ["RetriesExhausted", "Unavailable", "CommitUnknown"].includes(error.reason._tag))

export const follow = (
  { notifier, log, poll }: Source,
  policy: Policy,
  register: Effect.Effect<void, StorageError>
): Effect.Effect<never, EventFailed | StorageError, Database> => {
  const { batchSize, handle, name, onFailure, retry } = policy
  const key = { outbox: log.name, follower: name }

  /**
   * Progress is written first. That locks the row, so a second process waits here without running its handler, and
   * takes over if this one dies. An upsert takes no read lock through which other followers could conflict.
   */
  const advance = (
    from: Progress,
    position: number,
    work: Effect.Effect<unknown, unknown, Transaction | Database>
  ): Effect.Effect<Progress, unknown, Database> => {
    const claim = Effect.catchTag(log.followers.upsert({ ...from, position }), "StaleVersion", () =>
      Effect.fail(superseded)
    )
    return Effect.suspend(() => {
      const batch = { ...key, open: true }
      return withTransaction(Effect.tap(claim, work), { name }).pipe(
        watchReadOnly,
        Effect.provideService(CurrentBatch, batch),
        Effect.ensuring(Effect.sync(() => (batch.open = false)))
      )
    })
  }

  /** Gives the cause if it is the events' fault: the handler failed, or the transaction did after it had run. */
  const attempt = (
    from: Progress,
    events: ReadonlyArray<Stored>
  ): Effect.Effect<Progress | Cause.Cause<unknown>, unknown, Database> =>
    Effect.suspend(() => {
      let started = false
      let own: unknown
      const work = Effect.suspend(() => {
        started = true
        return Effect.tapCause(Effect.forEach(events, handle, { discard: true }), (cause) =>
          Effect.sync(() => (own = Cause.squash(cause)))
        )
      })
      return Effect.catchCause(advance(from, events.at(-1)!.position, work), (cause) => {
        const error = Cause.squash(cause)
        if (!started && error instanceof TransactionError && error.reason._tag === "TimedOut")
          return Effect.fail(superseded)
        return !started || error === superseded || (isTransient(error) && error !== own)
          ? Effect.fail(error)
          : Effect.succeed(cause)
      })
    })

  const retryEvent = Effect.fnUntraced(function* (from: Progress, event: Stored) {
    const pause = yield* makePause(retry)
    let outcome = yield* attempt(from, [event])
    while (Cause.isCause(outcome) && (yield* pause(outcome))) outcome = yield* attempt(from, [event])
    if (!Cause.isCause(outcome)) return outcome
    const failed = new EventFailed({ follower: name, position: event.position, cause: Cause.squash(outcome) })
    if (onFailure === "stop") return yield* failed
    const error = errorText(failed.cause)
    const parked = yield* advance(
      from,
      event.position,
      log.parked.insert({ ...key, position: event.position, event: event.event, error })
    )
    yield* Effect.logWarning(`Follower "${name}" parked the event at position ${event.position}`)
    return parked
  })

  const run = Effect.gen(function* () {
    yield* watchReadOnly(register)
    let progress: Progress = yield* log.followers.get(key)
    while (true) {
      const notified = notifier.subscribe(log.name, poll)
      // Pruning passes a follower's stored position only if the follower was forgotten.
      const read = watchReadOnly(log.read(progress.position, batchSize))
      const { rows: events } = yield* Effect.catchTag(read, "EventsPruned", (error) =>
        Effect.flatMap(log.followers.get(key), ({ position }) =>
          Effect.fail(position < error.position ? error : superseded)
        )
      )
      if (events.length === 0) {
        yield* notified
        continue
      }
      const outcome = events.length === 1 ? undefined : yield* attempt(progress, events)
      if (outcome !== undefined && !Cause.isCause(outcome)) progress = outcome
      // One at a time, to find the event that failed and keep those before it.
      else for (const event of events) progress = yield* retryEvent(progress, event)
    }
  })

  const recover = (error: unknown): Effect.Effect<void, EventFailed | StorageError> => {
    // It stands by.
    if (error === superseded) return realSleep(poll)
    if (isTransient(error) || hasReason(error, "Unavailable", "Conflict", "TimedOut", "CommitUnknown", "ReadOnly")) {
      const warning = `Follower "${name}" will try again. ${(error as Error).message}`
      return Effect.andThen(Effect.logWarning(warning), realSleep(poll))
    }
    if (error instanceof EventFailed || error instanceof StorageError) return Effect.fail(error)
    const message = `Follower "${name}" has lost its place (see \`cause\`). Was it forgotten while it ran?`
    return Effect.fail(storageError("Rejected", message, error))
  }

  return Effect.forever(Effect.catchCause(run, (cause) => recover(Cause.squash(cause))))
}
