/** URLs as providers give them, against servers of our own that are set up as theirs are. */
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { afterAll, beforeAll, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope } from "effect"
import { withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { vi } from "vitest"
import { embeddedPostgres, freePort, handOver, type Postgres } from "../../examples/support/postgres.ts"
import { postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"

const home = fs.mkdtempSync("/tmp/effect-transact-")
const scope = Scope.makeUnsafe()
let server: Postgres

const certify = (name: string): void => {
  const request = `req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=${name} -addext subjectAltName=DNS:${name}`
  execFileSync("openssl", `${request} -keyout ${name}.key -out ${name}.crt`.split(" "), { cwd: home, stdio: "pipe" })
}

/** Makes a folder for `sslcrldir` with the list of a self-signed certificate, which may revoke itself. */
const listRevoked = (folder: string, name: string, revokes: boolean): void => {
  const cwd = `${home}/${folder}`
  const openssl = (command: string) => execFileSync("openssl", command.split(" "), { cwd, stdio: "pipe" })
  fs.mkdirSync(cwd)
  fs.writeFileSync(`${cwd}/index`, "")
  fs.writeFileSync(`${cwd}/config`, "[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256")
  const ca = `ca -config config -cert ../${name}.crt -keyfile ../${name}.key`
  if (revokes) openssl(`${ca} -revoke ../${name}.crt`)
  openssl(`${ca} -gencrl -crldays 1 -out list.pem`)
  openssl("rehash .")
}

const withVariables = (variables: Readonly<Record<string, string>>) =>
  Effect.acquireRelease(
    Effect.sync(() => Object.entries(variables).forEach(([name, value]) => vi.stubEnv(name, value))),
    () => Effect.sync(vi.unstubAllEnvs)
  )

const rules = [
  "hostnossl all plain all scram-sha-256",
  "hostssl all trusted all scram-sha-256",
  "hostnossl all trusted all trust",
  "hostssl all holder all cert",
  "hostssl all secure all scram-sha-256",
  "host all postgres all scram-sha-256"
]

const first = (text: string) =>
  SqlClient.SqlClient.use((sql) => withTransaction(sql.unsafe(text).values, { readOnly: true })).pipe(
    Effect.map((rows) => rows[0]![0])
  )
const ask = (url: string, text: string) => Effect.provide(first(text), DatabaseUrl.layer(url), { local: true })
const run = (url: string, text: string) =>
  Effect.provide(
    SqlClient.SqlClient.use((sql) => sql.unsafe(text)),
    DatabaseUrl.layer(url),
    { local: true }
  )
const encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
const outcome = (url: string) =>
  Effect.match(ask(url, encrypted), {
    onSuccess: (ssl) => (ssl ? "TLS" : "plain"),
    onFailure: (error) => error.message
  })
const port = () => new URL(server.url).port

beforeAll(async () => {
  certify("localhost")
  certify("holder")
  listRevoked("revoked", "localhost", true)
  listRevoked("valid", "localhost", false)
  listRevoked("other", "holder", false)
  const lists = ["other", "valid"].map((folder) => fs.readFileSync(`${home}/${folder}/list.pem`))
  fs.writeFileSync(`${home}/lists.pem`, Buffer.concat(lists))
  fs.writeFileSync(`${home}/hba`, rules.join("\n"))
  await handOver(home)
  const files = {
    ssl_key_file: `${home}/localhost.key`,
    ssl_cert_file: `${home}/localhost.crt`,
    ssl_ca_file: `${home}/holder.crt`
  }
  server = await Effect.runPromise(
    Scope.provide(embeddedPostgres({ fsync: "off", ssl: "on", hba_file: `${home}/hba`, ...files }), scope)
  )
  for (const role of ["plain", "trusted", "holder", "secure"])
    await Effect.runPromise(run(server.url, `CREATE ROLE ${role} LOGIN PASSWORD 'hunter2'`))
}, 60_000)

afterAll(async () => {
  await Effect.runPromise(Scope.close(scope, Exit.void))
  fs.rmSync(home, { recursive: true })
})

it.live.each([
  ["secure:hunter2@localhost", "", /^TLS$/],
  ["secure:hunter2@localhost", "sslmode=no-verify", /^TLS$/],
  ["secure:hunter2@localhost", "sslmode=require&channel_binding=require&sslrootcert=CA", /^TLS$/],
  ["secure:hunter2@localhost", "sslmode=require&channel_binding=require", /SELF_SIGNED.*sslrootcert/],
  ["secure:hunter2@127.0.0.1", "sslmode=verify-ca&channel_binding=require&sslrootcert=CA", /ALTNAME/],
  ["secure:hunter2@127.0.0.1", "sslmode=verify-ca&sslrootcert=CA", /^TLS$/],
  ["secure:hunter2@127.0.0.1", "sslmode=verify-full&sslrootcert=CA", /ALTNAME/],
  ["secure:hunter2@localhost", "sslmode=verify-ca&sslrootcert=HOME/holder.crt", /SELF_SIGNED/],
  ["secure:hunter2@localhost", "sslmode=verify-full&sslrootcert=system", /SELF_SIGNED/],
  ["holder@localhost", "sslrootcert=CA&sslcert=HOME/holder.crt&sslkey=HOME/holder.key", /^TLS$/],
  [
    "holder@localhost",
    "sslrootcert=CA&sslcert=HOME/holder.crt&sslkey=HOME/holder.key&sslcertmode=disable",
    /valid client/
  ],
  ["secure:hunter2@localhost", "sslrootcert=CA&sslcrldir=HOME/revoked", /CERT_REVOKED/],
  ["secure:hunter2@localhost", "sslrootcert=CA&sslcrldir=HOME/valid", /^TLS$/],
  ["secure:hunter2@localhost", "sslrootcert=CA&sslcrl=HOME/lists.pem", /^TLS$/],
  ["plain:hunter2@localhost", "sslmode=prefer&sslrootcert=HOME/holder.crt", /SELF_SIGNED/],
  ["plain:hunter2@localhost", "sslmode=prefer&sslrootcert=HOME/missing.crt", /sslrootcert names cannot be read/],
  ["plain:hunter2@localhost", "", /^plain$/],
  ["trusted@localhost", "", /^plain$/],
  ["plain:hunter2@localhost", "ssl_max_protocol_version=TLSv1", /^plain$/],
  ["plain:hunter2@localhost", "sslmode=no-verify", /pg_hba/],
  ["secure:hunter22@localhost", "", /password authentication failed/]
] as const)("%s", ([login, query, expected]) =>
  Effect.gen(function* () {
    const options = query.replace("=CA", "=HOME/localhost.crt").replaceAll("HOME", home)
    const found = yield* outcome(`postgres://${login}:${port()}/postgres?${options}`)
    expect(found).toMatch(expected)
    expect(found).not.toContain("hunter2")
  })
)

it.live("sslnegotiation=direct begins with the handshake", ({ skip }) =>
  Effect.gen(function* () {
    if (Number(yield* ask(server.url, "SHOW server_version_num")) < 170_000) skip("It needs PostgreSQL 17")
    const between = yield* proxy(server.url)
    const starts: Array<number | undefined> = []
    between.judge = (chunk) => (starts.push(chunk[0]), "pass")
    expect(yield* outcome(`${between.url}?sslmode=no-verify&sslnegotiation=direct`)).toBe("TLS")
    expect(starts[0]).toBe(0x16)
  })
)

it.live("PGSSLMODE=require never connects in plain text", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    yield* withVariables({ PGSSLMODE: "require" })
    expect(yield* outcome(url)).toMatch(/the server has none/)
  })
)

