/** Opens the `SqlClient` for a target. Each driver is imported only when its URL is used. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { DatabaseUrlError } from "./DatabaseUrlError.ts"
import type { Target } from "./parse.ts"

type Client = Layer.Layer<SqlClient, DatabaseUrlError>

const using = <Driver>(
  name: string,
  load: () => Promise<Driver>,
  open: (driver: Driver) => Layer.Layer<SqlClient, SqlError | DatabaseUrlError>
): Client => {
  const missing = (cause: unknown): DatabaseUrlError =>
    new DatabaseUrlError({
      problem: "MissingDriver",
      message: `This database URL needs a driver that could not be loaded. Run: npm install ${name}`,
      cause
    })
  const cannotOpen = (cause: SqlError): DatabaseUrlError => {
    const code = (cause.reason.cause as { code?: unknown } | undefined)?.code
    const message = `The database could not be opened (${cause.message}${code ? `, ${String(code)}` : ""}). Check the URL, and that the server runs or the folder exists.`
    return new DatabaseUrlError({ problem: "CannotOpen", message, cause })
  }
  return Layer.unwrap(Effect.map(Effect.tryPromise({ try: load, catch: missing }), open)).pipe(
    Layer.catchTag("SqlError", (error) => Layer.effect(SqlClient, Effect.fail(cannotOpen(error))))
  )
}

export const clientFor = (target: Target): Client => {
  switch (target.engine) {
    case "postgres":
      return using(
        "@effect/sql-pg",
        () => import("@effect/sql-pg/PgClient"),
        (PgClient) => PgClient.layer({ url: Redacted.make(target.url.href), maxConnections: target.maxConnections })
      )
    case "pglite":
      return using(
        "@effect/sql-pglite",
        () => import("@effect/sql-pglite/PgliteClient"),
        (PgliteClient) => PgliteClient.layer(target.path === undefined ? {} : { dataDir: target.path })
      )
  }
}
