/** The same queries over the same random rows, in memory and on PostgreSQL. */
import { expect, layer } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Layer, Random, Schema } from "effect"
import { type Database, MemoryDatabase, Table } from "effect-transact"
import { MemorySql } from "effect-transact/testing"
import { SqlClient, type Statement } from "effect/sql"
import { create } from "../../../src/testing/conformance/kit.ts"
import { pg } from "../../support/databases.ts"
import { seedCount } from "../../support/long.ts"

const dates = ["0001-01-01", "1883-11-18T12:00:00.001Z", "1969-12-31T23:59:59.999Z", "2026-03-08T02:30Z", "9999-12-31"]
const texts = ["", " ", '"', "'); --", "NULL", "\\", "{a,b}", "é", "É", "a", "B", "\uFEFFx", "\u{1F600}", "a\nb"]
const uuids = ["0f8fad5b-d9cb-469f-a165-70867728950e", "7c9e6679-7425-40de-944b-e07fc1f90ae7"]
const bytes = [[], [0], [0, 39, 92], [255]].map((list) => new Uint8Array(list))

interface Sample {
  readonly schema: Schema.Codec<unknown, unknown>
  readonly values: ReadonlyArray<unknown>
  readonly column?: Table.ColumnOptions
}

const list = ({ column, schema, values }: Sample): Sample => ({
  schema: Schema.Array(Schema.NullOr(schema)),
  values: [[], values, [null, values[0]]],
  column: { ...column, array: true }
})

const scalars = {
  text: { schema: Schema.String, values: texts },
  short: { schema: Schema.String, values: ["ab", "\u{1F600}"], column: { length: 2 } },
  blind: { schema: Schema.String, values: ["a", "b", "C"], column: { format: "citext" } },
  int: { schema: Schema.Int, values: [-(2 ** 31), 0, 7, 2 ** 31 - 1] },
  big: { schema: Schema.BigInt, values: [-(2n ** 63n), 0n, 2n ** 53n + 1n] },
  float: { schema: Schema.Number, values: [-Infinity, 5e-324, -0, 0.1 + 0.2, 1e21, Number.NaN] },
  decimal: { schema: Schema.BigDecimal, values: ["-9.25", "0", "1e-20", "1e30"].map(BigDecimal.fromStringUnsafe) },
  money: { schema: Schema.String, values: ["-1.5", "0.00", "99.99"], column: { kind: "decimal", scale: 2 } },
  flag: { schema: Schema.Boolean, values: [false, true] },
  at: { schema: Schema.Date, values: dates.map((text) => new Date(text)) },
  utc: { schema: Schema.DateTimeUtc, values: dates.map((text) => DateTime.makeUnsafe(text)) },
  day: { schema: Schema.String, values: ["0099-01-01", "2024-02-29"], column: { kind: "date" } },
  uuid: { schema: Schema.String.check(Schema.isUUID()), values: uuids },
  bytes: { schema: Schema.Uint8Array, values: bytes }
} satisfies Record<string, Sample>

const samples: Record<string, Sample> = {
  ...scalars,
  json: { schema: Schema.Json, values: [true, 1.5, "", "null", '{"a":1}', [[1], null], { b: { snake_case: texts } }] },
  ...Object.fromEntries(
    (["text", "int", "big", "float", "flag", "at", "uuid", "bytes", "money"] as const).map((name) => [
      `${name}_list`,
      list(scalars[name])
    ])
  )
}

const fields = Object.fromEntries(Object.entries(samples).map(([name, { schema }]) => [name, Schema.NullOr(schema)]))
const Owner = Schema.Struct({ id: Schema.Int, name: Schema.String })
const Thing = Schema.Struct({ id: Schema.Int, ownerId: Schema.NullOr(Schema.Int), ...fields })
const owners = Table.make("owners", Owner, { key: "id", unique: { name: { fields: "name", ignoreCase: true } } })
const things = Table.make("shop.things", Thing, {
  key: "id",
  columns: {
    ownerId: { name: "Owner" },
    ...Object.fromEntries(Object.entries(samples).map(([name, { column = {} }]) => [name, column]))
  }
})

type Query = readonly [Table.Model, (sql: SqlClient.SqlClient) => Statement.Statement<unknown>]

type Draw = <A>(values: ReadonlyArray<A>) => A

const Text = Schema.NullOr(Schema.String)
const raw = (
  Result: Record<string, Schema.Codec<unknown, unknown>>,
  text: string,
  ...params: Array<unknown>
): Query => [Schema.Struct(Result), (sql) => sql.unsafe(text, params)]

