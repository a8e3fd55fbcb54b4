/** Waiting for a follower, but never for one that is waiting for the caller. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { realNow, realSleep } from "../backend/realTime.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { holdsOnlyConnection, holdsTransaction } from "./callerContext.ts"
import { isReadOnly } from "./readOnly.ts"
import type { Source } from "./Source.ts"

/** The batch that a fiber works for. A fiber that a handler has forked may outlive it. */
export const CurrentBatch = Context.Reference<
  { readonly outbox: string; readonly follower: string; open: boolean } | undefined
>("effect-transact/Follower/CurrentBatch", { defaultValue: () => undefined })

export interface Status {
  readonly position: number
  readonly lag: number
}

/** A new follower cannot store its place while the database is read-only. */
const notRegistered: Effect.Effect<Status> = Effect.succeed({ position: 0, lag: Infinity })

/** How long a follower may stand still, in milliseconds, while a transaction waits that may hold a lock it needs. */
const stallTimeout = 2000

export const untilCaughtUp = Effect.fnUntraced(function* (
  { notifier, log }: Source,
  follower: string,
  status: Effect.Effect<Status, StorageError>
): Effect.fn.Return<void, StorageError> {
  const context = yield* Effect.context<never>()
  const batch = Context.get(context, CurrentBatch)
  const refuse = (reason: "Unsupported" | "TimedOut", why: string): StorageError =>
    storageError(reason, `Follower "${follower}" has not caught up, and ${why}. Wait for it after the transaction.`)
  let moved = { position: -1, at: 0 }
  for (let pause = 1; ; pause = Math.min(100, pause * 2)) {
    const { lag, position } = yield* Effect.catchIf(status, isReadOnly, () => notRegistered)
    if (lag <= 0) return
    if (batch?.open && batch.outbox === log.name && batch.follower === follower)
      return yield* refuse("Unsupported", "cannot while its own handler waits for that")
    if (holdsOnlyConnection(log.backend, context))
      return yield* refuse("Unsupported", "cannot while the surrounding transaction holds the only connection")
    if (holdsTransaction(log.backend, context)) {
      // So that the wait for its next poll is not taken for being stuck.
      notifier.notifyLocal(log.name)
      if (position !== moved.position) moved = { position, at: realNow() }
      if (realNow() - moved.at > stallTimeout)
        return yield* refuse("TimedOut", `has stood still for ${stallTimeout} ms, perhaps at a lock of the caller's`)
    }
    yield* realSleep(Duration.millis(pause))
  }
})
