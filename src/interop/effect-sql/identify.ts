/** What kind of client this is. */
import type { SqlClient } from "effect/sql/SqlClient"

/** The client tells its dialect only by choosing among callbacks, so this offers one under every name. */
export const dialectName = (sql: SqlClient): string =>
  sql.onDialect(new Proxy({} as never, { get: (_, name) => () => name }))

/** The first clients of Effect 4 have no `driver`, but their type id holds the name of their package. */
export const driverName = (sql: SqlClient): string =>
  sql.driver ?? Object.keys(sql).flatMap((key) => /^~@effect\/sql-([^/]+)\//.exec(key)?.[1] ?? [])[0] ?? "unnamed"
