import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Redacted, Schedule, Schema } from "effect"
import { type Database, SqlDatabase, Table, Transaction, withTransaction } from "effect-transact"
import { Faults } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { bank, ends, fresh, meeting, outcome, storeOf, together } from "../../src/testing/conformance/kit.ts"
import { numbers } from "../outbox/numbers.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { proxy, when } from "../support/proxy.ts"

const run = (...texts: Array<string>) =>
  SqlClient.SqlClient.use((sql) => Effect.forEach(texts, (text) => sql.unsafe(text).unprepared))

/** A new database, and a way to run statements in it as its owner. */
const database = Effect.gen(function* () {
  const url = yield* postgresUrl
  const sql = Context.get(yield* Layer.build(DatabaseUrl.layer(`${url}?max_connections=1`)), SqlClient.SqlClient)
  const admin = (...texts: Array<string>) => Effect.provideService(run(...texts), SqlClient.SqlClient, sql)
  yield* admin("CREATE TABLE items (id int PRIMARY KEY, n int NOT NULL)")
  return { url, admin, name: new URL(url).pathname.slice(1) }
})

class Item extends Model.Class<Item>("Item")({ id: Schema.Int, n: Schema.Int }) {}
const itemTable = Table.make("items", Item, { key: "id" })

const fill = (size: number) => {
  const met = meeting(size)
  return Effect.all(
    Array.from({ length: size }, () => withTransaction(Effect.andThen(run("SELECT 1"), met))),
    together
  )
}

/** How a transaction ends, and after how many attempts. */
const tried = <R>(body: Effect.Effect<unknown, unknown, R>, options?: Parameters<typeof withTransaction>[1]) =>
  Effect.suspend(() => {
    let attempts = 0
    const counted = Effect.suspend(() => (attempts++, body))
    return Effect.map(outcome(withTransaction(counted, options ?? {})), (end) => [end, attempts])
  })

it.live("connections to a demoted primary are dropped, but a server that stays read-only gives ReadOnly", () =>
  Effect.gen(function* () {
    const { admin, name, url } = yield* database
    const readOnly = (value: string) => admin(`ALTER DATABASE ${name} SET default_transaction_read_only = ${value}`)
    yield* Effect.gen(function* () {
      const items = yield* storeOf(itemTable)
      const writes: Array<Effect.Effect<unknown, unknown, Database | SqlClient.SqlClient>> = [
        items.insert({ id: 1, n: 0 }),
        withTransaction(run("INSERT INTO items VALUES (2, 0)")),
        withTransaction(withTransaction(items.insert({ id: 3, n: 0 })))
      ]
      for (const write of writes) {
        // The pool now holds only read-only sessions, while a new one could write.
        yield* readOnly("on")
        yield* admin(
          `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '${name}' AND pid <> pg_backend_pid()`
        )
        yield* fill(3)
        expect(yield* tried(items.insert({ id: 9, n: 0 }))).toEqual(["StorageError/ReadOnly", 4])
        yield* fill(3)
        yield* readOnly("off")
        yield* write
      }
      expect(yield* items.count()).toBe(3)

      const write = run("DELETE FROM items")
      expect([
        yield* tried(write, { readOnly: true }),
        yield* tried(write, { settings: { transaction_read_only: "on" } }),
        yield* tried(withTransaction(write, { readOnly: true })),
        yield* tried(Effect.andThen(run("SET TRANSACTION READ ONLY"), write))
      ]).toEqual(Array.from({ length: 4 }, () => ["SqlError/UnknownError", 1]))
    }).pipe(Effect.provide(pgAt(url, { maxConnections: 3 })))
  }).pipe(Effect.scoped)
)

it.live("a client without a pool keeps its only connection to a read-only server", () =>
  Effect.gen(function* () {
    const { admin, name, url } = yield* database
    yield* admin(`ALTER DATABASE ${name} SET default_transaction_read_only = on`)
    const client = PgClient.layerFrom(PgClient.makeClient({ url: Redacted.make(url) }))
    yield* Effect.gen(function* () {
      const items = yield* storeOf(itemTable)
      yield* ends(items.insert({ id: 1, n: 0 }), "StorageError/ReadOnly")
      expect(yield* items.count()).toBe(0)
    }).pipe(Effect.provide(Layer.provide(SqlDatabase.layer, client)))
  }).pipe(Effect.scoped)
)

