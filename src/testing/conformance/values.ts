import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Model from "effect/schema/Model"
import * as Table from "../../repository/Table.ts"
import { type Case, create, ends, fresh, same, test } from "./kit.ts"

interface Sample {
  readonly schema: Schema.Codec<unknown, unknown>
  readonly column?: Table.ColumnOptions
  /** In ascending order, unless the column is json. */
  readonly values: ReadonlyArray<unknown>
  readonly refused?: ReadonlyArray<unknown>
}

const decimal = BigDecimal.fromStringUnsafe
const utc = DateTime.makeUnsafe

const samples: Record<string, Sample> = {
  text: {
    schema: Schema.String,
    values: ["", " ", '"', "$1 ? :a %s", "'); DROP TABLE x; --", "NULL", "\\", "{a,b}", "é", "\uFEFFx", "\u{1F600}"],
    refused: ["a\0b", "\uD800"]
  },
  "text of limited length": {
    schema: Schema.String,
    column: { length: 2 },
    values: ["ab", "\u{1F600}\u{1F600}"],
    refused: ["abc", "ab "]
  },
  int: { schema: Schema.Int, values: [-(2 ** 31), 0, 2 ** 31 - 1], refused: [2 ** 31] },
  "number as bigint": {
    schema: Schema.Int,
    column: { kind: "bigint" },
    values: [Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER]
  },
  bigint: {
    schema: Schema.BigInt,
    values: [-(2n ** 63n), 0n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n],
    refused: [2n ** 63n]
  },
  "bigint from a string": { schema: Schema.BigIntFromString, values: [9n, 2n ** 62n + 1n] },
  float: { schema: Schema.Number, values: [-1.7976931348623157e308, 5e-324, 0.1 + 0.2, 3, 2 ** 53 + 2, 1e21] },
  decimal: {
    schema: Schema.BigDecimal,
    values: [
      "-100",
      "-9.5",
      "-9.25",
      "-9",
      "-0.5",
      "0",
      "1e-20",
      "9",
      "9.25",
      "10",
      "12345678901234567890.0000000001",
      "12345678901234567890.0000000002",
      "1e30"
    ].map(decimal),
    refused: [decimal("1e-1001")]
  },
  "decimal with a scale": {
    schema: Schema.String,
    column: { kind: "decimal", precision: 4, scale: 2 },
    values: ["-1.50", "0.00", "99.99"],
    refused: ["1.005", "100", "x"]
  },
  boolean: { schema: Schema.Boolean, values: [false, true] },
  Date: {
    schema: Schema.Date,
    values: [
      "0001-01-01T00:00Z",
      "1883-11-18T12:00:00.001Z",
      "1969-12-31T23:59:59.999Z",
      "2026-03-08T02:30Z",
      "9999-12-31T23:59:59.999Z"
    ].map((text) => new Date(text)),
    refused: [new Date(Number.NaN), new Date("+010000-01-01")]
  },
  DateTime: { schema: Schema.DateTimeUtc, values: [utc(-1), utc("2026-10-25T01:30:00.123Z")] },
  "DateTime from a string": { schema: Schema.DateTimeUtcFromString, values: [utc(0), utc("2026-10-25T01:30:00.120Z")] },
  "DateTime from milliseconds": { schema: Schema.DateTimeUtcFromMillis, values: [utc("2026-10-25T01:30:00.123Z")] },
  date: { schema: Model.Date, values: [utc("0099-01-01"), utc("2024-02-29"), utc("9999-12-31")] },
  "date as text": {
    schema: Schema.String,
    column: { kind: "date" },
    values: ["2026-01-01"],
    refused: ["2026-02-30", "2026-01-01T10:00Z"]
  },
  uuid: {
    schema: Schema.String.check(Schema.isUUID()),
    values: ["0f8fad5b-d9cb-469f-a165-70867728950e", "7c9e6679-7425-40de-944b-e07fc1f90ae7"]
  },
  bytes: { schema: Schema.Uint8Array, values: [[], [0], [0, 39, 92], [255]].map((bytes) => new Uint8Array(bytes)) },
  Option: { schema: Schema.OptionFromNullOr(Schema.String), values: [Option.some(""), Option.none()] },
  "Option that is not encoded": { schema: Schema.Option(Schema.Int), values: [Option.some(0), Option.none()] },
  null: { schema: Schema.NullOr(Schema.Boolean), values: [false, null] },
  json: {
    schema: Schema.Json,
    values: [
      null,
      true,
      1.5,
      1e300,
      "",
      "null",
      '{"a":1}',
      "\\u0000",
      [],
      [[1], null],
      {},
      { snake_case: { camelCase: ["'", "\u{1F600}"] } }
    ],
    refused: [{ a: "\0" }, { "\uDC00": 1 }, Number.NaN]
  },
  "json with values that JSON lacks": {
    schema: Schema.NullOr(
      Schema.Struct({
        at: Schema.Date,
        total: Schema.BigInt,
        tags: Schema.Array(Schema.OptionFromNullOr(Schema.String))
      })
    ),
    values: [{ at: new Date(5), total: 2n ** 70n, tags: [Option.none(), Option.some("a")] }, null]
  }
}

