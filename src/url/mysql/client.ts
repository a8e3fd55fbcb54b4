import * as Net from "node:net"
import type { MysqlClientConfig } from "@effect/sql-mysql2/MysqlClient"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { SqlClient } from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { urlError } from "../DatabaseUrlError.ts"
import { type Client, codeOf, isFailedHandshake, withDriver } from "../driver.ts"
import { readTlsFile, revocationsIn } from "../files.ts"
import type { Mysql } from "./options.ts"
import type { MysqlTls } from "./tls.ts"

const withTls = (plain: URL, { files, settings }: MysqlTls): URL => {
  const url = new URL(plain)
  const contents = Object.entries(files).flatMap(([name, path]) =>
    path === undefined ? [] : [[name, String(readTlsFile(`ssl-${name}`, path))]]
  )
  const crl = settings.crl && [settings.crl].flat().flatMap((text) => revocationsIn(String(text)) ?? [text])
  url.searchParams.set("ssl", JSON.stringify({ ...settings, crl, ...Object.fromEntries(contents) }))
  return url
}

interface Peer {
  readonly host: string
  readonly port: number
  readonly enableKeepAlive: boolean
  readonly keepAliveInitialDelay: number
}

/**
 * mysql2 tells Node no name for an IP address, so Node would check the certificate against "localhost". Before that it
 * looks at the socket's `_host`, which it sets itself only for a name.
 */
const namedSocket = ({ config }: { readonly config: Peer }): Net.Socket => {
  const { enableKeepAlive: keepAlive, host, keepAliveInitialDelay, port } = config
  return Object.assign(Net.connect({ host, port, noDelay: true, keepAlive, keepAliveInitialDelay }), { _host: host })
}

/** The driver reads `poolConfig` only where it has no `url`. */
const checkingAddress = (url: URL): MysqlClientConfig => {
  const uri = new URL(url)
  uri.password = ""
  return {
    password: Redacted.make(decodeURIComponent(url.password)),
    poolConfig: { uri: uri.href, stream: namedSocket }
  }
}

const isAddress = (url: URL): boolean =>
  Net.isIP(url.hostname.replace(/^\[|\]$/g, "")) !== 0 && !url.searchParams.has("socketPath")

const hasNoUsableTls = (error: unknown): boolean =>
  codeOf(error) === "HANDSHAKE_NO_SSL_SUPPORT" || (isSqlError(error) && isFailedHandshake(error.reason.cause))

/** A server that lacks the collation takes its own character set, and tells nobody. */
const confirmCharset = Effect.fnUntraced(function* (context: Context.Context<SqlClient>) {
  const [row] = yield* Context.get(context, SqlClient)`SELECT @@character_set_client`.valuesUnprepared
  if (row?.[0] !== "utf8mb4")
    return yield* urlError(
      "CannotOpen",
      "The server did not take the URL's charset, so text would be garbled. Remove it, or name a collation of utf8mb4 that the server has."
    )
})

/**
 * The driver fails its first connection after five seconds, whatever it was told. On this clock they never pass, which
 * leaves the limit to mysql2's `connectTimeout`.
 */
const withoutDeadline: Layer.Layer<never> = Layer.effect(
  Clock.Clock,
  Clock.clockWith((clock) =>
    Effect.succeed(Object.assign(Object.create(clock) as Clock.Clock, { sleep: () => Effect.never }))
  )
)

export const mysqlClient = ({ maxConnections, tls, url }: Mysql): Client =>
  withDriver(
    "@effect/sql-mysql2",
    async (failed) => {
      try {
        return await import("@effect/sql-mysql2/MysqlClient")
      } catch (cause) {
        return failed(cause)
      }
    },
    (driver) => {
      const namesCollation = url.searchParams.get("charset")?.includes("_") || url.searchParams.has("charsetNumber")
      const open = (url: URL): Layer.Layer<SqlClient, unknown> => {
        const checksAddress = tls?.settings.verifyIdentity && isAddress(url)
        const server = checksAddress ? checkingAddress(url) : { url: Redacted.make(url.href) }
        const client: Layer.Layer<SqlClient, unknown> = Layer.provide(
          driver.layer({ ...server, maxConnections }),
          withoutDeadline
        )
        return namesCollation ? Layer.tap(client, confirmCharset) : client
      }
      if (tls === undefined) return open(url)
      // The driver connects as it is built, so that first connection decides for the whole pool.
      return Layer.catchCause(open(withTls(url, tls)), (cause) =>
        tls.optional && hasNoUsableTls(Cause.squash(cause))
          ? open(url)
          : Layer.effect(SqlClient, Effect.failCause(cause))
      )
    }
  )