it.live("statements follow a column to its new type, and a real type error is tried twice", () =>
  Effect.gen(function* () {
    const { admin, url } = yield* database
    yield* Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const items = yield* storeOf(
        Table.make("items", Item, { key: "id", columns: { id: { kind: "bigint" }, n: { kind: "bigint" } } })
      )
      const matching = items.custom("matching", {
        Result: Schema.Struct({ id: Schema.Int }),
        sql: (sql, n: string) => sql`SELECT id FROM items WHERE n = ${n}`
      })
      const uses = [
        (n: number) => items.upsert({ id: 1, n }),
        (n: number) => items.count({ n }),
        (n: number) => matching(String(n)),
        (n: number) => withTransaction(sql`UPDATE items SET n = ${String(n)}`)
      ] as Array<(n: number) => Effect.Effect<unknown, unknown, Database>>
      for (const use of uses) {
        yield* admin("ALTER TABLE items ALTER n TYPE int USING 0")
        yield* use(1)
        yield* admin("ALTER TABLE items ALTER n TYPE bigint")
        yield* use(2 ** 40)
      }
      expect(yield* tried(items.insert({ id: 2 ** 40, n: 0 }))).toEqual(["StorageError/InvalidValue", 2])
      expect((yield* tried(sql.unsafe("SELECT $1::int, $2::int", [1])))[1]).toBe(1)
    }).pipe(Effect.provide(pgAt(url, { maxConnections: 1 })))
  }).pipe(Effect.scoped)
)

it.live("each tenant has its own enum, and an enum can be replaced", () =>
  Effect.gen(function* () {
    const { admin, url } = yield* database
    for (const schema of ["a", "b", "public"])
      yield* admin(
        `CREATE SCHEMA IF NOT EXISTS ${schema}`,
        `CREATE TYPE ${schema}.mood AS ENUM ('sad')`,
        `CREATE TABLE ${schema}.moods (id int PRIMARY KEY, mood ${schema}.mood NOT NULL)`
      )
    class Mood extends Model.Class<Mood>("Mood")({ id: Schema.Int, mood: Schema.String }) {}
    yield* Effect.gen(function* () {
      const moods = yield* storeOf(Table.make("moods", Mood, { key: "id" }))
      const as = (search_path: string, id: number) =>
        withTransaction(moods.insert({ id, mood: "sad" }), { settings: { search_path }, retry: false })
      yield* Effect.all([as("a", 1), as("b", 1), as("a", 2), withTransaction(Effect.all([as("a", 3), as("b", 3)]))])

      for (const [at, use] of [
        (mood: string) => Effect.asVoid(moods.upsert({ id: 1, mood })),
        (mood: string) => Effect.asVoid(moods.findMany({ where: { mood } }))
      ].entries()) {
        yield* use("sad")
        yield* admin(
          "ALTER TYPE mood RENAME TO old",
          `CREATE TYPE mood AS ENUM ('sad', 'new0', 'new1')`,
          "ALTER TABLE moods ALTER mood TYPE mood USING mood::text::mood",
          "DROP TYPE old"
        )
        yield* use(`new${at}`)
      }
      expect((yield* moods.get(1)).mood).toBe("new0")
    }).pipe(Effect.provide(pgAt(url, { maxConnections: 1 })))
  }).pipe(Effect.scoped)
)

const replaceEnum = [
  "ALTER TYPE mood RENAME TO old",
  "CREATE TYPE mood AS ENUM ('sad')",
  "ALTER TABLE moods ALTER mood TYPE mood USING mood::text::mood",
  "DROP TYPE old"
]

it.live.each([
  ["one right after the other", replaceEnum, ["migration", "migration"]],
  ["with a conflict between them", ["ALTER TABLE moods ALTER n TYPE int"], ["migration", "conflict", "migration"]]
] as const)("a transaction outlasts two migrations, %s", ([, migration, troubles]) =>
  Effect.gen(function* () {
    const { admin, url } = yield* database
    yield* admin("CREATE TYPE mood AS ENUM ('sad')", "CREATE TABLE moods (id int PRIMARY KEY, mood mood, n int)")
    const Mood = Schema.Struct({ id: Schema.Int, mood: Schema.String, n: Schema.Int })
    yield* Effect.gen(function* () {
      const moods = yield* storeOf(Table.make("moods", Mood, { key: "id" }))
      const write = (n: number) => moods.upsert({ id: 1, mood: "sad", n })
      // Another transaction prepares the statement each time, just before it is outdated.
      const narrow = migration === replaceEnum ? Effect.void : admin("ALTER TABLE moods ALTER n TYPE smallint USING 0")
      const outdate = Effect.orDie(Effect.all([narrow, write(0), admin(...migration)]))
      let attempt = 0
      const beforeAttempt = Effect.suspend(() => (troubles[attempt++] === "migration" ? outdate : Effect.void))
      const retry = { schedule: Schedule.tap(Schedule.recurs(9), () => beforeAttempt) }
      const work = withTransaction(Effect.andThen(write(100_000), Transaction.attempt), { name: "slow", retry })
      const conflict = Faults.conflict({
        name: "slow",
        at: "statement",
        attempt: troubles.indexOf("conflict" as never) + 1
      })
      expect(yield* Effect.andThen(beforeAttempt, conflict(work))).toBe(troubles.length + 1)
    }).pipe(Effect.provide(pgAt(url, { maxConnections: 1 })))
  }).pipe(Effect.scoped)
)

