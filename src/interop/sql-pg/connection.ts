import * as Effect from "effect/Effect"
import type * as Pool from "effect/Pool"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { forwarding, type Route } from "../effect-sql/forwarding.ts"

export type QueryTextValues = (text: string, params?: ReadonlyArray<unknown>) => Effect.Effect<unknown, SqlError>

const neverDead = { "~@effect/sql-pg/PgConnection/internals": { deadError: () => undefined } }

const driverOf = (reserved: Connection): { queryTextValues: QueryTextValues; processId?: number } | undefined =>
  (reserved as { connection?: ReturnType<typeof driverOf> }).connection

/** The process id that the server gave at login. A pooler makes one up. */
export const processOf = (reserved: Connection): number | undefined => driverOf(reserved)?.processId

/** `forwarding`, for a `PgClient`. */
export const forwardingPg = (route: Route): Connection => {
  const queryTextValues: QueryTextValues = (text, params) =>
    route(text, (real) => driverOf(real)!.queryTextValues(text, params))
  return Object.assign(forwarding(route), { connection: { ...neverDead, queryTextValues } })
}

/**
 * What `PgClient` reads from the connection in a transaction, apart from `Connection`'s methods. It sends
 * `queryTextValues` past those. And it refuses a statement on a dead connection before that reaches us, so we would not
 * know to retry. Whatever a later version reads besides shows through from the real connection.
 */
export const pgFields = (
  reserved: Connection,
  guard: (text: string, run: () => Effect.Effect<unknown, SqlError>) => Effect.Effect<unknown, SqlError>,
  send?: QueryTextValues
): object => {
  const real = driverOf(reserved)
  const queryTextValues: QueryTextValues = (text, params) =>
    guard(text, () => (send ?? real!.queryTextValues)(text, params))
  const fields = { ...neverDead, queryTextValues }
  return { connection: new Proxy(fields, { get: (_, key) => Reflect.get(key in fields ? fields : real!, key) }) }
}

type Pooled = {
  readonly config?: { readonly maxConnections?: number; readonly connectionTTL?: unknown }
  readonly poolStats?: Effect.Effect<Pool.Stats>
}

export const poolSize = (client: object): number => (client as Pooled).config?.maxConnections ?? 10

/** Whether a client has one connection and no pool. */
export const isOnlyConnection = (client: object = {}): Effect.Effect<boolean> => {
  const { config, poolStats = Effect.undefined } = client as Pooled
  return Effect.map(poolStats, (stats) => stats?.max === 1 && config?.maxConnections !== 1)
}

/** Gives nothing for a release of the driver that does not tell, or if an idle connection may prove too old to use. */
export const hasFreeConnection = (client: object): Effect.Effect<boolean> | undefined => {
  const { config, poolStats } = client as Pooled
  if (config?.connectionTTL !== undefined) return undefined
  return poolStats && Effect.map(poolStats, ({ idle, pending }) => idle > 0 && pending === 0)
}
