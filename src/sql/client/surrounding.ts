/** A plain `sql.withTransaction` around one of ours. */
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { failure } from "../../backend/failure.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import { activeConnection, slotOf } from "../../interop/effect-sql/slot.ts"
import { isFreeAgain } from "./outside.ts"

/** The connection of the client's transaction around this fiber, if there is one. It fails if that has ended. */
export const surrounding = (
  sql: SqlClient,
  context: Context.Context<never>
): Effect.Effect<Connection, SqlError> | undefined => {
  const slot = slotOf(sql, context)
  return slot && !isFreeAgain(slot) ? activeConnection(slot) : undefined
}

/** Whether such a transaction is there, and has not ended. */
export const isOpen = (sql: SqlClient, context: Context.Context<never>): boolean =>
  Exit.isExit(surrounding(sql, context))

/**
 * Holds a savepoint open in the surrounding `sql.withTransaction`, and returns the way to release it. That sends RELEASE
 * and does not wait for the answer, so that no interruption can come between keeping the work and saying so. Closing
 * the scope before then rolls it back. `onBroken` is called if either fails.
 */
export const holdSavepoint = Effect.fnUntraced(function* (
  sql: SqlClient,
  onBroken: () => void
): Effect.fn.Return<Effect.Effect<void, StorageError>, SqlError, Scope.Scope> {
  const context = yield* Effect.context<never>()
  const entered = Deferred.makeUnsafe<void, SqlError>()
  const released = Deferred.makeUnsafe<void>()
  const hold = sql.withTransaction(Effect.andThen(Deferred.succeed(entered, undefined), Deferred.await(released)))
  const onError = (cause: Cause.Cause<SqlError>): Effect.Effect<unknown> => {
    if (Cause.hasDies(cause) && isOpen(sql, context)) onBroken()
    return Deferred.failCause(entered, cause)
  }
  yield* Effect.acquireRelease(Effect.forkDetach(Effect.onError(hold, onError), { startImmediately: true }), (fiber) =>
    Deferred.isDoneUnsafe(released) ? Effect.void : Fiber.interrupt(fiber)
  )
  yield* Deferred.await(entered)
  return Effect.suspend(() =>
    isOpen(sql, context)
      ? Effect.asVoid(Deferred.succeed(released, undefined))
      : Effect.fail(failure("releasing a savepoint", "Ended"))
  )
})
