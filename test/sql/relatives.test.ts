/** Engines that speak PostgreSQL's protocol, on a PostgreSQL that only says that it is one of them. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Database, Transaction, withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { bank } from "../../src/testing/conformance/kit.ts"
import { numbers } from "../outbox/numbers.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { proxy, when } from "../support/proxy.ts"

const run = (text: string) => SqlClient.SqlClient.use((sql) => sql.unsafe(text).valuesUnprepared)

const version = (text: string) => [
  "ALTER FUNCTION pg_catalog.version RENAME TO real_version",
  `CREATE FUNCTION pg_catalog.version() RETURNS text RETURN '${text}'`
]
const jobs = ["CREATE SCHEMA sys", "CREATE VIEW sys.jobs AS SELECT 1"]
const dsql = [...version("PostgreSQL 16"), ...jobs, "CREATE FUNCTION sys.dsql_major_version() RETURNS integer RETURN 1"]

const imitate = Effect.fnUntraced(function* (statements: ReadonlyArray<string>) {
  const url = yield* postgresUrl
  const all = Effect.forEach(["SET LOCAL allow_system_table_mods = on", ...statements], run)
  yield* Effect.provide(
    SqlClient.SqlClient.use((sql) => sql.withTransaction(all)),
    pgAt(url),
    { local: true }
  )
  const network = yield* proxy(url)
  return { network, on: Effect.provideContext(yield* Layer.build(pgAt(network.url))) }
})

describe.each([
  ["CockroachDB", "", version("CockroachDB CCL v25.4.0 (x86_64-pc-linux-gnu, built 2025/10/28)")],
  ["YugabyteDB", "", version("PostgreSQL 15.12-YB-2.25.2.0-b0 on x86_64-pc-linux-gnu, compiled by clang")],
  ["Aurora DSQL", "", dsql],
  ["Aurora DSQL", " without pg_extension", [...dsql, "ALTER TABLE pg_catalog.pg_extension RENAME TO gone"]]
])("%s%s", (engine, _, statements) => {
  it.live("claims neither transactional DDL nor a proof of a lost COMMIT, and is named in both errors", () =>
    Effect.gen(function* () {
      const { network, on } = yield* imitate(statements)
      yield* Effect.gen(function* () {
        const { add, holds } = yield* bank()
        yield* withTransaction(Effect.andThen(add(1), Transaction.defer(add(2))))
        expect((yield* Database).capabilities.transactionalDdl).toBe(false)

        for (const ddl of [run("/* now */ CREATE TABLE later (n integer)"), Effect.asVoid(bank())]) {
          const refusal = yield* Effect.flip(
            withTransaction(
              Effect.andThen(add(3), Effect.asVoid<unknown, unknown, Database | SqlClient.SqlClient>(ddl))
            )
          )
          expect((refusal as Error).message).toContain(`${engine} has no transactional DDL`)
        }
        yield* holds(1, 2)

        for (const write of [add(4), Transaction.defer(add(5))]) {
          network.judge = when("COMMIT\0", "cut reply")
          expect(yield* Effect.flip(withTransaction(Effect.asVoid(write)))).toMatchObject({
            reason: { _tag: "CommitUnknown", message: expect.stringContaining(engine) }
          })
        }
      }).pipe(on)
    })
  )
})

it.live("an outbox still makes its own tables there", () =>
  Effect.gen(function* () {
    const { on } = yield* imitate(version("CockroachDB CCL v25.4.0"))
    yield* on(withTransaction(run("SELECT 1")))
    const { all, append } = yield* on(numbers())
    expect(yield* on(Effect.andThen(append(1), all))).toEqual([1])
  })
)

it.live.each([
  { what: "a table named sys.jobs", statements: jobs },
  { what: "no version()", statements: ["ALTER FUNCTION pg_catalog.version RENAME TO hidden"] }
])("a PostgreSQL with $what keeps both", ({ statements }) =>
  Effect.gen(function* () {
    const { network, on } = yield* imitate(statements)
    const { add, holds } = yield* on(bank(0))
    yield* on(withTransaction(run("CREATE TABLE later (n integer)")))
    expect((yield* on(Database)).capabilities.transactionalDdl).toBe(true)
    network.judge = when("COMMIT\0", "cut reply")
    yield* on(withTransaction(add(2)))
    yield* holds(1, 2)
  })
)
