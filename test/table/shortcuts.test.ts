import { execFileSync } from "node:child_process"
import { expect, it } from "@effect/vitest"
import { Equal, Option, Schema } from "effect"
import { Model } from "effect/schema"
import { fieldByField, isBare, plainTest } from "../../src/table/shortcuts.ts"

const quick = (model: Schema.Top, field: string) => fieldByField(model, [[field, (cell) => cell]])

const plain = [
  Schema.String,
  Schema.NonEmptyString,
  Schema.String.check(Schema.isUUID()),
  Schema.String.pipe(Schema.brand("Id")),
  Schema.Number,
  Schema.Finite,
  Schema.Int,
  Schema.Natural,
  Schema.Number.check(Schema.isInt32()),
  Schema.BigInt,
  Schema.Boolean,
  Schema.Date,
  Schema.Date.check(Schema.makeFilter((date) => date.getTime() > 0)),
  Schema.Literals(["a", 1, true]),
  Schema.NullOr(Schema.Int)
]
const others = [
  Schema.FiniteFromString,
  Schema.Trim,
  Schema.OptionFromNullOr(Schema.Int),
  Schema.Union([Schema.Int, Schema.Number], { mode: "oneOf" })
]
const values = [
  "",
  "a",
  " 1",
  "12",
  0,
  -0,
  1,
  -1,
  1.5,
  2 ** 31,
  NaN,
  Infinity,
  1n,
  true,
  false,
  null,
  undefined,
  new Date(0),
  new Date(5),
  new Date(NaN),
  {},
  []
]

it("the shortcuts give the interpreter's answer for every pair of Schema and value", () => {
  for (const schema of [...plain, ...others] as Array<Schema.Codec<unknown>>) {
    const test = plainTest(schema.ast)
    expect(test !== undefined).toBe(plain.includes(schema as never))
    class Row extends Model.Class<Row>("Row")({ value: schema }) {}
    for (const value of values) {
      if (test) expect(test(value)).toBe(Schema.is(schema)(value))
      for (const model of [Row, Schema.Struct({ value: schema })] as Array<Schema.Codec<unknown>>)
        expect(quick(model, "value")!([value])).toStrictEqual(
          Option.getOrUndefined(Schema.decodeUnknownOption(model)({ value }))
        )
    }
  }
})

it("a model with a rule beyond its single fields is left to the interpreter", () => {
  const never = Schema.makeFilter(() => false)
  const struct = Schema.Struct({ id: Schema.Int })
  class Checked extends Schema.Class<Checked>("Checked")(struct.check(never)) {}
  class Plain extends Schema.Class<Plain>("Plain")(struct) {}
  const models = [
    struct.check(never),
    Checked,
    Plain.check(never),
    Schema.Struct({ id: Schema.optionalKey(Schema.Int) }),
    struct.pipe(Schema.encodeKeys({ id: "key" }))
  ]
  expect(models.map((model) => quick(model, "id"))).toEqual(models.map(() => undefined))
})

it("a constructor that throws is a row that is not accepted", () => {
  class Picky extends Schema.Class<Picky>("Picky")({ id: Schema.Int }) {
    readonly amount = BigInt(this.id / 2)
  }
  expect([1, 2].map((id) => quick(Picky, "id")!([id]))).toEqual([undefined, new Picky({ id: 2 })])
})

it("a row is of the class that the interpreter makes, also where that is a subclass", () => {
  class Account extends Model.Class<Account>("Account")({ balance: Schema.Int }) {}
  class Guarded extends Account {
    constructor(...args: ConstructorParameters<typeof Account>) {
      super(...args)
      if (this.balance < 0) throw new Error("negative")
    }
  }
  Schema.decodeUnknownSync(Guarded)({ balance: 0 })
  expect(Schema.decodeUnknownSync(Account)({ balance: 1 })).toBeInstanceOf(Guarded)
  expect([1, -1].map((cell) => quick(Account, "balance")!([cell]))).toStrictEqual([
    new Guarded({ balance: 1 }),
    undefined
  ])
})

it("a check that throws is a value that is not accepted, whatever the union's other members say", () => {
  const positive = Schema.String.check(Schema.makeFilter((text) => BigInt(text) > 0n))
  const limit = Schema.Union([positive, Schema.Literal("none")])
  expect(() => Schema.decodeUnknownSync(limit)("none")).toThrow()
  expect(["5", "none"].map(plainTest(limit.ast)!)).toEqual([true, false])
  expect(quick(Schema.Struct({ limit }), "limit")!(["none"])).toBeUndefined()
})

it("a field's name is never code", () => {
  const names = ['"]: 0 }) }; throw 1; //', "a-b", "constructor"]
  for (const name of names) expect(quick(Schema.Struct({ [name]: Schema.Int }), name)!([1])).toEqual({ [name]: 1 })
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

it("a class with anything in its body has its constructor run, whatever its source looks like", () => {
  const bases = () => [Schema.Class<any>("A")({ id: Schema.Int }), Model.Class<any>("A")({ id: Schema.Int })]
  const sources = [
    "class extends Base { seen = this.id }",
    "class extends Base { seen = this.id; method() {} }",
    "class extends Base { #id = this.id; get seen() { return this.#id } }",
    "class extends Base { seen = this.id // {\n}",
    "class extends Base { seen = this.id; empty = {}\n}",
    "class extends Base { constructor(...args) { super(...args); this.seen = this.id } }",
    "class extends (class extends Base { seen = this.id }) {}",
    "class extends (class extends Base { seen = this.id }).extend('B')({}) {}"
  ]
  for (const source of sources)
    for (const base of bases())
      expect(quick(new Function("Base", `return ${source}`)(base), "id")!([7]), source).toHaveProperty("seen", 7)
})

it("an instance of a class with an empty body is like one that its constructor made", () => {
  class Row extends Model.Class<Row>("Row")({ id: Schema.Int }) {}
  expect([Row, class extends Schema.Class<any>("A")({}) {}].map(isBare)).toEqual([true, true])
  const [row, made] = [quick(Row, "id")!([1]), new Row({ id: 1 })]
  expect(Object.getOwnPropertyDescriptors(row)).toStrictEqual(Object.getOwnPropertyDescriptors(made))
  expect([Object.getPrototypeOf(row), Object.isExtensible(row)]).toEqual([Row.prototype, Object.isExtensible(made)])
  expect([Equal.equals(row, made), Schema.encodeUnknownSync(Row)(row)]).toEqual([true, { id: 1 }])
})
