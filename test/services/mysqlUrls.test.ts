/** URLs against MariaDB, and against Oracle's MySQL as it is installed: with its own certificate and caching_sha2_password. */
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { expect, it, layer } from "@effect/vitest"
import { Clock, Context, Effect, Layer } from "effect"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { admin, startServer } from "../support/mysqlServers.ts"
import { proxy } from "../support/proxy.ts"

const outcome = (url: string) =>
  SqlClient.SqlClient.use((sql) => sql`SHOW SESSION STATUS LIKE 'Ssl_cipher'`.values).pipe(
    Effect.provide(DatabaseUrl.layer(url)),
    Effect.match({ onSuccess: (rows) => (rows[0]![1] ? "TLS" : "plain"), onFailure: (error) => error.message })
  )

it.live(
  "a URL to a stock MySQL opens, or its error names the cure",
  () =>
    Effect.gen(function* () {
      const root = yield* startServer("MySQL")
      yield* admin(root, "CREATE USER app IDENTIFIED BY 'hunter2'")
      const ca = `${(yield* admin(root, "SELECT @@datadir"))[0]![0]}ca.pem`
      const { host } = new URL(root)
      for (const [url, expected] of [
        [`mysql://app:hunter2@${host}`, /^TLS$/],
        [`jdbc:mysql://${host}/?user=app&password=hunter2&sslMode=REQUIRED`, /^TLS$/],
        [`mysql://app:hunter22@${host}`, /Check the user and the password/],
        [`mysql://app:hunter2@${host}?ssl=false`, /sslmode=require.*allowPublicKeyRetrieval/],
        [`mysql://app:hunter2@${host}?ssl=false&allowPublicKeyRetrieval=true`, /^plain$/],
        [`mysql://app:hunter2@${host}?ssl-mode=VERIFY_CA&ssl-ca=${ca}`, /^TLS$/],
        [`mysql://app:hunter2@${host}?ssl-mode=VERIFY_IDENTITY&ssl-ca=${ca}`, /host name/],
        [`mysql://app:hunter2@${host}?sslaccept=strict`, /ssl-ca/]
      ] as const) {
        // Until an account has logged in, the server needs the password itself.
        yield* admin(root, "FLUSH PRIVILEGES")
        const found = yield* outcome(url)
        expect(found, url).toMatch(expected)
        expect(found).not.toContain("hunter2")
      }
    }),
  120_000
)

it.live(
  "a server without TLS is reached in plain text, unless TLS was asked for",
  () =>
    Effect.gen(function* () {
      const url = yield* startServer("MariaDB", ["--skip-ssl"])
      expect(yield* outcome(url)).toBe("plain")
      expect(yield* outcome(`${url}?sslmode=require`)).toMatch(/the server has none/)
    }),
  120_000
)

const Secured = Context.Service<{
  readonly url: string
  readonly ca: string
  readonly lists: Readonly<Record<"other" | "valid" | "revoked", string>>
}>("Secured")

/** Its text is in latin1 by default. It has TLS 1.2 only, with a certificate for `name`. */
const secured = Effect.fnUntraced(function* (name: string, options: Array<string> = []) {
  const home = yield* Effect.acquireRelease(
    Effect.sync(() => fs.mkdtempSync("/tmp/effect-transact-")),
    (home) => Effect.sync(() => fs.rmSync(home, { recursive: true }))
  )
  const request = `req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=${name}`
  execFileSync("openssl", `${request} -keyout key -out cert`.split(" "), { cwd: home, stdio: "pipe" })
  for (const path of [home, `${home}/key`]) fs.chmodSync(path, 0o755)
  const tls = [`--ssl-key=${home}/key`, `--ssl-cert=${home}/cert`, "--tls-version=TLSv1.2"]
  const url = yield* startServer("MariaDB", [...tls, "--character-set-server=latin1", ...options])
  fs.writeFileSync(`${home}/config`, "[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256")
  fs.writeFileSync(`${home}/index`, "")
  const openssl = (command: string) => String(execFileSync("openssl", command.split(" "), { cwd: home, stdio: "pipe" }))
  const list = (prefix = "") =>
    openssl(`ca -config config -cert ${prefix}cert -keyfile ${prefix}key -gencrl -crldays 1`)
  openssl(`${request.replace("=test", "=other")} -keyout otherkey -out othercert`)
  const [other, valid] = [list("other"), list()]
  openssl("ca -config config -cert cert -keyfile key -revoke cert")
  return { url, lists: { other, valid, revoked: list() }, ca: fs.readFileSync(`${home}/cert`, "utf8") }
})

