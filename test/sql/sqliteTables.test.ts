/** Tables and views that a user's own migration made. */
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { SqliteClient } from "@effect/sql-sqlite-wasm"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { type Database, SqlDatabase, Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { ids, outcome, storeOf } from "../../src/testing/conformance/kit.ts"
import { loadWasmFromDisk } from "../support/wasm.ts"

loadWasmFromDisk()

type Body = () => Generator<Effect.Effect<unknown, unknown, SqlClient.SqlClient | Database>>

const node = DatabaseUrl.layer("sqlite::memory:")
const wasm: typeof node = Layer.orDie(Layer.provideMerge(SqlDatabase.layer, SqliteClient.layerMemory({})))
const run = (text: string) => SqlClient.SqlClient.use((sql) => sql.unsafe(text).values)

const events = (format?: Table.ColumnOptions["format"]) =>
  Table.make("events", Schema.Struct({ id: Schema.Int, at: Schema.Date, done: Schema.Boolean }), {
    key: "id",
    columns: { at: format === undefined ? {} : { format } }
  })

const start = 1735689600
const second = (n: number) => new Date((start + n) * 1000)
const ours = `strftime('%Y-%m-%dT%H:%M:%S.000000Z', ${start} + i, 'unixepoch')`
const newest = { orderBy: { at: "desc" }, limit: 3 } as const

const migrate = Effect.fnUntraced(function* (time = ours, options = "") {
  yield* run(`create table events (id integer primary key, at not null, done not null) ${options}`)
  yield* run("create index events_at on events (at)")
  yield* run("create index events_done on events (done)")
  yield* run(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
    INSERT INTO events SELECT i, ${time}, 1 FROM n`)
})

/** Collects the reads from now on whose plan passes every row of the table. */
const wholeReads = Effect.gen(function* () {
  const connection = yield* Effect.scoped((yield* SqlClient.SqlClient).reserve)
  const send = connection.executeValues.bind(connection)
  const found: Array<string> = []
  const executeValues: typeof send = (text, params) => {
    if (!/^SELECT .* FROM "events"/s.test(text)) return send(text, params)
    return Effect.flatMap(send(`EXPLAIN QUERY PLAN ${text}`, params), (plan) => {
      const steps = plan.map((step) => String(step[3]))
      const stopsEarly = / LIMIT \d+/.test(text) && !steps.includes("USE TEMP B-TREE FOR ORDER BY")
      if (!stopsEarly && steps.some((step) => step.startsWith("SCAN events"))) found.push(text)
      return send(text, params)
    })
  }
  Object.assign(connection, { executeValues })
  return found
})

describe("a large table", () => {
  const test = (name: string, body: Body) => it.effect(name, () => Effect.provide(Effect.gen(body), node))

  for (const [name, format, time, options] of [
    ["our spelling", undefined, ours, ""],
    ["SQLite's spelling", "sqlite", `datetime(${start} + i, 'unixepoch')`, ""],
    ["seconds", "seconds", `${start} + i`, ""],
    ["our spelling, without row ids", undefined, ours, "without rowid"]
  ] as const) {
    test(`with times in ${name} is not read whole again after a write`, function* () {
      yield* migrate(time, options)
      const reads = yield* wholeReads
      const store = yield* storeOf(events(format))
      yield* store.findMany(newest)
      yield* store.count({ done: false })
      expect(reads.splice(0)).toHaveLength(2)

      yield* store.insert({ id: 3001, at: second(3001), done: false })
      expect(ids(yield* store.findMany(newest))).toEqual([3001, 3000, 2999])
      yield* withTransaction(store.patch(7, { at: second(5000) }))
      expect(ids(yield* withTransaction(store.findMany(newest)))).toEqual([7, 3001, 3000])
      yield* run(`INSERT INTO events SELECT i, ${time}, 1 FROM (SELECT 6000 AS i)`)
      yield* run("UPDATE events SET id = 8000 WHERE id = 7 AND at = at")
      expect(ids(yield* store.findMany(newest))).toEqual([6000, 8000, 3001])
      expect(yield* store.count({ done: false })).toBe(1)
      expect(reads).toEqual([])
    })
  }

  const late = "'2025-01-01 10:00:00'"
  for (const [id, write] of [
    [3001, `INSERT INTO events VALUES (3001, ${late}, 1)`],
    [700, `UPDATE "Events" SET done = 1, [AT]=${late} WHERE id = 700`],
    [700, `UPDATE events SET (done, at) = (1, ${late}) WHERE id = 700`],
    [700, `INSERT OR REPLACE INTO events VALUES (700, ${late}, 1)`]
  ] as const) {
    for (const where of ["", " in a transaction"]) {
      test(`is sorted by meaning after ${write}${where}`, function* () {
        yield* migrate()
        const store = yield* storeOf(events())
        yield* store.findMany(newest)
        yield* where ? withTransaction(run(write)) : run(write)
        expect(ids(yield* store.findMany(newest))).toEqual([id, 3000, 2999])
      })
    }
  }

  it.effect("is sorted by meaning after another program adds rows, which alone are read", () =>
    Effect.gen(function* () {
      const folder = yield* Effect.acquireRelease(
        Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-transact-"))),
        (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
      )
      const file = join(folder, "events.db")
      const elsewhere = (text: string) => {
        const other = new DatabaseSync(file)
        other.exec(text)
        other.close()
      }
      yield* Effect.gen(function* () {
        yield* migrate()
        const reads = yield* wholeReads
        const store = yield* storeOf(events())
        yield* store.findMany(newest)
        elsewhere(`INSERT INTO events SELECT i, ${ours}, 1 FROM (SELECT 3001 AS i)`)
        expect([ids(yield* store.findMany(newest)), reads.length]).toEqual([[3001, 3000, 2999], 1])
        elsewhere(`INSERT INTO events VALUES (3002, ${late}, 1)`)
        elsewhere("INSERT INTO events SELECT id + 4000, at, done FROM events WHERE id < 500")
        expect(ids(yield* store.findMany(newest))).toEqual([3002, 3001, 3000])
      }).pipe(Effect.provide(DatabaseUrl.layer(`sqlite:${file}`)))
    })
  )
})

describe.each([
  ["Node", node],
  ["WebAssembly", wasm]
] as const)("a view with triggers in %s", (_, layer) => {
  const Person = Schema.Struct({ id: Schema.Int, name: Schema.String, score: Schema.Int })
  const people = Table.make("people", Person, { key: "id" })
  const stored = run("SELECT id, name, score FROM base ORDER BY id")
  const schema = [
    "CREATE TABLE base (id INTEGER PRIMARY KEY, name TEXT NOT NULL, score INTEGER NOT NULL)",
    "INSERT INTO base VALUES (1, 'A', 0), (2, 'B', 0), (3, 'C', 5)",
    "CREATE VIEW people AS SELECT * FROM base WHERE score >= 0",
    "CREATE TRIGGER i INSTEAD OF INSERT ON people BEGIN INSERT INTO base VALUES (new.id, upper(new.name), new.score); END",
    "CREATE TRIGGER u INSTEAD OF UPDATE ON people BEGIN UPDATE base SET name = upper(new.name), score = new.score WHERE id = old.id; END",
    "CREATE TRIGGER d INSTEAD OF DELETE ON people BEGIN DELETE FROM base WHERE id = old.id; END"
  ]
  const test = (name: string, body: Body) =>
    it.effect(name, () => Effect.provide(Effect.andThen(Effect.forEach(schema, run), Effect.gen(body)), layer))

  test("a delete tells whether the row was there", function* () {
    const store = yield* storeOf(people)
    yield* withTransaction(store.delete(1))
    expect(yield* outcome(store.delete(1))).toBe("NotFound")
    expect(yield* store.deleteWhere({ id: { gt: 0 } })).toBe(2)
    expect(yield* stored).toEqual([])
  })

  test("updateWhere counts the rows that matched", function* () {
    const store = yield* storeOf(people)
    expect(yield* store.updateWhere({ score: 0 }, { name: "x" })).toBe(2)
    expect(yield* store.updateWhere({ name: "X" }, { score: { increment: 2 } })).toBe(2)
    expect(yield* store.updateWhere({ score: 0 }, { name: "y" })).toBe(0)
    expect((yield* stored).map(String)).toEqual(["1,X,2", "2,X,2", "3,C,5"])
  })

  test("a write returns what the trigger stored, or what was sent if the row has left the view", function* () {
    const store = yield* storeOf(people)
    expect(yield* store.insert({ id: 4, name: "d", score: 1 })).toEqual({ id: 4, name: "D", score: 1 })
    const more = [5, 6].map((id) => ({ id, name: "e", score: 0 }))
    expect(yield* store.insertMany(more)).toMatchObject([{ name: "E" }, { name: "E" }])
    expect(yield* store.patch(1, { name: "z" })).toEqual({ id: 1, name: "Z", score: 0 })
    expect(yield* store.update({ id: 2, name: "y", score: 1 })).toEqual({ id: 2, name: "Y", score: 1 })
    expect(yield* store.patch(3, { score: -1 })).toEqual({ id: 3, name: "C", score: -1 })
  })

  test("a write whose result cannot be known is refused before anything is written", function* () {
    class Numbered extends Model.Class<Numbered>("Numbered")({
      ...Person.fields,
      id: Model.GeneratedByDb(Schema.Int)
    }) {}
    const numbered = yield* storeOf(Table.make("people", Numbered, { key: "id" }))
    const store = yield* storeOf(people)
    expect(yield* outcome(numbered.insert({ name: "d", score: 1 }))).toBe("StorageError/Unsupported")
    expect(yield* outcome(store.upsert({ id: 9, name: "d", score: 1 }))).toBe("StorageError/Unsupported")
    expect(yield* stored).toHaveLength(3)
  })
})

it.effect("a table's ON CONFLICT REPLACE deletes no row", () =>
  Effect.gen(function* () {
    yield* run("CREATE TABLE tags (id INTEGER PRIMARY KEY, tenant INT, name TEXT, UNIQUE (name) ON CONFLICT REPLACE)")
    const model = Schema.Struct({ id: Schema.Int, tenant: Schema.Int, name: Schema.String })
    const tags = yield* storeOf(Table.make("tags", model, { key: "id", unique: { tags_name: ["name"] } }))
    const rows = yield* tags.insertMany([1, 2].map((id) => ({ id, tenant: id, name: `of ${id}` })))
    const ours = tags.within({ tenant: 2 })
    const name = "of 1"
    for (const write of [ours.insert({ id: 3, name }), ours.patch(2, { name }), ours.upsert({ id: 2, name })])
      expect(yield* outcome(write)).toMatch(/^Duplicate/)
    expect(yield* tags.findMany()).toEqual(rows)
  }).pipe(Effect.provide(node))
)
