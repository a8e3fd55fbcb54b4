/**
 * Raw statements in `Transaction.outside`, on a client with one connection. While the transaction holds that, they are
 * refused, because they would wait for ever. A fiber may outlive the transaction, so after that they are passed on.
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { storageError } from "../../errors/StorageError.ts"
import { driverFields, forwarding } from "../../interop/effect-sql/forwarding.ts"
import { lazyRootSlot, rootSlot, type Slot, slotOf, withSlot } from "../../interop/effect-sql/slot.ts"
import { toSqlError } from "../statements/errors.ts"
import { firstWord } from "../statements/text.ts"

const message =
  "The database has one connection, and the surrounding transaction holds it, so a statement in Transaction.outside would wait for ever. Use a nested transaction, or Transaction.afterCommit."

const guards = new WeakMap<Slot, () => boolean>()

/** Whether this slot is one of those below, and stands for no transaction any more. */
export const isFreeAgain = (slot: Slot): boolean => guards.get(slot)?.() === false

export const refuseWhile = <R>(
  sql: SqlClient,
  context: Context.Context<R>,
  isHeld: () => boolean
): Context.Context<R> => {
  /** The connection stays reserved from a BEGIN to its end, which the same fiber sends. */
  let open:
    | { readonly fiberId: number; readonly connection: Connection; readonly release: Effect.Effect<void> }
    | undefined

  const begin = Effect.fnUntraced(function* <A>(
    fiberId: number,
    run: (connection: Connection) => Effect.Effect<A, SqlError>
  ) {
    const scope = Scope.makeUnsafe()
    const release = Effect.suspend(() => {
      open = undefined
      return Scope.close(scope, Exit.void)
    })
    open = { fiberId, release, connection: yield* Scope.provide(sql.reserve, scope) }
    return yield* Effect.onError(run(open.connection), () => release)
  })

  const connection = forwarding((text, run) =>
    Effect.withFiber(({ context, id }) => {
      const word = firstWord(text)
      const isOutermost = slotOf(sql, context) === slot
      if (open !== undefined && (open.fiberId === id || !isOutermost)) {
        const result = run(open.connection)
        if (!isOutermost) return result
        // A COMMIT that fails is followed by a ROLLBACK.
        return word === "commit"
          ? Effect.tap(result, open.release)
          : word === "rollback"
            ? Effect.ensuring(result, open.release)
            : result
      }
      if (isHeld()) return Effect.fail(toSqlError(storageError("Unsupported", message)))
      return word === "begin" ? begin(id, run) : Effect.scoped(Effect.flatMap(sql.reserve, run))
    })
  )
  const slot = rootSlot(Object.assign(connection, driverFields))
  guards.set(slot, isHeld)
  return withSlot(sql, context, slot)
}

/** Gives each lone statement of the client, and each of its outermost transactions, a connection from `connect`. */
export const divert = <R>(
  sql: SqlClient,
  context: Context.Context<R>,
  connect: () => Connection
): Context.Context<R> => {
  const slot = lazyRootSlot(connect)
  guards.set(slot, () => false)
  return withSlot(sql, context, slot)
}
