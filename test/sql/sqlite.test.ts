import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { SqliteClient } from "@effect/sql-sqlite-wasm"
import { afterAll, describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, Layer, Schema } from "effect"
import { type Database, SqlDatabase, Table, Transaction, withTransaction } from "effect-transact"
import { dialects } from "effect-transact/backend"
import { Conformance, Faults } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { Migrator, SqlClient, SqlError } from "effect/sql"
import { bank, create, ends, holdOpen, storeOf } from "../../src/testing/conformance/kit.ts"
import { outboxCases } from "../outbox/cases.ts"
import { start } from "../support/process.ts"
import { suite } from "../support/suite.ts"
import { loadWasmFromDisk } from "../support/wasm.ts"
import { rawCases } from "./raw.ts"

suite("SQLite", DatabaseUrl.layer("sqlite::memory:"), [...Conformance.cases, ...rawCases, ...outboxCases])

const folder = mkdtempSync(join(tmpdir(), "effect-transact-"))
afterAll(() => rmSync(folder, { recursive: true }))
const file = (name: string) => `sqlite:${join(folder, name)}`

it.live("a busy database is a conflict that is retried, without stopping the process", () =>
  Effect.gen(function* () {
    const { add, holds, table } = yield* bank()
    const second = Effect.provideContext(yield* Layer.build(DatabaseUrl.layer(file("busy"))))
    const write = Effect.flatMap(storeOf(table), (store) => store.insert({ id: 2, balance: 0 }))
    const commit = yield* holdOpen(add(1))
    const waiting = yield* Effect.forkChild(second(withTransaction(Effect.andThen(write, Transaction.attempt))), {
      startImmediately: true
    })
    yield* ends(second(withTransaction(write, { retry: false })), "TransactionError/RetriesExhausted")
    yield* commit
    expect(yield* Fiber.join(waiting)).toBeGreaterThan(1)
    yield* holds(1, 2)
  }).pipe(Effect.scoped, Effect.provide(DatabaseUrl.layer(file("busy"))))
)

it.live("processes that share a file lose no update", () =>
  Effect.gen(function* () {
    const { balance, table } = yield* bank(0)
    const runs = [1, 2, 3].map(
      () => start(["test/sql/sqliteWorker.ts", table.name], { DATABASE_URL: file("shared") }).done
    )
    expect((yield* Effect.promise(() => Promise.all(runs))).map(({ code }) => code)).toEqual([0, 0, 0])
    expect(yield* balance(1)).toBe(600)
  }).pipe(Effect.provide(DatabaseUrl.layer(file("shared"))))
)

