/** PostgreSQL over TLS, with a certificate that `openssl` makes for the run. */
import { execFileSync } from "node:child_process"
import * as fs from "node:fs/promises"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { type Database, withTransaction } from "effect-transact"
import { Conformance } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { embeddedPostgres, handOver } from "../../examples/support/postgres.ts"
import { rawCases } from "../sql/raw.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { suite } from "../support/suite.ts"

const request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"

const secured = Effect.gen(function* () {
  const home = yield* Effect.acquireRelease(
    Effect.promise(() => fs.mkdtemp("/tmp/effect-transact-")),
    (home) => Effect.promise(() => fs.rm(home, { recursive: true }))
  )
  const [key, certificate] = [`${home}/server.key`, `${home}/server.crt`]
  execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", certificate], { stdio: "pipe" })
  yield* Effect.promise(() => handOver(home))
  const { url } = yield* embeddedPostgres({ fsync: "off", ssl: "on", ssl_key_file: key, ssl_cert_file: certificate })
  return { url, certificate, ca: yield* Effect.promise(() => fs.readFile(certificate)) }
})

const isEncrypted = SqlClient.SqlClient.use((sql) =>
  withTransaction(sql`SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()`.values)
).pipe(Effect.map((rows) => rows[0]![0]))

it.live("a connection is encrypted if that was asked for, or is refused at the first attempt with the reason", () =>
  Effect.gen(function* () {
    const { ca, url } = yield* secured
    expect(yield* Effect.provide(isEncrypted, pgAt(url, { ssl: { ca } }))).toBe(true)
    expect(yield* Effect.provide(isEncrypted, DatabaseUrl.layer(url))).toBe(true)
    const refusals: Array<[Layer.Layer<Database | SqlClient.SqlClient, unknown>, RegExp]> = [
      [DatabaseUrl.layer(`${url}?sslmode=require`), /SELF_SIGNED.*NODE_EXTRA_CA_CERTS/],
      [pgAt(url, { ssl: { ca, servername: "another" } }), /ALTNAME_INVALID.*host name/],
      [DatabaseUrl.layer(`${yield* postgresUrl}?ssl=true`), /the server has none/]
    ]
    for (const [database, why] of refusals) {
      const error = yield* Effect.provide(Effect.flip(isEncrypted), database)
      expect(error).toMatchObject({ reason: { _tag: "Unavailable" }, message: expect.stringMatching(why) })
      expect(error.message).toMatch(/^The transaction could not start/)
    }
  })
)

const trusting = Effect.map(secured, ({ certificate, url }) => DatabaseUrl.layer(`${url}?sslrootcert=${certificate}`))

suite("PostgreSQL over TLS", Layer.unwrap(trusting), [...Conformance.cases, ...rawCases])