it.live("a lone read is repeated on dead connections, and the inquiry passes silent ones", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    yield* Effect.gen(function* () {
      const { add, balance, holds } = yield* bank(7)
      wire.judge = when("SELECT", "cut", 3)
      expect(yield* balance(1)).toBe(7)

      yield* fill(4)
      let [isLost, silent] = [false, 3]
      wire.judge = (chunk) => {
        if (isLost) return chunk.includes("SELECT") && silent-- > 0 ? "swallow" : "pass"
        isLost = chunk.includes("COMMIT\0")
        return isLost ? "cut reply" : "pass"
      }
      expect(yield* tried(add(2))).toEqual(["ok", 1])
      yield* holds(1, 2)
      wire.cutAll()
    }).pipe(Effect.provide(pgAt(wire.url, { maxConnections: 4 })))
  }).pipe(Effect.scoped)
)

const asRole = Effect.fnUntraced(function* (privileges: string) {
  const { admin, url } = yield* database
  const role = fresh("role")
  yield* admin(`CREATE ROLE ${role} LOGIN PASSWORD 'secret'`, `GRANT ${privileges} ON items TO ${role}`)
  const wire = yield* proxy(Object.assign(new URL(url), { username: role, password: "secret" }).href)
  return { admin, wire }
})

it.live.each(["pg_control_system", "pg_current_xact_id", "pg_xact_status", "pg_postmaster_start_time"])(
  "without %s, only the proof is lost",
  (name) =>
    Effect.gen(function* () {
      const { admin, wire } = yield* asRole("ALL")
      yield* admin(`REVOKE EXECUTE ON FUNCTION ${name} FROM PUBLIC`)
      yield* Effect.gen(function* () {
        const items = yield* storeOf(itemTable)
        yield* withTransaction(items.insert({ id: 1, n: 0 }), { retry: false })
        wire.judge = when("COMMIT\0", "cut reply")
        const update = tried(run("UPDATE items SET n = n + 1"), { connectionTimeout: "5 seconds" })
        expect(yield* update).toEqual(["TransactionError/CommitUnknown", 1])
      }).pipe(Effect.provide(pgAt(wire.url)))
    }).pipe(Effect.scoped)
)

it.live("writes go on when functions are revoked under a running client, and a lock is Unsupported", () =>
  Effect.gen(function* () {
    const { admin, wire } = yield* asRole("ALL")
    yield* admin("REVOKE EXECUTE ON FUNCTION pg_advisory_xact_lock(bigint) FROM PUBLIC")
    yield* Effect.gen(function* () {
      const items = yield* storeOf(itemTable)
      yield* items.insert({ id: 1, n: 0 })
      yield* admin("REVOKE EXECUTE ON FUNCTION pg_current_xact_id FROM PUBLIC")
      yield* items.insert({ id: 2, n: 0 })
      expect(yield* items.count()).toBe(2)
      yield* ends(withTransaction(Transaction.lock("a")), "StorageError/Unsupported")
    }).pipe(Effect.provide(pgAt(wire.url)))
  }).pipe(Effect.scoped)
)

it.live("a role that may only insert repeats insertMany, also where a policy hides the rows", () =>
  Effect.gen(function* () {
    for (const isHidden of [false, true]) {
      const { admin, wire } = yield* asRole(isHidden ? "ALL" : "INSERT")
      if (isHidden)
        yield* admin(
          "ALTER TABLE items ENABLE ROW LEVEL SECURITY",
          "CREATE POLICY p ON items FOR INSERT WITH CHECK (true)"
        )
      yield* Effect.gen(function* () {
        const items = yield* storeOf(itemTable)
        for (let n = 0; n < 8; n++) {
          const rows = [2 * n, 2 * n + 1].map((id) => new Item({ id, n }))
          expect(yield* withTransaction(items.insertMany(rows), isHidden ? {} : { retry: false })).toEqual(rows)
        }
        yield* ends(items.insertMany([{ id: 0, n: 0 }]), "Duplicate/items_pkey")
      }).pipe(Effect.provide(pgAt(wire.url, { maxConnections: 1 })))
      expect(yield* admin("SELECT count(*)::int FROM items")).toEqual([[{ count: 16 }]])
    }
  }).pipe(Effect.scoped)
)

