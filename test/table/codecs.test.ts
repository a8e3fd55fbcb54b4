import { execFileSync } from "node:child_process"
import { expect, it } from "@effect/vitest"
import { Schema } from "effect"
import { Model } from "effect/schema"
import type { Value } from "../../src/table/Column.ts"
import * as Table from "../../src/table/Table.ts"

const mapping = (model: Table.Model, key: string) => Table.mappingOf(Table.describe("t", model, { key } as never))
const decode = (model: Table.Model, cell: Value) => mapping(model, Object.keys(model.fields)[0]!).decode([cell])
const refusal = (_tag: string, field?: string) =>
  expect.objectContaining({ reason: expect.objectContaining(field ? { _tag, field } : { _tag }) })

it.each<[Schema.Codec<unknown, unknown>, unknown, Value, unknown, Value]>([
  [Schema.NonEmptyString, "a", "a", "", ""],
  [Schema.Natural, 1, 1, -1, -1],
  [Schema.NullOr(Schema.Int), null, null, 1.5, 1.5],
  [Schema.Literals(["a", "b"]), "a", "a", "c", "c"],
  [Schema.FiniteFromString, 12, "12", NaN, "twelve"],
  [Schema.Date.check(Schema.makeFilter((date) => date.getTime() > 0)), new Date(5), 5000n, new Date(0), 0n],
  [Schema.Struct({ n: Schema.Int }), { n: 1 }, '{"n":1}', { n: "1" }, '{"n":"1"}']
])("a field's checks hold on the way in and on the way out (%#)", (value, good, cell, bad, badCell) => {
  class Row extends Model.Class<Row>("Row")({ id: Schema.Int, value }) {}
  const { decode, encode } = mapping(Row, "id")
  expect(encode({ id: 1, value: good })).toEqual([1, cell])
  expect(decode([1, cell])).toStrictEqual(new Row({ id: 1, value: good }))
  expect(() => encode({ id: 1, value: bad })).toThrow(refusal("InvalidValue", "value"))
  expect(() => decode([1, badCell])).toThrow(refusal("UndecodableRow", "value"))
})

it("a rule on the whole model is checked for each row", () => {
  const struct = Schema.Struct({ id: Schema.Int }).check(Schema.makeFilter(({ id }) => id > 0))
  class Checked extends Schema.Class<Checked>("Checked")(struct) {}
  for (const model of [struct, Checked]) {
    expect(decode(model, 1)).toEqual({ id: 1 })
    expect(() => decode(model, 0)).toThrow(refusal("UndecodableRow"))
  }
})

it("a class's constructor runs, and a row that makes it throw is undecodable", () => {
  class Picky extends Schema.Class<Picky>("Picky")({ id: Schema.Int }) {
    readonly half = BigInt(this.id / 2)
  }
  expect(decode(Picky, 2)).toHaveProperty("half", 1n)
  expect(() => decode(Picky, 1)).toThrow(refusal("UndecodableRow"))
})

it("a check that throws refuses the value, whatever the union's other members say", () => {
  const positive = Schema.String.check(Schema.makeFilter((text) => BigInt(text) > 0n))
  const { decode, encode } = mapping(
    Schema.Struct({ limit: Schema.Union([positive, Schema.Literal("none")]) }),
    "limit"
  )
  expect([encode({ limit: "5" }), decode(["5"])]).toEqual([["5"], { limit: "5" }])
  expect(() => encode({ limit: "none" })).toThrow(refusal("InvalidValue"))
  expect(() => decode(["none"])).toThrow(refusal("UndecodableRow"))
})

it("a field's name is never code", () => {
  for (const name of ['"]: 0 }) }; throw 1; //', "a-b", "constructor", "__proto__"])
    expect(Object.entries(decode(Schema.Struct({ [name]: Schema.Int }), 1) as object)).toEqual([[name, 1]])
})