it.live("PGSSLCRLDIR keeps a bare URL from a server whose certificate is revoked", () =>
  Effect.gen(function* () {
    yield* withVariables({ PGSSLROOTCERT: `${home}/localhost.crt`, PGSSLCRLDIR: `${home}/revoked` })
    expect(yield* outcome(server.url)).toMatch(/CERT_REVOKED/)
  })
)

it.live("PGSSLROOTCERT alone checks a server that offers TLS, and does not require it", () =>
  Effect.gen(function* () {
    const plain = yield* postgresUrl
    yield* withVariables({ PGSSLROOTCERT: `${home}/holder.crt` })
    expect(yield* outcome(server.url)).toMatch(/SELF_SIGNED/)
    expect(yield* outcome(plain)).toBe("plain")
  })
)

it.live("a missing PGSSLROOTCERT does not matter to a server without TLS", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    yield* withVariables({ PGSSLROOTCERT: `${home}/missing.crt` })
    expect(yield* outcome(url)).toBe("plain")
  })
)

it.live.each([
  ["cut", "the request for TLS", 0],
  ["cut", "the handshake", 0x16],
  ["cut", "the login", 0x17],
  ["swallow", "the request for TLS", 0],
  ["swallow", "the handshake", 0x16]
] as const)("plain text is not tried after a fault: $0, $1", ([verdict, , firstByte]) =>
  Effect.gen(function* () {
    const between = yield* proxy(server.url)
    let plainLogins = 0
    between.judge = (chunk) => {
      if (chunk.includes("user\0")) plainLogins++
      return chunk[0] === firstByte && !chunk.includes("user\0") ? verdict : "pass"
    }
    const error = yield* Effect.flip(run(`${between.url}?connect_timeout=1`, "SELECT 1"))
    expect([error.reason._tag, plainLogins]).toEqual(["ConnectionError", 0])
  })
)

