import { spawn } from "node:child_process"
import { once } from "node:events"
import * as fs from "node:fs/promises"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { withTransaction } from "effect-transact"
import { Conformance, Races } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { unprivileged } from "../../examples/support/installedPostgres.ts"
import { freePort, handOver } from "../../examples/support/postgres.ts"
import { outboxCases } from "../outbox/cases.ts"
import { rawCases } from "../sql/raw.ts"
import { postgresUrl } from "../support/databases.ts"
import { suite } from "../support/suite.ts"
import { interleaved, raw, smallBank } from "../transaction/interleaved.ts"

const pooled = Effect.gen(function* () {
  const { password, pathname, port } = new URL(yield* postgresUrl)
  const listen = yield* Effect.promise(freePort)
  const home = yield* Effect.acquireRelease(
    Effect.promise(() => fs.mkdtemp("/tmp/effect-transact-")),
    (home) => Effect.promise(() => fs.rm(home, { recursive: true }))
  )
  const settings = [
    "[databases]",
    `pooled = host=127.0.0.1 port=${port} dbname=${pathname.slice(1)} user=postgres password=${password}`,
    "[pgbouncer]",

    "listen_addr = 127.0.0.1",
    `listen_port = ${listen}`,
    "unix_socket_dir =",
    "auth_type = any",
    "pool_mode = transaction",
    "default_pool_size = 6",
    "server_round_robin = 1"
  ]
  yield* Effect.promise(() => fs.writeFile(`${home}/pgbouncer.ini`, settings.join("\n")).then(() => handOver(home)))
  const env = { PATH: `${process.env["PATH"]}:/usr/sbin` }
  const child = yield* Effect.acquireRelease(
    Effect.sync(() => spawn("pgbouncer", ["pgbouncer.ini"], { cwd: home, env, ...unprivileged })),
    (child) => Effect.promise(async () => child.kill("SIGKILL") && once(child, "exit"))
  )
  yield* Effect.callback<void>((resume) => {
    child.on("error", (cause) => resume(Effect.die(cause))).on("exit", () => resume(Effect.die("PgBouncer stopped")))
    child.stderr.on("data", (chunk) => /process up/.test(chunk) && resume(Effect.void))
  })
  return `postgres://postgres@127.0.0.1:${listen}/pooled?pgbouncer=true`
})

suite("PgBouncer in transaction mode", Layer.unwrap(Effect.map(pooled, DatabaseUrl.layer)), [
  ...Conformance.cases,
  ...rawCases,
  ...outboxCases
])

it.live("transactions that share no row both commit, and leave no setting behind", () =>
  Effect.gen(function* () {
    const { accounts } = yield* smallBank
    expect(yield* interleaved(accounts.get, (id) => accounts.patch(id, { balance: 0 }))).toBe(2)
    expect(yield* Effect.replicateEffect(raw("SHOW enable_seqscan"), 6)).toEqual(Array(6).fill([["on"]]))
  }).pipe(Effect.provide(Layer.unwrap(Effect.map(pooled, DatabaseUrl.layer))))
)

it.live("a schema in the URL is used, or refused with the cure if the pooler cannot pass it on", () =>
  Effect.gen(function* () {
    const outcome = yield* SqlClient.SqlClient.use((sql) => withTransaction(sql`SHOW search_path`.values)).pipe(
      Effect.match({ onSuccess: String, onFailure: (error) => error.message }),
      Effect.provide(DatabaseUrl.layer(`${yield* pooled}&schema=app`))
    )
    expect(outcome).toMatch(/^"?app"?$|schema or search_path.*ALTER ROLE/)
  })
)

it.live("the race explorer refuses a pooler, behind which it cannot see who waits", () =>
  Effect.gen(function* () {
    const scenario = { layer: Layer.empty, effects: { ada: Effect.void }, invariant: () => Effect.void }
    const exit = yield* Effect.exit(Races.explore({ ...scenario, database: DatabaseUrl.layer(yield* pooled) }))
    expect(String(exit)).toContain("behind a pooler")
  })
)
