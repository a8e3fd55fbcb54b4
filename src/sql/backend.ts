/** The backend for a `SqlClient`. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Connection } from "effect/sql/SqlConnection"
import type { Backend } from "../backend/Backend.ts"
import type { StorageError } from "../errors/StorageError.ts"
import { refuseWhile } from "./client/outside.ts"
import { isOpen, leave, surrounding } from "./client/surrounding.ts"
import type { Query } from "./Dialect.ts"
import type { Client } from "./Engine.ts"
import { compare } from "./schema/compare.ts"
import { create } from "./schema/create.ts"
import { begin } from "./session/begin.ts"
import { readAfresh } from "./session/prepared.ts"
import type { Replica } from "./session/replica.ts"
import { fromControl } from "./statements/errors.ts"

/** Not kept by `id`: one database may have several clients, each with its own names and dialect. */
const clientKey = Symbol("client")
type SqlBackend = Backend & { readonly [clientKey]?: Client }

/** The client behind a backend, or behind one that it wraps. */
export const clientOf = (backend: SqlBackend): Client | undefined => backend[clientKey]

/** The connection that a statement of this fiber would use. */
export const connectionOf = ({ engine, sql, state }: Client): Effect.Effect<Connection, StorageError, Scope.Scope> =>
  Effect.withFiber(({ context }) =>
    Effect.mapError(
      surrounding(sql, context) ??
        (engine.control.borrow
          ? Effect.tap(sql.reserve, (connection) => engine.control.borrow!(connection, state))
          : sql.reserve),
      (error) => fromControl(engine, "connecting", error)
    )
  )

export const make = (client: Client, replica?: Replica): SqlBackend => {
  const { engine, sql } = client
  // Shared by `sql.withoutTransforms()`, which is the same database.
  const id = sql.transactionService
  const query: Query = (text, params) => sql.unsafe(text, params).values
  const forget = Effect.sync(() => engine.tables.forget?.(client.state))
  return {
    [clientKey]: client,
    id,
    name: engine.name,
    features: engine.features,
    capabilities: engine.control.capabilities(sql),
    begin: (options) => begin(client, options, replica),
    signals: engine.control.signals?.(sql),
    inTransaction: (context) => surrounding(sql, context) !== undefined,
    leave: (context, isHeld, mayWait) => {
      const isTaken = (): boolean => isHeld() || isOpen(sql, context)
      const refuses = !mayWait && engine.control.capabilities(sql).connections === 1 && isTaken()
      return refuses ? refuseWhile(sql, context, isTaken) : leave(sql, context)
    },
    isAccelerated: Effect.suspend(() =>
      client.portable || engine.control.canAccelerate === undefined
        ? Effect.succeed(false)
        : Effect.scoped(Effect.map(connectionOf(client), engine.control.canAccelerate))
    ),
    position:
      engine.control.replication &&
      Effect.mapError(engine.control.replication.position(query), (error) =>
        fromControl(engine, "reading the position", error)
      ),
    isPosition: engine.control.isPosition,
    reader: Effect.map(
      connectionOf(client),
      (connection) => (operation) =>
        readAfresh(client, connection, (connection) => engine.tables.run({ client, connection }, operation))
    ),
    create: (table) =>
      Effect.mapError(Effect.ensuring(create(sql, engine, query, table), forget), (error) =>
        fromControl(engine, `creating "${table.name}"`, error)
      ),
    verify: (table) =>
      Effect.mapBoth(Effect.andThen(forget, engine.catalog.inspect(query, table.name)), {
        onSuccess: (live) => compare(table, live, engine.catalog),
        onFailure: (error) => fromControl(engine, `inspecting "${table.name}"`, error)
      })
  }
}