it.live("Prisma's options give no prepared statements, a pool of one, and that schema", () =>
  Effect.gen(function* () {
    yield* run(server.url, 'CREATE SCHEMA "My app"')
    const state = first(
      "SELECT concat_ws(',', current_schema(), count(*), pg_backend_pid()) FROM pg_prepared_statements"
    )
    const seen = yield* Effect.provide(
      Effect.all([state, state, state], { concurrency: 3 }),
      DatabaseUrl.layer(`${server.url}?pgbouncer=true&connection_limit=1&schema=My app&pool_timeout=10`)
    )
    expect([...new Set(seen)]).toEqual([expect.stringMatching(/^My app,0,/)])
  })
)

it.live("each new connection finds the host that may write, and a statement is cancelled where it runs", () =>
  Effect.gen(function* () {
    const other = yield* embeddedPostgres()
    const [a, b] = [port(), new URL(other.url).port]
    const readOnly = (url: string, on: boolean) =>
      run(url, `ALTER ROLE secure SET default_transaction_read_only = ${on}`)
    yield* run(other.url, "CREATE ROLE secure LOGIN PASSWORD 'hunter2'")
    yield* Effect.acquireRelease(readOnly(server.url, true), () => Effect.orDie(readOnly(server.url, false)))
    const hosts = [yield* Effect.promise(freePort), a, b].map((port) => `127.0.0.1:${port}`).join(",")
    const url = `postgres://secure:hunter2@${hosts}/postgres?max_connections=1&target_session_attrs=`
    expect(yield* ask(`${url}read-only`, "SHOW port")).toBe(a)
    expect(yield* ask(`${url}prefer-standby`, "SHOW port")).toBe(a)
    const none = yield* Effect.flip(run(`${url}standby`, "SELECT 1"))
    expect(none).toMatchObject({ reason: { cause: { message: "No host fits target_session_attrs=standby" } } })

    const sleepers = ask(other.url, "SELECT count(*)::int FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
    const until = (count: number) => Effect.repeat(sleepers, { until: (found) => found === count })
    yield* Effect.gen(function* () {
      expect(yield* first("SHOW port")).toBe(b)
      const sleeping = yield* Effect.forkChild(first("SELECT pg_sleep(600)::text"))
      yield* until(1)
      yield* Fiber.interrupt(sleeping)
      yield* until(0)
      yield* readOnly(server.url, false)
      yield* Effect.promise(() => other.stop())
      expect(yield* first("SHOW port")).toBe(a)
    }).pipe(Effect.provide(DatabaseUrl.layer(`${url}read-write`)))
  })
)
