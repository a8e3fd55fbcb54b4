import type { SqlClient } from "effect/sql/SqlClient"
import type { Client } from "../sql/client/Client.ts"
import type { Dialect, Family } from "../sql/Dialect.ts"
import { mysql } from "./mysql/index.ts"
import { pglite, postgres } from "./postgres/index.ts"
import { bareSqlite } from "./sqlite/bare.ts"
import { sqlite } from "./sqlite/index.ts"

/** The built-in dialects, under the names that `effect/sql` gives them. */
export const dialects: Readonly<Record<"pg" | "sqlite" | "mysql", Dialect>> = { pg: postgres, sqlite, mysql }

/**
 * The drivers that have passed the conformance suite. To speak the same SQL is not enough: all that is sent on a
 * reserved connection must reach one session, and the dialect must understand the driver's errors and results.
 */
const drivers: ReadonlyMap<string, Dialect> = new Map([
  ["pg", postgres],
  ["pglite", pglite],
  ["mysql2", mysql],
  ["sqlite-node", sqlite],
  ["sqlite-bun", bareSqlite],
  ["sqlite-wasm", bareSqlite]
])

const objections: ReadonlyMap<string, string> = new Map([
  ["libsql", "it does not keep a connection from one statement to the next, so a rollback would undo nothing"],
  ["d1", "D1 has no transaction that stays open from one statement to the next"],
  ["sqlite-do", "a Durable Object does not allow BEGIN or SAVEPOINT"]
])

/** The client tells its dialect only by choosing among callbacks, so this offers one under every name. */
const dialectName = (sql: SqlClient): string => sql.onDialect(new Proxy({} as never, { get: (_, name) => () => name }))

/** The first clients of Effect 4 have no `driver`, but their type id holds the name of their package. */
const driverName = (sql: SqlClient): string =>
  sql.driver ?? Object.keys(sql).flatMap((key) => /^~@effect\/sql-([^/]+)\//.exec(key)?.[1] ?? [])[0] ?? "unnamed"

export const dialectOf = (sql: SqlClient): Dialect | undefined => drivers.get(driverName(sql))

/** Whose SQL the server speaks. A dialect that was derived for another kind of client says nothing about that. */
export const familyOf = ({ dialect, sql }: Client): Family | undefined =>
  dialect.family === dialectName(sql) ? dialect.family : undefined

export const isPostgresServer = (client: Client): boolean =>
  familyOf(client) === "pg" && dialectOf(client.sql) !== pglite

/** Why `dialectOf` has nothing for this client, and what to do about it. */
export const whyUnsupported = (sql: SqlClient): string => {
  const [driver, dialect] = [driverName(sql), dialectName(sql)]
  const provide = `provide that as CurrentDialect from "effect-transact/backend"`
  if (!Object.hasOwn(dialects, dialect))
    return `The SqlClient of the driver "${driver}" has an unknown dialect ("${dialect}"): only ${Object.keys(dialects).join(", ")} are built in. Write a Dialect for it, and ${provide}.`
  if (driver === "unnamed")
    return `The SqlClient does not say which driver made it. If that is one of Effect's, it is older than 4.0.0, and 4.0.0 or later is needed. Otherwise write a Dialect for it, and ${provide}.`
  const objection = objections.get(driver) ?? "it is not known to keep a transaction on one connection"
  return `The SqlClient of the driver "${driver}" is not supported: ${objection}. Use one of the drivers ${Array.from(drivers.keys()).join(", ")}. Or write a Dialect that passes the conformance suite on this one, and ${provide}.`
}
