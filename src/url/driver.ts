import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { SqlClient } from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { isAbsent } from "../errors/isAbsent.ts"
import { DatabaseUrlError, urlError } from "./DatabaseUrlError.ts"

export type Client = Layer.Layer<SqlClient, DatabaseUrlError>

/**
 * Whether the two sides could not agree on TLS, as OpenSSL reports it. Plain text may follow that, but never a dropped
 * connection, a timeout or a certificate that failed its check. The message decides, since mysql2 overwrites the code.
 */
export const isFailedHandshake = (error: unknown): boolean =>
  error instanceof Error && error.message.includes(":SSL routines:")

export const codeOf = (cause: unknown): string =>
  String((isSqlError(cause) ? (cause.reason.cause as { code?: unknown } | undefined)?.code : undefined) ?? "")

const cures: Readonly<Record<string, string>> = {
  PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED:
    "This account's password needs a safe way to the server. Use TLS, with sslmode=require, or on a network that you trust add allowPublicKeyRetrieval=true.",
  ER_SECURE_TRANSPORT_REQUIRED: "The server takes only TLS. Use sslmode=verify-full, or sslmode=require.",
  HANDSHAKE_NO_SSL_SUPPORT: "The URL asks for TLS, and the server has none. Turn it on there, or stop asking for it.",
  HANDSHAKE_SSL_ERROR:
    "Check the dates and host name of the server's certificate. If its authority is a private one, name that file in ssl-ca. With sslmode=verify-ca, the host name is not checked.",
  ER_ACCESS_DENIED_ERROR: "Check the user and the password, and whether the account requires TLS.",
  ER_ACCESS_DENIED_NO_PASSWORD_ERROR: "Check the user, and give its password."
}

const pgliteFiles =
  "PGlite did not find its .wasm and .data files. In a bundle, keep @electric-sql/pglite external, or copy those files beside a bundle that is an ES module."

const lacksPgliteFiles = (cause: unknown): boolean =>
  isSqlError(cause) &&
  cause.message.startsWith("Pglite") &&
  /^TypeError.*Invalid URL|ENOENT.*(pglite|initdb)\.(wasm|data)'/.test(String(cause.reason.cause))

const cannotOpen = (cause: unknown): DatabaseUrlError => {
  if (cause instanceof DatabaseUrlError) return cause
  const code = codeOf(cause)
  const detail = isSqlError(cause) ? `${cause.message}${code ? `, ${code}` : ""}` : "the driver refused its options"
  const cure = lacksPgliteFiles(cause) ? pgliteFiles : cures[code]
  const message = `The database could not be opened (${detail}). ${cure ?? "Check the URL, and that the server runs or the folder exists."}`
  return urlError("CannotOpen", message, cause)
}

const notLoaded = (name: string, cause: unknown): DatabaseUrlError => {
  const reason = cause instanceof Error ? cause.message : String(cause)
  if (isAbsent(name, cause)) {
    const message = `This database URL needs a driver that is not installed. Run: npm install ${name}`
    return urlError("MissingDriver", message, cause)
  }
  const cure = reason.startsWith("Dynamic require of")
    ? `. esbuild gives an ES module no require. Keep ${name} external, bundle as CommonJS, or add --banner:js='import { createRequire } from "node:module"; const require = createRequire(import.meta.url);'`
    : ""
  return urlError("CannotOpen", `The driver ${name} failed to load: ${reason}${cure}`, cause)
}

/**
 * Imports a driver only when its URL is used, and opens its client.
 *
 * `load` must await its `import()` inside a `try`. Only then do bundlers both take in a driver that is installed, and
 * pass over one that is not.
 */
export const withDriver = <Driver>(
  name: string,
  load: (failed: (cause: unknown) => never) => Promise<Driver>,
  open: (driver: Driver) => Layer.Layer<SqlClient, unknown>
): Client => {
  const loaded = Effect.promise(() =>
    load((cause) => {
      throw notLoaded(name, cause)
    })
  )
  return Layer.catchCause(Layer.unwrap(Effect.map(loaded, open)), (cause) =>
    Layer.effect(
      SqlClient,
      Cause.hasInterruptsOnly(cause) ? Effect.interrupt : Effect.fail(cannotOpen(Cause.squash(cause)))
    )
  )
}
