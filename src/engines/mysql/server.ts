/** What kind of server a connection leads to. Each is asked once, since a proxy or a failover may lead them to different ones. */
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { stateOf } from "../../backend/DatabaseState.ts"
import { identityOf } from "../../interop/sql-mysql2/connection.ts"
import { SqlState } from "../../sql/SqlState.ts"
import { KnownTables } from "../../sql/statements/KnownTables.ts"
import type { KnownTable } from "./KnownTable.ts"

export interface Node {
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

const toNode = (results: ReadonlyArray<unknown>): Node => {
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

/** What is known of one database. */
export class MysqlServer {
  readonly tables = new KnownTables<KnownTable>()
  /** For `capabilities` alone. */
  first: Node | undefined
  private readonly nodes = new WeakMap<object, Node>()

  nodeOf(connection: Connection): Effect.Effect<Node, SqlError> {
    return Effect.suspend(() => {
      const known = this.nodes.get(identityOf(connection))
      if (known !== undefined) return Effect.succeed(known)
      return Effect.tap(ask(connection), (node) => Effect.sync(() => this.nodes.set(identityOf(connection), node)))
    })
  }
}

const ask = Effect.fnUntraced(function* (connection: Connection): Effect.fn.Return<Node, SqlError> {
  const found = toNode(yield* connection.executeValuesUnprepared(question, []))
  // This changes nothing, but takes the same privilege as switching it off.
  const mayChange = Effect.isSuccess(connection.executeValuesUnprepared("SET xa_detach_on_prepare = ON", []))
  return { ...found, detachesXa: found.hasSafeXa && found.detachesXa && (yield* mayChange) }
})

export const serverOf = (id: object): MysqlServer => stateOf(id, SqlState).serverAs(MysqlServer)

/** No guarantee rests on it, so a server that does not answer does not stop the layer. */
export const learn = Effect.fnUntraced(
  function* (sql: SqlClient) {
    const server = serverOf(sql.transactionService)
    server.first ??= toNode(yield* Effect.timeout(sql.unsafe(question).valuesUnprepared, "5 seconds"))
  },
  (effect) => Effect.ignore(effect)
)
