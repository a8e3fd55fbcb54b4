import type { SqlClient } from "effect/sql/SqlClient"
import type { Dialect } from "../Dialect.ts"
import { pglite, postgres } from "./postgres/index.ts"

/** The built-in dialects, under the names that `effect/sql` gives them. */
export const dialects: { readonly pg: Dialect } = { pg: postgres }

export const dialectOf = (sql: SqlClient): Dialect | undefined =>
  sql.onDialectOrElse({
    pg: () => (sql.driver === "pglite" ? pglite : postgres),
    orElse: () => undefined
  })
