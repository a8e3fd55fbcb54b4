import { existsSync } from "node:fs"
import * as NodeTls from "node:tls"
import * as Duration from "effect/Duration"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import * as Scheduler from "effect/Scheduler"
import { realScheduler } from "../../backend/realTime.ts"
import { urlError } from "../DatabaseUrlError.ts"
import { type Client, withDriver } from "../driver.ts"
import { readRevocations, readTlsFile } from "../files.ts"
import { dialer } from "./dial.ts"
import type { Postgres } from "./options.ts"
import { streams } from "./stream.ts"
import type { Tls } from "./tls.ts"

const secureContext = ({ files, maxVersion, minVersion, optional, passphrase, system }: Tls): NodeTls.SecureContext => {
  // As in libpq, a client's certificate that is not there is not sent.
  const read = (option: keyof Tls["files"]): Buffer | undefined =>
    optional && !existsSync(files[option] ?? "") ? undefined : readTlsFile(option, files[option])
  const ca = system
    ? NodeTls.getCACertificates?.("default").concat(NodeTls.getCACertificates("system"))
    : readTlsFile("sslrootcert", files.sslrootcert)
  const crl = [...readRevocations("sslcrl", files.sslcrl), ...readRevocations("sslcrldir", files.sslcrldir)]
  const contents = { ca, crl, cert: read("sslcert"), key: read("sslkey"), pfx: read("sslidentity") }
  try {
    return NodeTls.createSecureContext({ ...contents, passphrase, minVersion, maxVersion })
  } catch (cause) {
    const message =
      "The URL's TLS files cannot be used. Check that sslkey belongs to sslcert, that both are PEM, and that an encrypted key has its sslpassword."
    throw urlError("CannotOpen", message, cause)
  }
}

/** Where plain text will do, files that cannot be used matter only once a server offers TLS. */
const contextOrError = (tls: Tls): NodeTls.SecureContext | Error => {
  try {
    return secureContext(tls)
  } catch (error) {
    if (tls.optional && error instanceof Error) return error
    throw error
  }
}

const duration = (seconds: number | undefined): Duration.Duration | undefined =>
  seconds === undefined ? undefined : Duration.seconds(seconds)

export const postgresClient = ({ route, ...target }: Postgres): Client =>
  withDriver(
    "@effect/sql-pg",
    async (failed) => {
      try {
        return await import("@effect/sql-pg/PgClient")
      } catch (cause) {
        return failed(cause)
      }
    },
    (driver) =>
      driver
        .layer({
          url: Redacted.make(target.url.href),
          // The stream finds the server and sets up TLS, with a time limit for each attempt.
          stream: streams(route, dialer(route, route.tls && contextOrError(route.tls))),
          connectTimeout: Duration.infinity,
          maxConnections: target.maxConnections,
          prepare: target.prepare,
          preparedStatementCacheSize: target.cacheSize,
          acquireTimeout: duration(target.acquireSeconds),
          idleTimeout: duration(target.idleSeconds),
          connectionTTL: duration(target.lifetimeSeconds),
          // The server's own limit. With the driver's 16 MiB, a larger row could be written and never read.
          maxMessageSize: 2 ** 30
        })
        // The pool replaces a lost connection on fibers of its own, which fake timers must not stop either.
        .pipe(Layer.provide(Layer.succeed(Scheduler.Scheduler, realScheduler)))
  )
