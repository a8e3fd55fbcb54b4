import type { SqlClient } from "effect/sql/SqlClient"
import type { Dialect } from "../Dialect.ts"
import { mysql } from "./mysql/index.ts"
import { pglite, postgres } from "./postgres/index.ts"
import { sqlite } from "./sqlite/index.ts"

/** The built-in dialects, under the names that `effect/sql` gives them. */
export const dialects: Readonly<Record<"pg" | "sqlite" | "mysql", Dialect>> = { pg: postgres, sqlite, mysql }

/** The client tells its dialect only by choosing among callbacks, so this offers one under every name. */
export const dialectName = (sql: SqlClient): string =>
  sql.onDialect(new Proxy({} as never, { get: (_, name) => () => name }))

export const dialectOf = (sql: SqlClient): Dialect | undefined =>
  sql.driver === "pglite" ? pglite : (dialects as Partial<Record<string, Dialect>>)[dialectName(sql)]
