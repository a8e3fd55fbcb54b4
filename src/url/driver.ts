import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { SqlClient } from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { DatabaseUrlError, urlError } from "./DatabaseUrlError.ts"

export type Client = Layer.Layer<SqlClient, DatabaseUrlError>

const cannotOpen = (cause: unknown): DatabaseUrlError => {
  if (cause instanceof DatabaseUrlError) return cause
  const code = isSqlError(cause) ? (cause.reason.cause as { code?: unknown } | undefined)?.code : undefined
  const detail = isSqlError(cause)
    ? `${cause.message}${code ? `, ${String(code)}` : ""}`
    : "the driver refused its options"
  const message = `The database could not be opened (${detail}). Check the URL, and that the server runs or the folder exists.`
  return urlError("CannotOpen", message, cause)
}

/** Imports a driver only when its URL is used, and opens its client. */
export const withDriver = <Driver>(
  name: string,
  load: () => Promise<Driver>,
  open: (driver: Driver) => Layer.Layer<SqlClient, unknown>
): Client => {
  const message = `This database URL needs a driver that could not be loaded. Run: npm install ${name}`
  const loaded = Effect.tryPromise({
    try: load,
    catch: (cause) => urlError("MissingDriver", message, cause)
  })
  return Layer.catchCause(Layer.unwrap(Effect.map(loaded, open)), (cause) =>
    Layer.effect(
      SqlClient,
      Cause.hasInterruptsOnly(cause) ? Effect.interrupt : Effect.fail(cannotOpen(Cause.squash(cause)))
    )
  )
}
