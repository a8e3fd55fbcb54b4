/**
 * Tells when a follower's own database has turned read-only, as in a failover. The error that comes out of a handler
 * cannot tell: it may have been wrapped or replaced, or come from another database. So this watches the sessions.
 */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { type Changes, type Original, wrapBackend } from "../backend/wrap.ts"
import { hasReason, type StorageError } from "../errors/StorageError.ts"
import { backendOf, Database, databaseOn } from "../transaction/Database.ts"

/** The database refused a write that the transaction was entitled to. */
export class TurnedReadOnly extends Data.Class<{ readonly message: string }> {}

/** For the outbox's own statements. A BEGIN that is refused shows as `Unavailable`, with this as its cause. */
export const isReadOnly = (error: StorageError): boolean =>
  [error, error.cause].some((one) => hasReason(one, "ReadOnly"))

type Watch = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

const watched = ({ commit, execute, savepoint }: Original, watch: Watch): Changes => {
  // A write in a savepoint that asked to be read-only is the handler's own mistake.
  let narrowed = 0
  return {
    execute: (operation) => (narrowed > 0 ? execute(operation) : watch(execute(operation))),
    commit: () => watch(commit()),
    savepoint: (access) =>
      Effect.map(watch(savepoint(access)), (set) => {
        if (!access.readOnly) return set
        narrowed++
        const widen = Effect.ensuring(Effect.sync(() => narrowed--))
        return { release: widen(set.release), rollback: widen(set.rollback) }
      })
  }
}

/** If the effect fails after its database has refused a write as read-only, it fails with `TurnedReadOnly`. */
export const watchReadOnly = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E | TurnedReadOnly, R | Database> =>
  Database.use((database) => {
    const backend = backendOf(database)
    let refusal: StorageError | undefined
    const watch: Watch = (step) =>
      Effect.tapError(step, (error) => Effect.sync(() => hasReason(error, "ReadOnly") && (refusal ??= error)))
    const { begin } = wrapBackend(backend, () => (original) => watched(original, watch))
    const watching = databaseOn({
      ...backend,
      begin: (options) => (options.readOnly ? backend.begin(options) : watch(begin(options)))
    })
    return Effect.catchCause(
      Effect.provideService(effect, Database, watching),
      (cause): Effect.Effect<never, E | TurnedReadOnly> =>
        refusal === undefined ? Effect.failCause(cause) : Effect.fail(new TurnedReadOnly({ message: refusal.message }))
    )
  })