it.live("of several references, the broken one is named", () =>
  Effect.gen(function* () {
    const [one, two] = [yield* bank(0), yield* bank(0, 0)]
    const references = {
      to_one: { from: "a", to: one.table },
      to_two: { from: "b", to: two.table },
      to_two_again: { from: "c", to: two.table }
    } as const
    const links = yield* create(
      Table.make("links", Schema.Struct({ a: Schema.Int, b: Schema.Int, c: Schema.Int }), { key: "a", references })
    )
    yield* ends(links.insert({ a: 1, b: 9, c: 1 }), "BrokenReference/to_two")
    yield* links.insert({ a: 1, b: 1, c: 2 })
    yield* ends(links.patch(1, { c: 9 }), "BrokenReference/to_two_again")
    yield* ends(two.accounts.delete(2), "BrokenReference/to_two_again")
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)

it.live("a conflict in a read-only savepoint leaves the connection able to write", () =>
  Effect.gen(function* () {
    const { add, balance, holds } = yield* bank(0)
    const body = Effect.andThen(withTransaction(balance(1), { readOnly: true }), add(2))
    yield* Faults.conflict({ at: "statement" })(withTransaction(body))
    yield* holds(1, 2)
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)

it.live("ON DELETE RESTRICT, SafeIntegers and a parameter that cannot be bound are understood", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const { accounts, balance, table } = yield* bank(5)
    yield* sql`CREATE TABLE kept (id INTEGER REFERENCES ${sql(table.name)} ON DELETE RESTRICT)`
    yield* sql`INSERT INTO kept VALUES (1)`
    expect((yield* Effect.flip(accounts.delete(1)))._tag).toBe("BrokenReference")
    expect(yield* Effect.provideService(balance(1), SqlClient.SafeIntegers, true)).toBe(5)
    const odd = accounts.custom("odd", { Result: Schema.Struct({}), sql: (sql) => sql`SELECT ${1}, ${{} as never}` })
    yield* ends(odd(), "StorageError/InvalidValue")
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)

it.each([undefined, null, 7, "text", { code: 19 }, { code: {}, message: 5, errcode: 1n }, { message: null }])(
  "an error whose cause is %o is diagnosed",
  (cause) => {
    const error = new SqlError.SqlError({ reason: new SqlError.UnknownError({ cause }) })
    expect(dialects.sqlite.diagnose(error).reason).toBe("Rejected")
  }
)

loadWasmFromDisk()

const run = (...texts: ReadonlyArray<string>) =>
  SqlClient.SqlClient.use((sql) => Effect.forEach(texts, (text) => sql.unsafe(text), { discard: true }))
const valueOf = (text: string) =>
  SqlClient.SqlClient.use((sql) => Effect.map(sql.unsafe(text).values, (rows) => rows[0]![0]))
const family = run(
  "CREATE TABLE parents (id INTEGER PRIMARY KEY)",
  "CREATE TABLE children (parent INTEGER REFERENCES Parents ON DELETE CASCADE)",
  "INSERT INTO parents VALUES (1)",
  "INSERT INTO children VALUES (1)"
)
const rebuild = run(
  "CREATE TABLE new_parents (id INTEGER PRIMARY KEY, name TEXT)",
  "INSERT INTO new_parents (id) SELECT id FROM parents",
  'DROP TABLE IF EXISTS main."PARENTS"',
  "ALTER TABLE new_parents RENAME TO [parents]"
)
const children = valueOf("SELECT count(*) FROM children")
const checksOff = run("PRAGMA foreign_keys = OFF")
/** The messages of an effect's failure and of what caused it. */
const complaint = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.sandbox(effect).pipe(Effect.flip), Cause.pretty)

describe.each([
  ["sqlite-node", DatabaseUrl.layer("sqlite::memory:")],
  ["sqlite-wasm", Layer.provideMerge(SqlDatabase.layer, SqliteClient.layerMemory({}))]
] as const)("the connection's settings on %s", (_, database) => {
  const test = (
    name: string,
    body: () => Generator<Effect.Effect<unknown, unknown, Database | SqlClient.SqlClient>, void, never>
  ) =>
    it.live(name, () =>
      Effect.provide(
        Effect.andThen(family, Effect.gen(body)),
        Layer.orDie<Database | SqlClient.SqlClient, unknown, never>(database)
      )
    )

  test("foreign keys are on for a store's first write", function* () {
    const store = yield* storeOf(Table.make("children", Schema.Struct({ parent: Schema.Int }), { key: "parent" }))
    expect(yield* complaint(store.insert({ parent: 9 }))).toMatch("FOREIGN KEY")
  })

  test("a rebuild with foreign keys off keeps the children, also under a layer built meanwhile", function* () {
    yield* checksOff
    yield* Effect.provide(withTransaction(rebuild), SqlDatabase.layer)
    expect([yield* children, yield* valueOf("PRAGMA foreign_keys")]).toEqual([1, 0])
  })

  test("a pragma that SQLite would ignore is refused, however it is spelled", function* () {
    const sql = yield* SqlClient.SqlClient
    for (const text of [
      "PRAGMA foreign_keys = OFF",
      "pragma/* ; */main.'FOREIGN_KEYS'(0);",
      '-- why\nPRAGMA "foreign_keys"="no"',
      "SELECT ';'; PRAGMA foreign_keys=false"
    ]) {
      const work = withTransaction(Effect.andThen(run(text), rebuild))
      expect(yield* complaint(work)).toMatch("before withTransaction")
      expect(yield* complaint(sql.withTransaction(work))).toMatch("before withTransaction")
    }
    expect(yield* children).toBe(1)
  })

  test("a pragma that changes nothing, or is only mentioned, is let through", function* () {
    yield* withTransaction(
      run("PRAGMA foreign_keys", "PRAGMA foreign_keys = ON", "SELECT '; PRAGMA foreign_keys = OFF; COMMIT'")
    )
    yield* checksOff
    yield* withTransaction(Effect.andThen(checksOff, rebuild))
    expect(yield* children).toBe(1)
  })

  test("Migrator rebuilds a table only with the checks switched off around it", function* () {
    const loader = Migrator.fromRecord({ "1_rebuild": Effect.andThen(checksOff, rebuild) })
    const migrate = withTransaction(Migrator.make({})({ loader }))
    expect(yield* complaint(migrate)).toMatch("before withTransaction")
    yield* checksOff
    expect(yield* migrate).toEqual([[1, "rebuild"]])
    expect(yield* children).toBe(1)
  })

  test("a script may make a trigger, but may not commit", function* () {
    const trigger = "CREATE TRIGGER t AFTER INSERT ON parents BEGIN SELECT CASE WHEN 1 THEN 2 END; SELECT 1; END;"
    expect(yield* complaint(withTransaction(run(`DELETE FROM children; ${trigger} END`)))).toMatch("split its work")
    yield* withTransaction(run(trigger))
    expect(yield* children).toBe(1)
  })

  test("a busy_timeout that was set after the first transaction stays", function* () {
    yield* withTransaction(children)
    yield* run("PRAGMA busy_timeout = 1234")
    yield* withTransaction(children)
    expect(yield* valueOf("PRAGMA busy_timeout")).toBe(1234)
  })

  test("the user's query_only outlasts every kind of transaction", function* () {
    const sql = yield* SqlClient.SqlClient
    const reading = withTransaction(children, { readOnly: true })
    const failing = withTransaction(Effect.andThen(children, Effect.fail("no")), { readOnly: true })
    yield* run("PRAGMA query_only = ON")
    for (const work of [reading, failing, withTransaction(children), sql.withTransaction(reading)]) {
      yield* Effect.exit<unknown, unknown, Database | SqlClient.SqlClient>(work)
      expect(yield* valueOf("PRAGMA query_only")).toBe(1)
    }
  })

  test("a read-only transaction cannot be made to write", function* () {
    const readOnly = withTransaction({ readOnly: true })
    const write = run("DELETE FROM children")
    expect(yield* complaint(readOnly(Effect.andThen(run("PRAGMA query_only = 0"), write)))).toMatch("drop readOnly")
    expect(yield* complaint(readOnly(Effect.andThen(readOnly(children), write)))).toMatch(/read-?only/)
    expect([yield* children, yield* valueOf("PRAGMA query_only")]).toEqual([1, 0])
  })

  test("a transaction that the user began by hand is not rolled back", function* () {
    yield* run("BEGIN", "INSERT INTO children VALUES (1)")
    expect(yield* complaint(withTransaction(children))).toMatch("within a transaction")
    yield* run("COMMIT")
    expect([yield* children, yield* withTransaction(valueOf("PRAGMA foreign_keys"))]).toEqual([2, 1])
  })
})

it.live("on sqlite-wasm, a rebuild that counted on a pragma from before the first layer is not committed", () =>
  Effect.gen(function* () {
    yield* Effect.andThen(family, checksOff)
    const work = Effect.provide(withTransaction(rebuild), SqlDatabase.layer)
    expect(yield* complaint(work)).toMatch('cascades to "children"')
    expect(yield* children).toBe(1)
    yield* Effect.andThen(checksOff, work)
    expect(yield* children).toBe(1)
  }).pipe(Effect.provide(SqliteClient.layerMemory({})))
)

it.live("on sqlite-wasm, Migrator has the driver's default before the first transaction, which has the checks", () =>
  Effect.gen(function* () {
    yield* family
    yield* Migrator.make({})({ loader: Migrator.fromRecord({ "1_rebuild": Effect.andThen(checksOff, rebuild) }) })
    expect([yield* children, yield* withTransaction(valueOf("PRAGMA foreign_keys"))]).toEqual([1, 1])
  }).pipe(Effect.provide(Layer.provideMerge(SqlDatabase.layer, SqliteClient.layerMemory({}))))
)

it.effect("a table in an attached database has its indexes, references and typed errors", () =>
  Effect.gen(function* () {
    yield* SqlClient.SqlClient.use((sql) => sql`ATTACH ':memory:' AS archive`)
    const model = Schema.Struct({ id: Schema.Int, parent: Schema.Int })
    const table = Table.make("archive.nodes", model, {
      key: "id",
      references: { nodes_parent: { from: "parent", to: "self" } },
      indexes: { nodes_children: "parent" }
    })
    const store = yield* create(table)
    expect(yield* Table.verify(table)).toEqual([])
    yield* store.insert({ id: 1, parent: 1 })
    yield* ends(store.insert({ id: 1, parent: 1 }), "Duplicate/nodes_pkey")
    yield* ends(store.insert({ id: 2, parent: 9 }), "BrokenReference/nodes_parent")
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)