const overRows = (pick: Draw): ReadonlyArray<Query> => [
  ...Object.entries(Thing.fields).map(([name, schema]): Query => [
    Schema.Struct({ [name]: schema }),
    (sql) => sql`SELECT * /* ${sql(name)} */ FROM shop.things ORDER BY id`
  ]),
  raw({ row: Schema.Json }, "SELECT to_jsonb(t) AS row FROM shop.things t ORDER BY id"),
  raw(
    { name: Schema.String, lower: Schema.String, things: Schema.Int, total: Text, mean: Text, ids: Schema.Json },
    `SELECT o.name, lower(o.name), count(t.id) AS things, sum(t.money) AS total, avg(t.big) AS mean, array_agg(t.id ORDER BY t.id) AS ids
     FROM owners o LEFT JOIN shop.things t ON t."Owner" = o.id GROUP BY o.id ORDER BY o.name`
  ),
  raw(
    { month: Schema.NullOr(Schema.Date), n: Schema.BigInt },
    "SELECT date_trunc('month', at) AS month, count(*) AS n FROM shop.things GROUP BY 1 ORDER BY 1"
  ),
  raw(
    { n: Schema.Int, name: Text },
    "WITH RECURSIVE s(n) AS (VALUES (0) UNION ALL SELECT n + 1 FROM s WHERE n < $1) SELECT n, name FROM s LEFT JOIN owners ON id = n ORDER BY n",
    pick([2, 7])
  ),
  ...Object.entries<Sample>(scalars).flatMap(([name, { values }]): ReadonlyArray<Query> => {
    const [value, some, [is, join]] = [
      pick(values),
      [pick(values), pick(values)],
      pick([
        ["=", "JOIN"],
        ["<", "LEFT JOIN"],
        [">=", "FULL JOIN"]
      ])
    ]
    return [
      raw(
        { value: fields[name]!, n: Schema.Int, owners: Text },
        `SELECT t."${name}" AS value, count(*) AS n, string_agg(o.name, ',' ORDER BY o.name) AS owners
         FROM shop.things t ${join} owners o ON o.id = t."Owner" GROUP BY 1 ORDER BY 1`
      ),
      raw(
        { id: Schema.Int, rank: Schema.Int, before: Text, running: Text },
        `SELECT id, rank() OVER (ORDER BY "${name}" DESC), lag("${name}"::text) OVER w AS before, sum(decimal) OVER w AS running
         FROM shop.things WINDOW w AS (PARTITION BY "Owner" ORDER BY "${name}", id) ORDER BY id`
      ),
      [
        Schema.Struct({ id: Schema.Int }),
        (sql) =>
          sql`SELECT id FROM shop.things WHERE ${sql(name)} ${sql.literal(is!)} ${value} OR ${sql.in(name, some)} ORDER BY id`
      ],
      raw({ id: Schema.Int }, `SELECT id FROM shop.things WHERE "${name}" = ANY($1) ORDER BY id`, some)
    ]
  })
]

const expressions = [
  ["1", "1::int2", "1::int8", "1.50", "0.1::real", "'NaN'::numeric", "'-Infinity'::float8", "true", "NULL", "'a'"],
  ["'a'::char(3)", "'1'::json", `'"a"'::jsonb`, "'null'::jsonb", "'\\xff'::bytea", "'10.0.0.1/8'::inet", "''::name"],
  ["'2024-02-29'::date", "'infinity'::date", "'12:00:01.5'::time", "'1 year -2 days 03:00'::interval"],
  ["'1999-01-01 00:00:00.0005'::timestamp", "'2001-01-01 00:00:00.0005+02'::timestamptz", "'infinity'::timestamp"],
  ["ARRAY[1, NULL]", "ARRAY[1::int8]", "ARRAY[1.50]", "ARRAY['a b', NULL, 'NULL']", "ARRAY[[1], [2]]", "'{}'::int[]"],
  ["ARRAY['2024-02-29'::date]", "ARRAY['2024-02-29 01:00+00'::timestamptz]", `ARRAY['{"a": 1}'::jsonb]`]
].flat()
const mistakes = [
  ["1 / 0", "'x'::int", "2147483647 + 1", "nope", "nope()", "1 + 'a'::text", "(SELECT 1 FROM nope)", "1 1", "$1"],
  ["(VALUES (1), (2))", "(SELECT name FROM owners GROUP BY 1 + id)", "(SELECT id FROM owners a, owners b)", "'\0'"]
].flat()
const results = [
  Text,
  Schema.Int,
  Schema.Number,
  Schema.BigInt,
  Schema.Boolean,
  Schema.Date,
  Schema.Json,
  Schema.Uint8Array
]
const parameters = [
  [1, -0, 2 ** 31, 2 ** 53, 1.5, Number.NaN, 1n, 2n ** 63n],
  ["a", "a\0", true, null, undefined, new Date(5), bytes[2]],
  [[], ["a", null], [1, 2], [1, 1.5], [1, "a"], [[1]], [new Date(5)]],
  [{ a: 1 }, { months: 1, days: 2, microseconds: 3n }]
].flat()

