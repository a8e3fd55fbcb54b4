import { SqliteClient } from "@effect/sql-sqlite-wasm"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { type Database, SqlDatabase, Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { adapt } from "../../src/engines/sqlite/adapt.ts"
import { sqlite } from "../../src/engines/sqlite/index.ts"
import { WatchedConnection } from "../../src/engines/sqlite/server.ts"
import { compile } from "../../src/sql/statements/compile.ts"
import type { ColumnOptions } from "../../src/table/Field.ts"
import { storeOf } from "../../src/testing/conformance/kit.ts"
import { loadWasmFromDisk } from "../support/wasm.ts"
import { checkLaws, type Sample } from "./laws.ts"

loadWasmFromDisk()

const node = DatabaseUrl.layer("sqlite::memory:")
const wasm: typeof node = Layer.orDie(Layer.provideMerge(SqlDatabase.layer, SqliteClient.layerMemory({})))

const texts = (...values: Array<string>) => values.map((value) => `'${value}'`)
const times = (format: ColumnOptions["format"], type: string, literals: Array<string>): Sample => ({
  type,
  schema: Schema.Date,
  options: format === undefined ? {} : { format },
  literals
})
const spellings = texts(
  "2025-01-01 10:00:00",
  "2025-01-01T09:30:00Z",
  "2025-01-02T01:00:00.5+14:00",
  "2024-12-31 23:45:00.000 -10:00",
  "2025-01-01 10:00:00.9999999",
  "2025-01-01T10:00:01.000000Z",
  "2025-01-01"
)

const samples: Record<string, Sample> = {
  "our own times": times(undefined, "TEXT", texts("1969-12-31T23:59:59.999000Z", "2025-01-01T10:00:00.123456Z")),
  "Rails and Django": times("sqlite", "datetime(6)", texts("2025-01-01 10:00:00", "2025-01-01 10:00:00.123456")),
  "three digits": times("sqlite milliseconds", "datetime", texts("2025-01-01 10:00:00.000", "2025-01-01 10:00:00.120")),
  toISOString: times("iso", "TEXT", texts("2025-01-01T10:00:00.000Z", "2025-01-01T10:00:00.001Z")),
  seconds: times("seconds", "bigint", ["-86401", "0", "1735725600", "1735725600.25"]),
  Prisma: times("milliseconds", "DATETIME", ["1735725600000", "1735725600001", "-1"]),
  "Julian days": times("julian", "REAL", ["julianday('2025-01-01 10:00:00.123')", "2460676.5", "2460676.123456789"]),
  "mixed texts": times("sqlite", "datetime", spellings),
  "mixed texts without a format": times(undefined, "TEXT", spellings),
  "numbers among texts": times("milliseconds", "DATETIME", [...spellings, "1735725600007"]),
  dates: {
    type: "date",
    schema: Schema.String,
    options: { kind: "date" },
    literals: texts("2025-01-01", "2025-01-02 00:00:00", "0099-01-03")
  },
  "dates in milliseconds": {
    type: "date",
    schema: Schema.Date,
    options: { kind: "date", format: "milliseconds" },
    literals: ["1735689600000", "0"]
  },
  "0 and 1": { type: "boolean", schema: Schema.Boolean, literals: ["0", "1"] },
  "t and f": { type: "boolean", schema: Schema.Boolean, options: { format: "t/f" }, literals: texts("t", "f") },
  "mixed booleans": {
    type: "boolean",
    schema: Schema.Boolean,
    options: { format: "true/false" },
    literals: ["'FALSE'", "-1"]
  },
  "decimals as numbers": {
    type: "NUMERIC(10,2)",
    schema: Schema.BigDecimal,
    options: { format: "number", precision: 10, scale: 2 },
    literals: ["0.99", "2", "-10.5", "10"]
  },
  "decimals as floats": {
    type: "REAL",
    schema: Schema.BigDecimal,
    options: { format: "number" },
    literals: ["0.1 + 0.2", "0.3", "1e21", "1e-7"]
  },
  "digits as booleans": { type: "TEXT", schema: Schema.Boolean, literals: texts("0", "1") },
  "decimals as text": {
    options: { scale: 3 },
    type: "TEXT",
    schema: Schema.BigDecimal,
    literals: texts("1.50", "10", "-2.0", "9.999")
  },
  json: { type: "json", schema: Schema.Unknown, literals: texts('{ "a": 1.0, "b": [ "\\u00e9" ] }', "[]", "7") },
  "case-blind text": {
    type: "TEXT COLLATE NOCASE",
    schema: Schema.String,
    literals: texts("a", "B", "c"),
    ownOrder: true
  }
}

const run = (text: string, params?: ReadonlyArray<unknown>) =>
  SqlClient.SqlClient.use((sql) => sql.unsafe(text, params).values)

const test = (name: string, body: () => Generator<Effect.Effect<unknown, unknown, SqlClient.SqlClient | Database>>) =>
  it.effect(name, () => Effect.provide(Effect.gen(body), node))

describe.each([
  ["Node", node],
  ["WebAssembly", wasm]
] as const)("the laws on SQLite in %s", (_, layer) => {
  for (const [name, sample] of Object.entries(samples))
    it.effect(name, () => Effect.provide(checkLaws({ exact: (column) => `quote(${column})` }, sample), layer))
})

const declare = <S extends Schema.Codec<unknown, unknown>>(v: S, options: ColumnOptions<unknown> = {}) =>
  Table.make("t", Schema.Struct({ id: Schema.Int, v: v as Schema.Codec<unknown, unknown> }), {
    key: "id",
    columns: { v: options }
  })

const nine = new Date("2025-01-01T09:00:00Z")

test("a row that arrives later in another spelling is compared by what it means", function* () {
  yield* run("CREATE TABLE t (id INTEGER PRIMARY KEY, v datetime NOT NULL DEFAULT CURRENT_TIMESTAMP)")
  const table = declare(Schema.Date)
  expect((yield* Table.verify(table))[0]?.message).toContain('format "sqlite"')
  const store = yield* storeOf(table)
  yield* run(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1500)
    INSERT INTO t SELECT i, '2025-01-01T09:30:00.000000Z' FROM n`)
  expect(yield* store.count({ v: { lt: nine } })).toBe(0)
  yield* run("UPDATE t SET v = '2025-01-01 10:00:00' WHERE id = 700")
  expect(yield* store.deleteWhere({ v: { lt: nine } })).toBe(0)
  expect((yield* store.findMany({ orderBy: { v: "desc" }, limit: 1 }))[0]?.id).toBe(700)
})

for (const [type, literal, schema, bound, cure] of [
  ["DATETIME", "1735725600000", Schema.Date, nine, '"milliseconds"'],
  ["boolean", "'maybe'", Schema.Boolean, false, '"t/f"'],
  ["INTEGER", "'n/a'", Schema.Int, 5, "Correct the row"]
] as const) {
  test(`${literal} in a ${type} column is refused with the cure, and kept`, function* () {
    yield* run(`CREATE TABLE t (id INTEGER PRIMARY KEY, v ${type} NOT NULL)`)
    yield* run(`INSERT INTO t VALUES (1, ${literal})`)
    const table = declare(schema)
    const store = yield* storeOf(table)
    const errors = [
      yield* Effect.flip(store.get(1)),
      yield* Effect.flip(store.deleteWhere({ v: { gt: bound } } as never))
    ]
    expect(errors).toMatchObject([{ reason: { _tag: "UndecodableRow" } }, { reason: { _tag: "UndecodableRow" } }])
    for (const { message } of [...errors, (yield* Table.verify(table))[0]!]) expect(message).toContain(cure)
    expect(yield* store.count()).toBe(1)
  })
}

test("a decimal that a float would round is refused", function* () {
  yield* run("CREATE TABLE t (id INTEGER PRIMARY KEY, v NUMERIC NOT NULL)")
  expect((yield* Table.verify(declare(Schema.String, { kind: "decimal" })))[0]?.message).toContain('format "number"')
  const store = yield* storeOf(declare(Schema.String, { kind: "decimal", format: "number" }))
  const error = yield* Effect.flip(store.insert({ id: 1, v: "0.12345678901234567891" }))
  expect(error).toMatchObject({ reason: { _tag: "InvalidValue" } })
})

test("an index serves a range in any spelling, and an order in the declared one", function* () {
  yield* run("CREATE TABLE t (id INTEGER PRIMARY KEY, v datetime NOT NULL)")
  yield* run("CREATE INDEX t_v ON t (v)")
  const table = declare(Schema.Date, { format: "sqlite" })
  const column = table.columns[1]!
  const where = { _tag: "Compare", column, is: ">", value: 0n } as const
  const operation = { _tag: "Select", table, where, orderBy: [{ column, descending: false }] } as const
  const plan = Effect.gen(function* () {
    const connection = yield* (yield* SqlClient.SqlClient).reserve
    const { params, text } = compile(
      sqlite.syntax,
      (yield* adapt(new WatchedConnection(connection), operation)!).operation
    )
    return (yield* connection.executeValues(`EXPLAIN QUERY PLAN ${text}`, params)).map((row) => row[3])
  }).pipe(Effect.scoped)
  yield* run("INSERT INTO t VALUES (1, '2025-01-01 10:00:00')")
  expect(yield* plan).toEqual([expect.stringMatching(/^SEARCH .* t_v/)])
  yield* run("INSERT INTO t VALUES (2, '2025-01-01T10:00:00+02:00')")
  expect(yield* plan).toEqual([expect.stringMatching(/^SEARCH .* t_v/), expect.stringContaining("ORDER BY")])
})

it("Table.make refuses a format that the kind does not have", () => {
  expect(() => declare(Schema.Boolean, { format: "seconds" })).toThrow('takes "t/f", "true/false"')
})

test("inspection reads what only a table's SQL and its rows tell", function* () {
  yield* run("CREATE TABLE Teams (Code TEXT PRIMARY KEY) WITHOUT ROWID, STRICT")
  yield* run(`CREATE TABLE users (
    id INTEGER PRIMARY KEY, -- a comment, with CHECK (
    "check" TEXT COLLATE NOCASE CONSTRAINT [one, check] UNIQUE DEFAULT 'it''s',
    team TEXT CONSTRAINT users_team REFERENCES teams ON DELETE CASCADE,
    seen DATETIME DEFAULT CURRENT_TIMESTAMP,
    admin boolean DEFAULT 'f',
    price NUMERIC(10,2),
    twice INT AS (id * 2),
    CONSTRAINT "cheap" CHECK (price < (1 + 2))
  )`)
  yield* run("CREATE UNIQUE INDEX users_lower ON users (lower(TEAM)) WHERE admin = 't'")
  yield* run("INSERT INTO users (seen, price) VALUES (1735725600000, 0.99)")
  const sql = yield* SqlClient.SqlClient
  const query = (text: string, params?: ReadonlyArray<unknown>) => sql.unsafe(text, params).values
  expect(yield* sqlite.catalog.listTables!(query, undefined)).toEqual(["Teams", "users"])
  expect((yield* sqlite.catalog.inspect(query, "Teams"))?.columns).toMatchObject([
    { generated: undefined, nullable: false }
  ])
  expect(yield* sqlite.catalog.inspect(query, "users")).toMatchObject({
    columns: [
      { generated: "by default", options: { kind: "bigint" } },
      { constant: "it's" },
      { hasDefault: false },
      { options: { kind: "timestamp", format: "milliseconds" } },
      { constant: "false", options: { kind: "boolean", format: "t/f" } },
      { options: { kind: "decimal", format: "number", precision: 10, scale: 2 } },
      { generated: "always" }
    ],
    indexes: [
      { role: "key", columns: ["id"] },
      { name: "one, check", columns: ["check"], ignoreCase: undefined },
      { name: "users_lower", columns: ["team"], ignoreCase: true, where: "admin = 't'" }
    ],
    references: [{ name: "users_team", target: "Teams", targetColumns: ["Code"], onDelete: "cascade" }],
    checks: [{ name: "cheap", text: "price < (1 + 2)" }]
  })
})
