/** Stepping out of a client's transaction. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import { storageError } from "../errors/StorageError.ts"
import { leave } from "./bridge.ts"
import { toSqlError } from "./errors.ts"
import { liveContext } from "./liveContext.ts"

const message =
  "The database has one connection, and the surrounding transaction holds it, so a statement in Transaction.outside would wait for ever. Use a nested transaction, or Transaction.afterCommit."
const refuse = (): Effect.Effect<never, SqlError> => Effect.fail(toSqlError(storageError("Unsupported", message)))

const refusing: Connection & { readonly isTransaction: () => true } = {
  execute: refuse,
  executeRaw: refuse,
  executeValues: refuse,
  executeValuesUnprepared: refuse,
  executeUnprepared: refuse,
  executeStream: () => Stream.fromEffect(refuse()),
  // SQLite's driver asks.
  isTransaction: () => true
}

/** For a client with one connection. A copy of the context cannot see the transaction end, so it is left to wait. */
export const refuseWhile = <R>(
  sql: SqlClient,
  context: Context.Context<R>,
  isHeld: () => boolean
): Context.Context<R> => {
  const free = leave(sql, context)
  const held = Context.add(free, sql.transactionService, [refusing, -1])
  return liveContext(
    free,
    (key) => key === sql.transactionService.key && isHeld(),
    () => held,
    () => free
  )
}
