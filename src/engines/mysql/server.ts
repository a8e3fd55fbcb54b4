/** What kind of server a connection leads to. Each is asked once, since a proxy or a failover may lead them to different ones. */
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"

export interface Server {
  readonly isMariaDb: boolean
  /** The name of an engine that only speaks MySQL's protocol. */
  readonly relative: string | undefined
  /** XA is known to work, and to stay whole. */
  readonly hasSafeXa: boolean
  /** It is one of several that take writes. */
  readonly severalPrimaries: boolean
  /** Its XA transactions refuse temporary tables, unless we switch `xa_detach_on_prepare` off, as this user may. */
  readonly detachesXa: boolean
  readonly autocommit: boolean
}

const variables = [
  "version",
  "wsrep_on",
  "group_replication_group_name",
  "group_replication_single_primary_mode",
  "xa_detach_on_prepare",
  "autocommit"
] as const

/** Only SHOW can ask for a variable that may not exist. One each, because `sql_select_limit` would cut a list. */
const question = variables.map((name) => `SHOW SESSION VARIABLES LIKE '${name}'`).join("; ")

const toServer = (results: ReadonlyArray<unknown>): Server => {
  const found = new Map(results.flat() as Array<[(typeof variables)[number], string]>)
  const version = found.get("version") ?? ""
  const isGalera = found.get("wsrep_on") === "ON"
  // A group can go from one primary to several while connections stay open.
  const isInGroup = Boolean(found.get("group_replication_group_name"))
  return {
    isMariaDb: /mariadb/i.test(version),
    relative: /tidb/i.test(version) ? "TiDB" : undefined,
    hasSafeXa: !isGalera && !isInGroup && /^\d/.test(version) && !/vitess|tidb|planetscale|oceanbase/i.test(version),
    severalPrimaries: isGalera || (isInGroup && found.get("group_replication_single_primary_mode") === "OFF"),
    detachesXa: found.get("xa_detach_on_prepare") === "ON",
    autocommit: found.get("autocommit") !== "OFF"
  }
}

const byConnection = new WeakMap<object, Server>()

export const serverOf = (connection: Connection): Effect.Effect<Server, SqlError> =>
  Effect.suspend(() => {
    // The client wraps the driver's connection anew each time that it leaves the pool.
    const key = (connection as { conn?: object }).conn ?? connection
    const known = byConnection.get(key)
    if (known !== undefined) return Effect.succeed(known)
    return Effect.gen(function* () {
      const found = toServer(yield* connection.executeValuesUnprepared(question, []))
      // This changes nothing, but takes the same privilege as switching it off.
      const mayChange = Effect.isSuccess(connection.executeValuesUnprepared("SET xa_detach_on_prepare = ON", []))
      const server = { ...found, detachesXa: found.hasSafeXa && found.detachesXa && (yield* mayChange) }
      byConnection.set(key, server)
      return server
    })
  })

const byClient = new WeakMap<object, Server>()

/** For `capabilities` alone. No guarantee rests on it, so a server that does not answer does not stop the layer. */
export const learn = (sql: SqlClient): Effect.Effect<void> =>
  byClient.has(sql.transactionService)
    ? Effect.void
    : sql.unsafe(question).valuesUnprepared.pipe(
        Effect.map((results) => byClient.set(sql.transactionService, toServer(results))),
        Effect.timeout("5 seconds"),
        Effect.ignore
      )

export const learnt = (sql: SqlClient): Server | undefined => byClient.get(sql.transactionService)
