/** The backend for a `SqlClient`. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Connection } from "effect/sql/SqlConnection"
import type { Backend } from "../backend/Backend.ts"
import type { OperationError } from "../backend/Operation.ts"
import type { StorageError } from "../errors/StorageError.ts"
import { withoutSlot } from "../interop/effect-sql/slot.ts"
import { borrowing } from "./client/borrowing.ts"
import { refuseWhile } from "./client/outside.ts"
import { isOpen, surrounding } from "./client/surrounding.ts"
import type { Query } from "./Dialect.ts"
import type { Client, Link, Reading } from "./Engine.ts"
import { compare } from "./schema/compare.ts"
import { create } from "./schema/create.ts"
import { begin } from "./session/begin.ts"
import type { Replica } from "./session/replica.ts"
import { fromControl } from "./statements/errors.ts"

const isClient = (client: object | undefined): client is Client => client !== undefined && "sql" in client

/** The client behind a backend. One database may have several, each with its own names and dialect. */
export const clientOf = ({ client }: Backend): Client | undefined => (isClient(client) ? client : undefined)

/** The connection that a statement of this fiber would use. */
export const connectionOf = ({ engine, sql }: Client): Effect.Effect<Connection, StorageError, Scope.Scope> =>
  Effect.withFiber(({ context }) =>
    Effect.mapError(surrounding(sql, context) ?? sql.reserve, (error) => fromControl(engine, "connecting", error))
  )

/** Reads on a connection from `connectionOf`. */
export const readOn = <A>(link: Link, read: Reading<A>): Effect.Effect<A, OperationError> => {
  const { engine, sql } = link.client
  const { readAlone } = engine.control
  if (readAlone === undefined) return read(link)
  return Effect.withFiber(({ context }) => (surrounding(sql, context) ? read(link) : readAlone(link, read)))
}

export const make = (client: Client, replica?: Replica): Backend => {
  const { engine, sql } = client
  const query: Query = (text, params) => sql.unsafe(text, params).values
  const forget = Effect.sync(() => engine.tables.forget?.(client.state))
  return {
    client,
    state: client.state,
    name: engine.name,
    features: engine.features,
    hasFullUpsert: true,
    capabilities: engine.control.capabilities(sql),
    begin: (options) => begin(client, options, replica),
    signals: engine.control.signals?.(sql),
    inTransaction: (context) => surrounding(sql, context) !== undefined,
    leave: (context, isHeld, mayWait) => {
      const isTaken = (): boolean => isHeld() || isOpen(sql, context)
      const refuses = !mayWait && engine.control.capabilities(sql).connections === 1 && isTaken()
      return refuses ? refuseWhile(sql, context, isTaken) : withoutSlot(sql, context)
    },
    position:
      engine.control.replication &&
      Effect.mapError(engine.control.replication.position(query), (error) =>
        fromControl(engine, "reading the position", error)
      ),
    isPosition: engine.control.isPosition,
    reader: Effect.map(
      connectionOf(client),
      (connection) => (operation) => readOn({ client, connection }, (link) => engine.tables.run(link, operation))
    ),
    readIfFree: borrowing(client),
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