const unbounded: Record<string, Sample> = {
  "floats that are not finite": { schema: Schema.Number, values: [-Infinity, Infinity, Number.NaN] },
  "decimals with many digits or trailing zeros": {
    schema: Schema.String,
    column: { kind: "decimal" },
    values: [`0.${"3".repeat(99)}`, "1.500", "9".repeat(99)]
  }
}

const roundTrip = ({ column = {}, refused = [], schema, values }: Sample) =>
  function* () {
    const table = Table.make(fresh("values"), Schema.Struct({ id: Schema.Int, value: schema }), {
      key: "id",
      columns: { value: column }
    })
    const store = yield* create(table)
    const rows = values.map((value, index) => ({ id: -index - 1, value }))
    for (const row of rows)
      same([yield* store.insert(row), yield* store.update(row), yield* store.get(row.id)], [row, row, row])
    yield* Effect.andThen(store.deleteWhere({}), store.insertMany(rows))
    same(yield* store.findMany({ orderBy: { id: "desc" } }), rows)
    for (const value of refused) yield* ends(store.insert({ id: 1, value }), "StorageError/InvalidValue")
    same([yield* store.count(), yield* Table.verify(table)], [rows.length, []])
    if (table.columns[1]!.kind === "json") return

    let after: string | undefined
    for (const row of rows) {
      for (const value of [row.value, { in: [row.value] }, { in: Array(100).fill(row.value) }])
        same(yield* store.findMany({ where: { value } }), [row])
      const page = yield* store.page({ orderBy: { value: "asc" }, limit: 1, after })
      same(page.items, [row])
      after = Option.getOrUndefined(page.next)
    }
  }

export const values: ReadonlyArray<Case> = [
  ...Object.entries(samples).map(([name, sample]) =>
    test(`${name} comes back exactly, and can be matched and paged`, roundTrip(sample))
  ),
  ...Object.entries(unbounded).map(([name, sample]) =>
    test(`${name} come back exactly`, roundTrip(sample), "unboundedNumbers")
  ),

  test("increments of bigints and decimals are exact", function* () {
    const Sum = Schema.Struct({
      id: Schema.Int,
      big: Schema.BigInt,
      money: Schema.BigDecimal,
      none: Schema.NullOr(Schema.Int)
    })
    const sums = yield* create(Table.make(fresh("sums"), Sum, { key: "id" }))
    yield* sums.insert({ id: 1, big: 2n ** 62n, money: decimal("12345678901234567890.1"), none: null })
    const sum = yield* sums.patch(1, {
      big: { increment: 1n },
      money: { increment: decimal("0.2") },
      none: { increment: 1 }
    })
    same(sum, { id: 1, big: 2n ** 62n + 1n, money: decimal("12345678901234567890.3"), none: null })
    yield* ends(sums.patch(1, { big: { increment: 2n ** 62n } }), "StorageError/InvalidValue")
  }),

  test("optional fields stay absent, and odd names stay names", function* () {
    const Odd = Schema.Struct({
      select: Schema.Int,
      a: Schema.optionalKey(Schema.Int),
      b: Schema.UndefinedOr(Schema.Array(Schema.Int))
    })
    const odd = yield* create(
      Table.make(fresh('o"d`d; --'), Odd, { key: "select", columns: { a: { name: 'a" ? $1 `' } } })
    )
    const rows = [
      { select: 1, b: undefined },
      { select: 2, a: 0, b: [1] }
    ]
    yield* odd.insertMany(rows)
    same([yield* odd.findMany(), yield* odd.count({ a: null })], [rows, 1])
  }),

  test("changing what went in or came out does not change what is stored", function* () {
    const Box = Schema.Struct({
      id: Schema.Int,
      bytes: Schema.Uint8Array,
      at: Schema.Date,
      list: Schema.mutable(Schema.Array(Schema.Int))
    })
    const boxes = yield* create(Table.make(fresh("boxes"), Box, { key: "id" }))
    const make = (): typeof Box.Type => ({ id: 1, bytes: new Uint8Array([1]), at: new Date(1), list: [1] })
    const input = make()
    for (const box of [input, yield* boxes.insert(input), yield* boxes.get(1)]) {
      box.bytes.fill(9)
      box.at.setTime(9)
      box.list.push(9)
    }
    same(yield* Effect.map(boxes.get(1), (box) => ({ ...box })), make())
  })
]
