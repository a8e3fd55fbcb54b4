import { expect, layer } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Table, withTransaction } from "effect-transact"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { postgres } from "../../src/engines/postgres/index.ts"
import { storeOf } from "../../src/testing/conformance/kit.ts"
import { pg } from "../support/databases.ts"
import { pglite } from "../support/pglite.ts"
import { checkLaws, type Sample } from "./laws.ts"

const run = (...statements: Array<string>) =>
  SqlClient.SqlClient.use((sql) => Effect.forEach(statements, (text) => sql.unsafe(text).values))

const sample = (type: string, schema: Sample["schema"], texts: Array<string>, rest?: Partial<Sample>): Sample => ({
  type,
  schema,
  literals: texts.map((text) => `'${text.replaceAll("'", "''")}'`),
  ...rest
})
const text = (type: string, ...texts: Array<string>) => sample(type, Schema.String, texts, { ownOrder: true })
const byText = (type: string, ...texts: Array<string>) =>
  sample(type, Schema.String, texts, { options: { format: "text" }, noKey: true })
const array = (type: string, item: Sample["schema"], texts: Array<string>, options?: Sample["options"]) =>
  sample(`${type}[]`, Schema.Array(Schema.NullOr(item)), ["{}", "{NULL}", ...texts], {
    options: { ...options, array: true }
  })

const times = [
  "1969-12-31 23:59:59.999999",
  "2025-03-09 02:30:00.123456",
  "2025-03-09 02:30:00.124",
  "2025-03-09 02:30:00.125999"
]
const Mood = Schema.Literals(["low", "medium", "high"])