it.each([
  ["allowed", []],
  ["forbidden", ["--disallow-code-generation-from-strings"]]
])("rows are written, refused and read alike where making code is %s", (_, policy) => {
  const odd = '"]); throw `${1}` //\n'
  const program = `
    import { Effect, Schema } from "effect"
    import { Model } from "effect/schema"
    import { MemoryDatabase, Repository, Table } from "effect-transact"
    const odd = ${JSON.stringify(odd)}
    class Row extends Model.Class("Row")({
      n: Schema.FiniteFromString, id: Model.GeneratedByDb(Schema.Int), [odd]: Schema.Int
    }) {}
    const table = Table.make("t", Row, { key: "id", columns: { [odd]: { name: "odd" } } })
    const plain = Table.make("p", Schema.Struct({ id: Schema.Int, n: Schema.FiniteFromString }), { key: "id" })
    class Rows extends Repository.Service()("Rows", table, (store, storeOf) => ({ add: store.insert, addPlain: storeOf(plain).insert })) {}
    const added = Rows.use(({ add, addPlain }) => Effect.all([
      addPlain({ id: 1, n: 2 }),
      addPlain({ id: 2, n: 3 }),
      add({ n: 2, [odd]: 7 }),
      Effect.map(Effect.flip(add({ n: 3, [odd]: 0.5 })), ({ reason }) => [reason._tag, reason.field]),
      add({ [odd]: 8, n: 4, id: 99 })
    ]))
    console.log(JSON.stringify(await Effect.runPromise(added.pipe(Effect.provide(Rows.layerMemory), Effect.provide(MemoryDatabase.layer)))))`
  const flags = [...policy, "--conditions=effect-transact-source", "--input-type=module"]
  expect(JSON.parse(execFileSync(process.execPath, [...flags, "-e", program], { encoding: "utf8" }))).toEqual([
    { id: 1, n: 2 },
    { id: 2, n: 3 },
    { n: 2, id: 1, [odd]: 7 },
    ["InvalidValue", odd],
    { n: 4, id: 2, [odd]: 8 }
  ])
})

it.each<[Schema.Codec<unknown, unknown>, unknown, Value, ReadonlyArray<unknown>]>([
  [Schema.String, "a", "a", [1, null, undefined, new String("a"), "\0"]],
  [Schema.Int, -0, 0, [1.5, NaN, "1", 1n, null, 2 ** 31]],
  [Schema.Date, new Date(5), 5000n, [new Date(NaN), 5, { getTime: () => 5 }, new Date(8e15)]],
  [Schema.NullOr(Schema.String), "a", "a", [1, undefined]],
  [Schema.NullOr(Schema.NonEmptyString), "a", "a", [""]],
  [Schema.NullOr(Schema.String).check(Schema.makeFilter((text) => text !== "b")), "a", "a", ["b"]],
  [Schema.Int.check(Schema.isLessThan(5)), 4, 4, [5]],
  [Schema.flip(Schema.NumberFromString), "12", 12, [12]],
  [Schema.StringFromBase64, "a", "YQ==", [1]]
])("a plain value is refused or transformed just as its Schema says (%#)", (value, good, cell, bad) => {
  const { encode } = mapping(Schema.Struct({ id: Schema.Int, value }), "id")
  expect(encode({ id: 1, value: good })).toEqual([1, cell])
  for (const value of bad) expect(() => encode({ id: 1, value })).toThrow(refusal("InvalidValue", "value"))
})

it("decodes the thousandth row as the first, whatever the fields are called", () => {
  const names = ["__proto__", '"]: process.exit(), ["', "0"]
  const odd = Object.fromEntries(names.map((name) => [name, Schema.Int]))
  for (const last of [Schema.Date, Schema.optionalKey(Schema.Date)]) {
    const { decode } = mapping(Schema.Struct({ ...odd, at: last }), "0")
    const rows = [
      [1, 2, 3, 1000n],
      [1, 2, 3, null],
      [1, 2, 3, 2n ** 63n - 1n]
    ]
    const outcomes = () =>
      rows.map((row) => {
        try {
          return Object.entries(decode(row) as object)
        } catch (error: any) {
          return error.reason.field
        }
      })
    const first = outcomes()
    expect([first[0].length, first[2]]).toEqual([4, "at"])
    for (let left = 400; left > 0; left--) expect(outcomes()).toEqual(first)
  }
})