const withSsl = (url: string, settings: object) => `${url}?ssl=${encodeURIComponent(JSON.stringify(settings))}`

layer(Layer.effect(Secured, secured("IP:127.0.0.1")), { excludeTestServices: true })("MariaDB with TLS", (it) => {
  it.effect("text reaches the server whole, or the URL's charset is refused", () =>
    Effect.gen(function* () {
      const { url } = yield* Secured
      const received = SqlClient.SqlClient.use((sql) => sql`SELECT HEX(CONVERT(${"é😀"} USING utf8mb4))`.values)
      for (const charset of ["utf8", "UTF8_GENERAL_CI", "utf8mb4", "utf8mb4_bin"]) {
        const rows = yield* Effect.provide(received, DatabaseUrl.layer(`${url}?charset=${charset}`))
        expect(rows, charset).toEqual([["C3A9F09F9880"]])
      }
      const known = yield* admin(url, "SHOW COLLATION LIKE 'utf8mb4_0900_ai_ci'")
      expect(yield* outcome(`${url}?charset=utf8mb4_0900_ai_ci`)).toMatch(known.length > 0 ? /^TLS$/ : /garbled/)
    })
  )

  // A record of TLS starts with its type. The handshake may share a chunk with the request for it.
  const steps = {
    handshake: (chunk: Buffer) => chunk.includes(Buffer.of(0x16, 3, 1)),
    login: (chunk: Buffer) => chunk[0] === 0x17
  }
  for (const verdict of ["cut", "swallow"] as const)
    for (const [step, isStep] of Object.entries(steps))
      it.effect(`plain text is not tried after a fault in the first connection: ${verdict}, ${step}`, () =>
        Effect.gen(function* () {
          const between = yield* proxy((yield* Secured).url)
          between.judge = (chunk) => (isStep(chunk) ? verdict : "pass")
          expect(yield* outcome(`${between.url}?connectTimeout=500`)).toMatch(/could not be opened/)
        })
      )

  it.effect("every revocation list in a text is read", () =>
    Effect.gen(function* () {
      const { ca, lists, url } = yield* Secured
      expect(yield* outcome(withSsl(url, { ca, crl: lists.other + lists.valid }))).toBe("TLS")
      expect(yield* outcome(withSsl(url, { ca, crl: [lists.other + lists.valid] }))).toBe("TLS")
      expect(yield* outcome(withSsl(url, { ca, crl: lists.other + lists.revoked }))).toMatch(/HANDSHAKE_SSL_ERROR/)
    })
  )

  it.effect("connect_timeout is not cut short by the driver's five seconds", () =>
    Effect.gen(function* () {
      const between = yield* proxy((yield* Secured).url)
      const clock = yield* TestClock.make()
      between.delay = () => Effect.runPromise(clock.adjust("6 seconds"))
      const found = yield* Effect.provideService(outcome(`${between.url}?connect_timeout=30`), Clock.Clock, clock)
      expect(found).toBe("TLS")
    })
  )

  it.effect("the certificate is checked against an IP address", () =>
    Effect.gen(function* () {
      const { ca, url } = yield* Secured
      yield* admin(
        url,
        "CREATE USER app@'127.0.0.1' IDENTIFIED BY 'p@ss'; DELETE FROM global_priv WHERE user = ''; FLUSH PRIVILEGES"
      )
      const app = `mysql://app:p%40ss@${new URL(url).host}`
      expect(yield* outcome(withSsl(app, { ca, rejectUnauthorized: true }))).toBe("TLS")
      expect(yield* outcome(withSsl(app.replace("127.0.0.1", "localhost"), { ca }))).toMatch(/host name/)
    })
  )
})

it.live(
  "a trusted certificate for another name is refused, unless that check is turned off",
  () =>
    Effect.gen(function* () {
      const { ca, url } = yield* secured("DNS:localhost")
      expect(yield* outcome(withSsl(url, { ca, rejectUnauthorized: true }))).toMatch(/host name/)
      expect(yield* outcome(withSsl(url, { ca, verifyIdentity: false }))).toBe("TLS")
      expect(yield* outcome(withSsl(url.replace("127.0.0.1", "localhost"), { ca }))).toBe("TLS")
    }),
  120_000
)

it.live(
  "a server that shares no cipher with Node is reached in plain text, unless TLS was asked for",
  () =>
    Effect.gen(function* () {
      const { url } = yield* secured("DNS:localhost", ["--ssl-cipher=CAMELLIA128-SHA"])
      expect(yield* outcome(url)).toBe("plain")
      expect(yield* outcome(`${url}?sslmode=require`)).toMatch(/HANDSHAKE_SSL_ERROR/)
    }),
  120_000
)