const overValues: ReadonlyArray<Query> = [
  ...expressions.flatMap((text) => results.map((value) => raw({ value }, `SELECT ${text} AS value`))),
  ...mistakes.map((text) => raw({ value: Text }, `SELECT ${text} AS value`)),
  ...parameters.flatMap((param) => [
    raw({ type: Text }, "SELECT pg_typeof(coalesce($1, NULL))::text AS type", param),
    raw({ value: Text }, "SELECT $1::text AS value", param)
  ]),
  raw({ id: Schema.Int }, "SELEC id FROM owners"),
  raw({ id: Schema.Int }, "SELECT 1 AS id; SELECT 2"),
  raw({ id: Schema.Int }, "SELECT 1 AS other"),
  [Schema.Struct({ value: Schema.Json }), (sql) => sql`SELECT ${(sql as any).json({ a: ["b"] })} -> 'a' AS value`]
]

const play = Effect.fnUntraced(function* (seed: number, queries: (pick: Draw) => ReadonlyArray<Query>) {
  const random = yield* Random.withSeed(Random.Random, seed)
  const pick = <A>(values: ReadonlyArray<A>): A => values[Math.floor(random.nextDoubleUnsafe() * values.length)]!
  const [ownerStore, thingStore] = [yield* create(owners), yield* create(things)]
  yield* Effect.all([ownerStore.deleteWhere({}), thingStore.deleteWhere({})])
  yield* ownerStore.insertMany(["Émile", "ada", "Bo", "cy"].map((name, id) => ({ id, name })))
  yield* thingStore.insertMany(
    Array.from({ length: 25 }, (_, id) => ({
      id,
      ownerId: pick([null, 0, 1, 2, 9]),
      ...Object.fromEntries(Object.entries(samples).map(([name, { values }]) => [name, pick([null, ...values])]))
    }))
  )
  yield* thingStore.updateWhere(
    { id: { lt: 5 }, money: { ne: null } } as never,
    { money: { increment: "1.10" } } as never
  )
  return yield* Effect.forEach(queries(pick), ([Result, statement]) => {
    let text: unknown
    const query = thingStore.custom("query", {
      Result,
      sql: (sql) => {
        text = statement(sql).compile()[0]
        return statement(sql)
      }
    })
    return Effect.match(query(), {
      onSuccess: (rows) => ({ text, rows }),
      onFailure: (error) => ({
        text,
        failure: "reason" in error ? error.reason._tag : error._tag,
        code: /SQLSTATE \w+/.exec(error.message)?.[0]
      })
    })
  })
})

const prepared = Layer.effectDiscard(
  SqlClient.SqlClient.use((sql) => Effect.all([sql`CREATE SCHEMA shop`, sql`CREATE EXTENSION citext`]))
)
const server = Layer.provideMerge(
  prepared,
  pg({ startupParameters: { TimeZone: "UTC", DateStyle: "ISO", IntervalStyle: "postgres" } })
)
const memory: Layer.Layer<Database> = Layer.merge(MemoryDatabase.layer, MemorySql.layer)

const seeds = Array.from({ length: seedCount("MEMORY_SQL_SEEDS", { short: 2, long: 40 }) }, (_, at) => at + 1)

const compare = Effect.fnUntraced(function* (seed: number, queries: (pick: Draw) => ReadonlyArray<Query>) {
  const expected = yield* play(seed, queries)
  const actual = yield* Effect.provide(play(seed, queries), memory, { local: true })
  expected.forEach((outcome, at) => expect.soft(actual[at], `query ${at}`).toStrictEqual(outcome))
  return expected.filter((outcome) => "failure" in outcome)
})

layer(server)("as on a server", (it) => {
  for (const seed of seeds) {
    it.effect(`joins, groups and windows over every kind of column, seed ${seed}`, () =>
      // Only a list of values of a type that the driver cannot bind may fail on both.
      Effect.map(compare(seed, overRows), (failed) =>
        expect(failed.filter(({ text }) => !String(text).includes("ANY("))).toEqual([])
      )
    )
  }

  it.effect("the types of results and parameters, and the kinds of error", () =>
    Effect.map(
      compare(1, () => overValues),
      (failed) => expect(failed.length).toBeGreaterThan(mistakes.length)
    )
  )
})