const samples: ReadonlyArray<Sample> = [
  sample("smallint", Schema.Int, ["-32768", "0", "32767"]),
  sample("integer", Schema.BigInt, ["-1", "2147483647"]),
  sample("bigint", Schema.BigInt, ["9007199254740993", "9007199254740992"]),
  sample("real", Schema.Number, ["0.1", "16777216", "-1e-30"]),
  sample("double precision", Schema.Number, ["0.1", "0.30000000000000004", "Infinity"]),
  sample("numeric", Schema.BigDecimal, ["1.50", "10", "-0.000000000000000000001"]),
  sample("numeric(5, 2)", Schema.Number, ["0.1", "999.99"], { options: { kind: "decimal", precision: 5, scale: 2 } }),
  sample("money", Schema.BigDecimal, ["1234.5", "-0.01", "9"], { options: { scale: 2 } }),
  text("money", "1234.5", "-0.01", "9"),
  sample("char(4)", Schema.String, ["a", "a b", ""], { options: { length: 4 } }),
  sample("varchar(4)", Schema.String, ["a", "a ", "é"], { options: { length: 4 } }),
  text("text", "10.0.0.1/32", "é".repeat(24), "é".repeat(40), "NULL", '"\\', "a "),
  text("citext", "a", "B", "c"),
  text('text COLLATE "und-x-icu"', "a", "B", "é", "A"),
  sample("mood", Mood, ["low", "medium", "high"], { ownOrder: true }),
  sample("positive", Schema.Int, ["1", "20"]),
  text("inet", "10.0.0.1", "9.0.0.1/8", "::1", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff"),
  text("cidr", "10.0.0.1/32", "9.0.0.0/8"),
  text("macaddr", "08-00-2B-01-02-03", "08:00:2b:01:02:04"),
  text("interval", "1 mon", "-1 day 02:00:00.000001", "9 hours"),
  text("time", "10:00:00.123456", "24:00"),
  text("timetz", "10:00+02", "10:00-05"),
  text("tsvector", "a:1 b", "'it''s'"),
  text("bit(3)", "101", "001"),
  text("varbit", "1", "10"),
  text("int4range", "[1,5]", "empty", "(,3)"),
  text("tstzrange", "[2025-01-02 10:00:00.123456Z,)", "empty"),
  text("jsonb", '{"a": 1.0}', "[1]"),
  sample("uuid", Schema.String, ["A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", "00000000-0000-0000-0000-000000000000"]),
  sample("bytea", Schema.Uint8Array, ["\\x", "\\x00ff", "\\x5c"]),
  sample("boolean", Schema.Boolean, ["t", "f"]),
  sample("date", Schema.Date, ["0099-01-02", "2025-03-09"], { options: { kind: "date" } }),
  ...["timestamptz", "timestamp"].flatMap((type) => [
    sample(type, Schema.Date, times),
    sample(type, Schema.DateTimeUtcFromString, times),
    sample(type, Schema.Number, times, { options: { kind: "timestamp" } }),
    sample(type, Schema.String, [...times, "2025-03-09 02:30:00.123457"], { options: { kind: "timestamp" } }),
    sample(`${type}(0)`, Schema.Date, times.slice(0, 2))
  ]),
  ...["json", "jsonb"].map((type) => sample(type, Schema.Struct({ a: Schema.Number }), ['{ "a":  1.0 }', '{"a":2e1}'])),
  byText("json", '{ "a": 1 }', "[1]"),
  byText("xml", "<a/>", "<b>c</b>"),
  byText("point", "(1,2)", "(0.1,-3)"),
  byText("box", "(1,2),(0,0)", "(2,1),(0,0)"),
  byText("pair", "(1,a)", "(,)"),
  byText("feeling", "low", "high"),
  byText("integer[]", "{1,2}", "{}"),
  array("text", Schema.String, ['{"NULL","","a,b","{c}","\\"\\\\"," d ",é,"\n"}', "[0:1]={a,b}"]),
  array("varchar(5)", Schema.String, ["{a,b}"]),
  array("mood", Mood, ["{high,low}"]),
  array("inet", Schema.String, ["{10.0.0.1}"]),
  array("smallint", Schema.Int, ["{1,-2}"]),
  sample("integer[][]", Schema.Array(Schema.Array(Schema.Int)), ["{{1,2},{3,4}}"], { options: { array: true } }),
  array("bigint", Schema.BigInt, ["{9007199254740993}"]),
  array("bigint", Schema.Int, ["{9007199254740991}"], { kind: "bigint" }),
  array("float8", Schema.Number, ["{0.1,NaN,-Infinity,1e300}"]),
  array("numeric", Schema.BigDecimal, ["{1.5,0.000000000000000000001}"]),
  array("numeric", Schema.Number, ["{1.50}"], { kind: "decimal" }),
  array("boolean", Schema.Boolean, ["{t,f}"]),
  array("uuid", Schema.String, ["{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}"], { kind: "uuid" }),
  array("bytea", Schema.Uint8Array, ['{"\\\\x00ff","\\\\x"}']),
  array("date", Schema.Date, ["{2025-03-09}"], { kind: "date" }),
  array("timestamptz", Schema.Date, [`{${times}}`]),
  array("timestamp", Schema.DateTimeUtc, [`{${times}}`]),
  array("timestamptz", Schema.String, [`{${times}}`], { kind: "timestamp" }),
  array("jsonb", Schema.Struct({ a: Schema.String }), ['{"{\\"a\\": \\"}\\"}"}'])
]

const types = Layer.effectDiscard(
  run(
    "SET TimeZone = 'Asia/Kathmandu'",
    "CREATE TYPE mood AS ENUM ('low', 'medium', 'high')",
    "CREATE DOMAIN feeling AS mood",
    "CREATE DOMAIN positive AS smallint CHECK (VALUE > 0)",
    "CREATE TYPE pair AS (a int, b text)"
  )
)

const engine = { exact: (column: string) => `${column}::text` }

const named = (samples: ReadonlyArray<Sample>) => samples.map((sample) => [sample.type, sample] as const)

layer(Layer.provideMerge(types, pglite), { excludeTestServices: true })("PGlite", (it) => {
  const drivenApart = samples.filter(({ type }) => /\[\]|^(real|inet|money|json|timestamptz)$/.test(type))
  it.effect.each(named(drivenApart))("the five laws hold for %s", ([, sample]) => checkLaws(engine, sample))
})

layer(Layer.provideMerge(types, pg({ maxConnections: 1 })), { excludeTestServices: true })("PostgreSQL", (it) => {
  it.effect.each(named(samples))("the five laws hold for %s", ([, sample]) =>
    Effect.andThen(sample.type === "citext" ? run("CREATE EXTENSION citext") : Effect.void, checkLaws(engine, sample))
  )

  it.effect("verify and the call both say how to compare a type that has no equality", () =>
    Effect.gen(function* () {
      yield* run("CREATE TABLE places (id int PRIMARY KEY, at point NOT NULL)")
      const table = Table.make("places", Schema.Struct({ id: Schema.Int, at: Schema.String }), { key: "id" })
      const places = yield* storeOf(table)
      const queries = [
        { where: { at: "(1,2)" } },
        { where: { at: { in: ["(1,2)"] } } },
        { orderBy: { at: "asc" } }
      ] as const
      const errors = yield* Effect.forEach(queries, (query) => Effect.flip(places.findMany(query)))
      expect([...(yield* Table.verify(table)), ...errors].map(({ message }) => message)).toEqual(
        Array(4).fill(expect.stringContaining('{ format: "text" }'))
      )
    })
  )

  it.effect("verify and the insert both report a default that stores the local time without its zone", () =>
    Effect.gen(function* () {
      yield* run(
        "CREATE TABLE clocks (id int PRIMARY KEY, local timestamp NOT NULL DEFAULT now(), utc timestamp NOT NULL DEFAULT (now() AT TIME ZONE 'UTC'))"
      )
      const filled = Model.GeneratedByDb(Schema.Date)
      class Clock extends Model.Class<Clock>("Clock")({ id: Schema.Int, local: filled, utc: filled }) {}
      const table = Table.make("clocks", Clock, { key: "id" })
      const clocks = yield* storeOf(table)
      expect((yield* Table.verify(table)).map(({ name }) => name)).toEqual(["local"])
      expect((yield* Effect.flip(clocks.insert({ id: 1 }))).message).toMatch(/"local".*timestamptz/)
      class Optional extends Model.Class<Optional>("Optional")({
        id: Schema.Int,
        local: Model.Field({ select: Schema.Date, insert: Schema.optionalKey(Schema.Date) })
      }) {}
      const optional = yield* storeOf(Table.make("clocks", Optional, { key: "id" }))
      expect((yield* Effect.flip(optional.insert({ id: 1 }))).message).toMatch(/"local".*timestamptz/)
      yield* run("ALTER TABLE clocks ALTER local TYPE timestamptz")
      const { local, utc } = yield* clocks.insert({ id: 1 })
      expect([yield* Table.verify(table), local]).toEqual([[], utc])
    })
  )

  it.effect("an index serves a time that is compared at the millisecond", () =>
    Effect.gen(function* () {
      yield* run(
        "CREATE TABLE ticks (at timestamptz PRIMARY KEY)",
        "INSERT INTO ticks SELECT '2026-01-01Z'::timestamptz + n * interval '1.000001s' FROM generate_series(1, 20000) n",
        "ANALYZE ticks"
      )
      const ticks = yield* storeOf(Table.make("ticks", Schema.Struct({ at: Schema.Date }), { key: "at" }))
      const all = (yield* ticks.findMany()).map((row) => row.at)
      const scans = run("SELECT pg_stat_get_xact_numscans('ticks'::regclass)::int")
      yield* withTransaction(
        Effect.gen(function* () {
          const before = yield* scans
          yield* ticks.get(all[500]!)
          expect(yield* ticks.count({ at: { in: [all[1]!, all[19_000]!] } })).toBe(2)
          expect(yield* scans).toEqual(before)
        })
      )
      expect(yield* ticks.count({ at: { in: all } })).toBe(20_000)
    })
  )

  it.effect("the catalogue shows defaults, enums, and what each constraint covers", () =>
    Effect.gen(function* () {
      yield* run(
        "CREATE SCHEMA shop",
        "CREATE TABLE shop.teams (id serial PRIMARY KEY, slug text UNIQUE) ",
        "CREATE TABLE shop.events (id int) PARTITION BY RANGE (id)",
        "CREATE TABLE shop.early PARTITION OF shop.events DEFAULT",
        `CREATE TABLE shop.users (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, "Mail" varchar(9) DEFAULT 'o''k',
          age int DEFAULT -1 CONSTRAINT age CHECK (age < 200), moods mood[], team text REFERENCES shop.teams (slug) ON DELETE CASCADE)`,
        `CREATE UNIQUE INDEX mail ON shop.users (team, lower("Mail")) WHERE age IS NULL`
      )
      const sql = yield* SqlClient.SqlClient
      const query = (text: string, params?: ReadonlyArray<unknown>) => sql.unsafe(text, params).values
      expect(yield* postgres.catalog.listTables!(query, "shop")).toEqual(["shop.events", "shop.teams", "shop.users"])
      expect(yield* postgres.catalog.inspect(query, "shop.users")).toMatchObject({
        columns: [
          { generated: "always" },
          { constant: "o'k", options: { kind: "text", length: 9 } },
          { constant: "-1" },
          { labels: ["low", "medium", "high"], options: { kind: "text", array: true } },
          { hasDefault: false }
        ],
        indexes: [{ columns: ["team", "Mail"], ignoreCase: true, where: "(age IS NULL)" }, { role: "key" }],
        references: [{ target: "teams", targetSchema: "shop", targetColumns: ["slug"], onDelete: "cascade" }],
        checks: [{ name: "age", text: "(age < 200)" }]
      })
    })
  )

  it.effect("insertMany returns what the server made of its rows, and fails if a trigger drops one", () =>
    Effect.gen(function* () {
      yield* run(
        "CREATE TABLE cards (id int PRIMARY KEY, mac macaddr NOT NULL)",
        "CREATE FUNCTION shift() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN IF NEW.id = 0 THEN RETURN NULL; END IF; NEW.id := NEW.id + 10; RETURN NEW; END'",
        "CREATE TRIGGER shift BEFORE INSERT ON cards FOR EACH ROW EXECUTE FUNCTION shift()"
      )
      const cards = yield* storeOf(
        Table.make("cards", Schema.Struct({ id: Schema.Int, mac: Schema.String }), { key: "id" })
      )
      const insert = (...ids: Array<number>) => cards.insertMany(ids.map((id) => ({ id, mac: "08002B010203" })))
      expect(yield* insert(1, 2)).toEqual([11, 12].map((id) => ({ id, mac: "08:00:2b:01:02:03" })))
      expect((yield* Effect.flip(insert(3, 0))).message).toMatch(/trigger/)
      expect(yield* cards.count()).toBe(2)
    })
  )
})
