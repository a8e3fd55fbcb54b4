import type { SqlClient } from "effect/sql/SqlClient"
import * as Struct from "effect/Struct"
import { isPublished } from "../backend/features.ts"
import { dialectName, driverName } from "../interop/effect-sql/identify.ts"
import type { Dialect } from "../sql/Dialect.ts"
import { catalogMembers, type Client, controlMembers, type Engine, syntaxMembers } from "../sql/Engine.ts"
import { mysql } from "./mysql/index.ts"
import { pglite, postgres } from "./postgres/index.ts"
import { publishControl } from "./publishedControl.ts"
import { sqliteOnBunOrWasm } from "./sqlite/bunAndWasm.ts"
import { sqlite } from "./sqlite/index.ts"

/** Under the names that `effect/sql` gives their dialects. */
const engines: Readonly<Record<string, Engine>> = { pg: postgres, sqlite, mysql }

const published = ({ catalog, control, diagnose, features, name, syntax }: Engine): Dialect => ({
  name,
  features: features?.filter(isPublished),
  diagnose,
  ...Struct.pick(syntax, syntaxMembers),
  ...Struct.pick(catalog, catalogMembers),
  ...Struct.pick(control, controlMembers),
  control: publishControl(control)
})

/** The built-in dialects, under the names that `effect/sql` gives them. */
export const dialects: Readonly<Record<"pg" | "sqlite" | "mysql", Dialect>> = {
  pg: published(postgres),
  sqlite: published(sqlite),
  mysql: published(mysql)
}

/**
 * The drivers that have passed the conformance suite. To speak the same SQL is not enough: all that is sent on a
 * reserved connection must reach one session, and the engine must understand the driver's errors and results.
 */
const drivers: ReadonlyMap<string, Engine> = new Map([
  ["pg", postgres],
  ["pglite", pglite],
  ["mysql2", mysql],
  ["sqlite-node", sqlite],
  ["sqlite-bun", sqliteOnBunOrWasm],
  ["sqlite-wasm", sqliteOnBunOrWasm]
])

const objections: ReadonlyMap<string, string> = new Map([
  ["libsql", "it does not keep a connection from one statement to the next, so a rollback would undo nothing"],
  ["d1", "D1 has no transaction that stays open from one statement to the next"],
  ["sqlite-do", "a Durable Object does not allow BEGIN or SAVEPOINT"]
])

export const engineFor = (sql: SqlClient): Engine | undefined => drivers.get(driverName(sql))

/** The built-in engine whose SQL the server speaks. One that was derived for another kind of client does not tell. */
export const originOf = ({ engine, sql }: Client): Engine | undefined => {
  const origin = engine.origin ?? engine
  return origin === engines[dialectName(sql)] ? origin : undefined
}

export const isPostgresServer = (client: Client): boolean =>
  originOf(client) === postgres && engineFor(client.sql) !== pglite

/** Why `engineFor` has nothing for this client, and what to do about it. */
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