it.live("with the citus extension, RETURNING calls nothing volatile", () =>
  Effect.gen(function* () {
    const { admin, url } = yield* database
    yield* admin(
      "UPDATE pg_extension SET extname = 'citus' WHERE extname = 'plpgsql'",
      "SET allow_system_table_mods = on",
      "CREATE TABLE pg_catalog.pg_dist_partition (logicalrelid regclass, partkey text)",
      "CREATE FUNCTION column_to_column_name(regclass, text) RETURNS text RETURN $2",
      "ALTER TABLE items ADD at timestamp NOT NULL DEFAULT (now() AT TIME ZONE 'UTC')"
    )
    class Timed extends Model.Class<Timed>("Timed")({
      id: Schema.Int,
      n: Schema.Int,
      at: Model.GeneratedByDb(Schema.Date)
    }) {}
    const wire = yield* proxy(url)
    const returned: Array<string> = []
    wire.judge = (chunk) => (returned.push(...(chunk.toString().match(/RETURNING[^\0]*/g) ?? [])), "pass")
    yield* Effect.gen(function* () {
      const items = yield* storeOf(Table.make("items", Timed, { key: "id" }))
      expect(yield* tried(items.insert({ id: 1, n: 0 }))).toEqual(["ok", 1])
    }).pipe(Effect.provide(pgAt(wire.url)))
    expect(returned.map((text) => /pg_|now\(|clock_/.test(text))).toEqual([false])
  }).pipe(Effect.scoped)
)

it.live("errors are classed by their codes, in any language", () =>
  Effect.gen(function* () {
    const { admin, url } = yield* database
    // The server here may have no translations, so a trigger says what a German one would.
    yield* admin(
      `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
         RAISE 'doppelter Schlüsselwert verletzt Unique-Constraint »alt«' USING ERRCODE = '23505', CONSTRAINT = 'alt',
           DETAIL = 'Schlüssel »(id)=(1)« existiert bereits.'; END $$`,
      "CREATE TRIGGER refuse BEFORE INSERT ON items FOR EACH ROW EXECUTE FUNCTION refuse()"
    )
    yield* Effect.gen(function* () {
      yield* ends((yield* storeOf(itemTable)).insert({ id: 1, n: 0 }), "Duplicate/items_pkey")
      const attempts = (code: string) =>
        Effect.map(
          tried(run(`DO $$ BEGIN RAISE USING ERRCODE = '${code}'; END $$`), {
            retry: { schedule: Schedule.recurs(3) }
          }),
          ([, n]) => n
        )
      expect(yield* Effect.forEach(["40000", "53200", "57P03", "72000"], attempts)).toEqual([4, 4, 4, 4])
      expect(yield* Effect.forEach(["25P04", "53100", "53400", "57P04"], attempts)).toEqual([1, 1, 1, 1])
    }).pipe(Effect.provide(pgAt(url)))
  }).pipe(Effect.scoped)
)

it.live("a transaction that the server ends for its length is not run again", () =>
  Effect.gen(function* () {
    const { admin, url } = yield* database
    // Earlier versions have no such limit.
    if ((yield* admin("SELECT 1 FROM pg_settings WHERE name = 'transaction_timeout'"))[0]!.length === 0) return
    const gone = Effect.repeat(
      admin("SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND state = 'idle in transaction'"),
      { until: ([rows]) => rows!.length === 0 }
    )
    yield* Effect.gen(function* () {
      const write = (yield* storeOf(itemTable)).insert({ id: 1, n: 0 })
      const options = { settings: { transaction_timeout: "300ms" }, retry: { schedule: Schedule.recurs(2) } }
      expect([
        yield* tried(run("SELECT pg_sleep(9)::text"), options),
        yield* tried(Effect.all([gone, write]), options),
        yield* tried(Effect.all([write, gone]), options)
      ]).toEqual([
        ["SqlError/UnknownError", 1],
        ["StorageError/TimedOut", 1],
        ["TransactionError/CommitRejected", 1]
      ])
    }).pipe(Effect.provide(pgAt(url)))
  }).pipe(Effect.scoped)
)

it.live("an outbox appends and follows past connections that have turned read-only", () =>
  Effect.gen(function* () {
    const { url } = yield* database
    yield* Effect.gen(function* () {
      const { append, follow } = yield* numbers()
      const met = meeting(3)
      const demote = withTransaction(Effect.andThen(run("SET default_transaction_read_only = on"), met))
      yield* Effect.all([demote, demote, demote], together)
      yield* append(1)
      const sql = yield* SqlClient.SqlClient
      const follower = yield* follow({ handle: (n) => sql`INSERT INTO items VALUES (${n}, 0)` })
      yield* follower.caughtUp
      expect(yield* run("SELECT id FROM items")).toEqual([[{ id: 1 }]])
    }).pipe(Effect.scoped, Effect.provide(pgAt(url, { maxConnections: 3 })))
  }).pipe(Effect.scoped)
)
