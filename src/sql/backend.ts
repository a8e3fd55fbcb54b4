/** The backend for a `SqlClient`. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { Backend } from "../backend/Backend.ts"
import { isLogPosition } from "../backend/position.ts"
import { dialectOf, dialects, whyUnsupported } from "../engines/builtIn.ts"
import { withoutUnfitMembers } from "../engines/derived.ts"
import { requireEffect } from "../errors/requireEffect.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { type Client, Portable } from "./client/Client.ts"
import { refuseWhile } from "./client/outside.ts"
import { isOpen, leave, surrounding } from "./client/surrounding.ts"
import { CurrentDialect, type Query } from "./Dialect.ts"
import { compare } from "./schema/compare.ts"
import { create } from "./schema/create.ts"
import { begin } from "./session/begin.ts"
import { readAfresh } from "./session/prepared.ts"
import type { Replica } from "./session/replica.ts"
import { fromControl } from "./statements/errors.ts"
import { execute } from "./statements/execute.ts"
import { forgetTables } from "./statements/tableDialects.ts"

/** Not kept by `id`: one database may have several clients, each with its own names and dialect. */
const clientKey = Symbol("client")
type SqlBackend = Backend & { readonly [clientKey]?: Client }

/** The client behind a backend, or behind one that it wraps. */
export const clientOf = (backend: SqlBackend): Client | undefined => backend[clientKey]

/** The connection that a statement of this fiber would use. */
export const connectionOf = ({ dialect, sql }: Client): Effect.Effect<Connection, StorageError, Scope.Scope> =>
  Effect.withFiber(({ context }) =>
    Effect.mapError(
      surrounding(sql, context) ?? (dialect.borrow ? Effect.tap(sql.reserve, dialect.borrow) : sql.reserve),
      (error) => fromControl(dialect, "connecting", error)
    )
  )

export const make = (client: Client, replica?: Replica): SqlBackend => {
  const { dialect, sql } = client
  // Shared by `sql.withoutTransforms()`, which is the same database.
  const id = sql.transactionService
  const query: Query = (text, params) => sql.unsafe(text, params).values
  const forget = Effect.sync(() => forgetTables(id))
  return {
    [clientKey]: client,
    id,
    name: dialect.name,
    features: dialect.features?.filter((feature) => feature !== "aggregates" || dialect.aggregates !== undefined),
    capabilities: dialect.capabilities(sql),
    begin: (options) => begin(client, options, replica),
    signals: dialect.signals?.(sql),
    inTransaction: (context) => surrounding(sql, context) !== undefined,
    leave: (context, isHeld, mayWait) => {
      const isTaken = (): boolean => isHeld() || isOpen(sql, context)
      const refuses = !mayWait && dialect.capabilities(sql).connections === 1 && isTaken()
      return refuses ? refuseWhile(sql, context, isTaken) : leave(sql, context)
    },
    isAccelerated: Effect.suspend(() =>
      client.portable || dialect.canAccelerate === undefined
        ? Effect.succeed(false)
        : Effect.scoped(Effect.map(connectionOf(client), dialect.canAccelerate))
    ),
    position:
      dialect.replication &&
      Effect.mapError(dialect.replication.position(query), (error) =>
        fromControl(dialect, "reading the position", error)
      ),
    isPosition: dialect.replication?.hasReached === dialects.pg.replication?.hasReached ? isLogPosition : undefined,
    reader: Effect.map(
      connectionOf(client),
      (connection) => (operation) =>
        readAfresh(client, connection, (connection) => execute({ client: id, dialect, connection }, operation))
    ),
    create: (table) =>
      Effect.mapError(Effect.ensuring(create(sql, dialect, query, table), forget), (error) =>
        fromControl(dialect, `creating "${table.name}"`, error)
      ),
    verify: (table) =>
      Effect.mapBoth(Effect.andThen(forget, dialect.inspect(query, table.name)), {
        onSuccess: (live) => compare(table, live, dialect),
        onFailure: (error) => fromControl(dialect, `inspecting "${table.name}"`, error)
      })
  }
}

export const currentClient: Effect.Effect<Client, never, SqlClient> = Effect.gen(function* () {
  requireEffect()
  const sql = yield* SqlClient
  const own = yield* CurrentDialect
  const dialect = own ? withoutUnfitMembers(own) : dialectOf(sql)
  if (dialect === undefined) return yield* Effect.die(storageError("Unsupported", whyUnsupported(sql)))
  if (dialect.setUp) yield* dialect.setUp(sql)
  return { sql, dialect, portable: yield* Portable }
})

export const sqlBackend: Effect.Effect<Backend, never, SqlClient> = Effect.map(currentClient, (client) => make(client))
