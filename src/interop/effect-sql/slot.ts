/** Where a client keeps a fiber's transaction, and how it names savepoints. `test/sql/client.test.ts` pins both. */
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as SqlClient from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"

/** The client sends a fiber's statements to the connection in its slot. Each transaction and savepoint has its own. */
export type Slot = SqlClient.TransactionConnection.Service

export const slotOf = (sql: SqlClient.SqlClient, context: Context.Context<never>): Slot | undefined =>
  Context.getOrUndefined(context, sql.transactionService)

export const withSlot = <R>(sql: SqlClient.SqlClient, context: Context.Context<R>, slot: Slot): Context.Context<R> =>
  Context.add(context, sql.transactionService, slot)

export const withoutSlot = <R>(sql: SqlClient.SqlClient, context: Context.Context<R>): Context.Context<R> =>
  Context.omit(sql.transactionService)(context) as Context.Context<R>

/** A slot in which the client's next transaction is an outermost one. */
export const rootSlot = (connection: Connection): Slot => [connection, -1]

/** `rootSlot`. The client calls `connect` once for each lone statement, and once for each outermost transaction. */
export const lazyRootSlot = (connect: () => Connection): Slot =>
  Object.defineProperty([undefined, -1], 0, { get: connect }) as unknown as Slot

export const connectionIn = (slot: Slot): Connection => slot[0]

export const depthOf = (slot: Slot): number => slot[1]

/** Fails if the slot's transaction has ended, and is an `Exit` otherwise. */
export const activeConnection = (slot: Slot): Effect.Effect<Connection, SqlError> =>
  SqlClient.activeTransactionConnection(slot)

export const hasEnded = (slot: Slot): boolean => !Exit.isExit(activeConnection(slot))

export interface SavepointCommand {
  readonly verb: "SAVEPOINT" | "RELEASE SAVEPOINT" | "ROLLBACK TO SAVEPOINT"
  readonly depth: number
}

const savepointText = /^(SAVEPOINT|RELEASE SAVEPOINT|ROLLBACK TO SAVEPOINT) effect_sql_(\d+)$/

/** Recognises what a nested `sql.withTransaction` sends. */
export const savepointCommand = (text: string): SavepointCommand | undefined => {
  const [, verb, depth] = savepointText.exec(text) ?? []
  return verb ? { verb: verb as SavepointCommand["verb"], depth: Number(depth) } : undefined
}
