/** What a declaration says beyond columns and a key: defaults, unique indexes, checks and references. */
import * as BigDecimal from "effect/BigDecimal"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Model from "effect/schema/Model"
import { hasReason } from "../../errors/StorageError.ts"
import * as Table from "../../repository/Table.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { type Case, create, ends, fresh, holdOpen, ids, outcome, same, test } from "./kit.ts"

/** An engine may refuse a declaration, if it names the part that it cannot honour. That excludes it from the case. */
const declared: typeof test = (...args) => {
  const { name, run } = test(...args)
  const isRefusal = (error: unknown): error is Error =>
    hasReason(error, "Unsupported") && /needs the feature|cannot be created/.test(error.message)
  return { name, run: Effect.catchIf(run, isRefusal, (error) => Effect.succeed(error.message)) }
}

const defaulted = <S extends Schema.Top>(schema: S) =>
  Model.Field({ select: schema, insert: Schema.optionalKey(schema), update: schema })

/** One entry under a name that is made at run time. Some engines share the names of constraints between tables. */
const named = <const A>(name: string, value: A): Record<string, A> => ({ [name]: value })

const awkward = `it's \\' "é😀" ? $1; --\n`
const Id = Schema.Struct({ id: Schema.Int })
const Child = Schema.Struct({ id: Schema.Int, parent: Schema.NullOr(Schema.Int) })
const User = Schema.Struct({ id: Schema.Int, email: Schema.String, state: Schema.NullOr(Schema.String) })

type OnDelete = NonNullable<Table.Reference["onDelete"]>

type Children = ReturnType<typeof Table.make<string, typeof Child, "id", string, string>>

const childOf = (
  to: Table.Table | "self" | (() => Table.Table),
  onDelete: OnDelete,
  name = fresh("parent")
): Children =>
  Table.make(fresh("children"), Child, { key: "id", references: named(name, { from: "parent", to, onDelete }) })

export const declarations: ReadonlyArray<Case> = [
  declared("a field that an insert leaves out takes its default, row by row", function* () {
    class Row extends Model.Class<Row>("Row")({
      id: Model.GeneratedByDb(Schema.Int),
      planName: defaulted(Schema.String),
      seats: defaulted(Schema.NullOr(Schema.Int))
    }) {}
    const columns = { planName: { default: awkward }, seats: { default: -1 } }
    const table = Table.make(fresh("plans"), Row, { key: "id", columnNames: "as written", columns })
    same(table.columns[1]!.name, "planName")
    const store = yield* create(table)
    yield* store.insert({})
    const rows = yield* store.insertMany([{ seats: null }, { seats: 2 }, {}, {}, { planName: "pro" }])
    same(rows, (yield* store.findMany()).slice(1))
    same(
      (yield* store.findMany()).map(({ planName, seats }) => [planName, seats]),
      [
        [awkward, -1],
        [awkward, null],
        [awkward, 2],
        [awkward, -1],
        [awkward, -1],
        ["pro", -1]
      ]
    )
  }),

  declared("every kind has defaults, and an upsert keeps what it leaves out", function* () {
    class Row extends Model.Class<Row>("Row")({
      id: defaulted(Schema.Int),
      on: defaulted(Schema.Boolean),
      big: defaulted(Schema.BigInt),
      ratio: defaulted(Schema.Number),
      price: defaulted(Schema.BigDecimal),
      at: defaulted(Schema.Date),
      bytes: defaulted(Schema.Uint8Array),
      extra: defaulted(Schema.Struct({ note: Schema.String }))
    }) {}
    const values = {
      id: 7,
      on: true,
      big: 2n ** 62n + 1n,
      ratio: 0.1,
      price: BigDecimal.make(-125n, 2),
      at: new Date(1234),
      bytes: Uint8Array.of(0, 39, 255),
      extra: { note: awkward }
    }
    const columns = Object.fromEntries(Object.entries(values).map(([field, value]) => [field, { default: value }]))
    const store = yield* create(Table.make(fresh("kinds"), Row, { key: "id", columns: columns as {} }))
    same({ ...(yield* store.upsert({})) }, values)
    same(yield* store.insertIfAbsent({}), Option.none())
    yield* store.upsert({ id: 7, on: false })
    same({ ...(yield* store.upsert({ ratio: 2 })) }, { ...values, on: false, ratio: 2 })
  }),

  declared("an integer is generated inside a composite key, and no update writes it", function* () {
    class Row extends Model.Class<Row>("Row")({
      shop: Schema.Int,
      id: Model.GeneratedByDb(Schema.Int),
      code: Schema.Int,
      note: Schema.String
    }) {}
    const unique = named(fresh("code"), "code")
    // The check is what excludes an engine that predates such columns.
    const checks = named(fresh("shop"), { shop: { gt: 0 } })
    const store = yield* create(Table.make(fresh("orders"), Row, { key: ["shop", "id"], unique, checks }))
    // The nodes of a cluster take turns at the numbers.
    const [first, second] = yield* store.insertMany([1, 2].map((code) => ({ shop: 5, code, note: "" })))
    same(0 < first!.id && first!.id < second!.id, true)
    same({ ...(yield* store.upsert({ shop: 5, code: 2, note: "a" })) }, { ...second, note: "a" })
    same((yield* store.update({ shop: 5, id: first!.id, code: 1, note: "b" })).id, first!.id)
  }),

  declared("a partial, case-blind index covers only its rows, and an upsert can name it", function* () {
    const on = fresh("email")
    const unique = named(on, { fields: "email", where: { state: { ne: awkward } }, ignoreCase: true })
    const store = yield* create(Table.make(fresh("users"), User, { key: "id", unique }))
    yield* store.insertMany([
      { id: 1, email: "Ann", state: null },
      { id: 2, email: "ann", state: awkward }
    ])
    yield* ends(store.insert({ id: 3, email: "ANN", state: "new" }), `Duplicate/${on}`)
    yield* ends(store.patch(2, { state: null }), `Duplicate/${on}`)
    same(yield* store.insertIfAbsent({ id: 3, email: "aNN", state: null }, { on }), Option.none())
    same(yield* store.upsert({ id: 3, email: "ANN", state: "new" }, { on }), { id: 1, email: "ANN", state: "new" })
    same((yield* outcome(store.upsert({ id: 2, email: "ann", state: awkward }, { on }))).endsWith("_pkey"), true)
    same((yield* store.upsert({ id: 3, email: "ann", state: awkward }, { on })).id, 3)
    same(ids(yield* store.findMany({ where: { email: "ann" } })), [2, 3])
    yield* store.patch(1, { state: awkward })
    yield* store.patch(2, { state: null })
  }),

  declared("of two partial indexes on one field, the error names the one that broke", function* () {
    const [a, b] = [fresh("a"), fresh("b")]
    const unique = {
      ...named(a, { fields: "email", where: { state: "a" } }),
      ...named(b, { fields: "email", where: { state: "b" } })
    }
    const store = yield* create(Table.make(fresh("users"), User, { key: "id", unique }))
    yield* store.insertMany(["a", "b"].map((state, id) => ({ id, email: "x", state })))
    yield* ends(store.insert({ id: 2, email: "x", state: "b" }), `Duplicate/${b}`)
    yield* ends(store.patch(0, { state: "b" }), `Duplicate/${b}`)
    yield* ends(store.patch(1, { state: "a" }), `Duplicate/${a}`)
  }),

  declared("a check refuses a row that fails it, and passes null", function* () {
    const [price, state] = [fresh("price"), fresh("state")]
    const Row = Schema.Struct({
      id: Schema.Int,
      price: Schema.NullOr(Schema.BigDecimal),
      state: Schema.NullOr(Schema.String)
    })
    const amount = BigDecimal.fromStringUnsafe
    const checks = {
      [price]: { price: { gte: amount("9") } },
      [state]: { not: { state: { in: [awkward, "x"] } } },
      [fresh("legacy")]: true as const
    }
    const store = yield* create(Table.make(fresh("goods"), Row, { key: "id", checks }))
    yield* store.insertMany([
      { id: 1, price: null, state: null },
      { id: 2, price: amount("10"), state: "X" }
    ])
    yield* ends(store.insert({ id: 3, price: amount("8.999999999999999999"), state: null }), `BrokenCheck/${price}`)
    yield* ends(store.patch(2, { price: { increment: amount("-2") } }), `BrokenCheck/${price}`)
    yield* ends(store.upsert({ id: 1, price: null, state: awkward }), `BrokenCheck/${state}`)
    const swallowed = Effect.andThen(store.delete(1), Effect.ignore(store.updateWhere({}, { state: "x" })))
    yield* ends(withTransaction(swallowed), "TransactionError/Aborted")
    same(ids(yield* store.findMany()), [1, 2])
  }),

  declared("a delete cascades through tables, sets null, and is undone whole by a restriction", function* () {
    const restriction = fresh("restriction")
    const top = Table.make(fresh("top"), Id, { key: "id" })
    const middle = childOf(top, "cascade")
    const [tops, middles] = [yield* create(top), yield* create(middle)]
    const gone = yield* create(childOf(middle, "cascade"))
    const orphans = yield* create(childOf(middle, "set null"))
    const guards = yield* create(childOf(middle, "restrict", restriction))
    yield* tops.insertMany([{ id: 1 }, { id: 2 }])
    for (const store of [middles, gone, orphans]) yield* store.insertMany([1, 2].map((id) => ({ id, parent: id })))
    yield* guards.insert({ id: 1, parent: 2 })
    yield* ends(tops.deleteWhere({}), `BrokenReference/${restriction}`)
    same(yield* gone.count(), 2)
    same(yield* tops.deleteWhere({ id: 1 }), 1)
    same([ids(yield* middles.findMany()), ids(yield* gone.findMany())], [[2], [2]])
    same(yield* orphans.findMany(), [
      { id: 1, parent: null },
      { id: 2, parent: 2 }
    ])
  }),

  declared("a cascade follows a table's reference to itself, even in a circle", function* () {
    const store = yield* create(childOf("self", "cascade"))
    yield* store.insertMany([1, 2, 3, 4, 5].map((id) => ({ id, parent: id % 4 === 1 ? null : id - 1 })))
    yield* store.patch(1, { parent: 4 })
    yield* store.delete(2)
    same(ids(yield* store.findMany()), [5])
  }),

  declared("set default needs the default's row", function* () {
    const name = fresh("parent")
    const top = Table.make(fresh("top"), Id, { key: "id" })
    const references = named(name, { from: "parent", to: top, onDelete: "set default" })
    const tops = yield* create(top)
    const children = yield* create(
      Table.make(fresh("children"), Child, { key: "id", references, columns: { parent: { default: 0 } } })
    )
    yield* tops.insert({ id: 1 })
    yield* children.insert({ id: 1, parent: 1 })
    yield* ends(tops.delete(1), `BrokenReference/${name}`)
    yield* tops.insert({ id: 0 })
    yield* tops.delete(1)
    same((yield* children.get(1)).parent, 0)
    yield* ends(tops.delete(0), `BrokenReference/${name}`)
  }),

  declared(
    "a cascade waits for a transaction that adds a row, and takes that too",
    function* () {
      const top = Table.make(fresh("top"), Id, { key: "id" })
      const [tops, children] = [yield* create(top), yield* create(childOf(top, "cascade"))]
      for (const isolation of ["read committed", "repeatable read"] as const) {
        yield* tops.insert({ id: 1 })
        const commit = yield* holdOpen(children.insert({ id: 1, parent: 1 }), { isolation: "read committed" })
        const begun = yield* Deferred.make<void>()
        const body = tops
          .count()
          .pipe(Effect.andThen(Deferred.succeed(begun, undefined)), Effect.andThen(tops.delete(1)))
        const deleting = yield* Effect.forkScoped(withTransaction(body, { isolation }))
        yield* Deferred.await(begun)
        yield* commit
        yield* Fiber.join(deleting)
        same(yield* children.count(), 0)
      }
    },
    "concurrency"
  ),

  declared("a reference may point at a unique constraint, whose value then cannot change", function* () {
    const [target, name] = [fresh("email"), fresh("user")]
    const user = Table.make(fresh("users"), User, { key: "id", unique: named(target, "email") })
    const references = named(name, { from: "state", to: user, target })
    const [users, notes] = [
      yield* create(user),
      yield* create(Table.make(fresh("notes"), User, { key: "id", references }))
    ]
    yield* users.insert({ id: 1, email: "a", state: null })
    yield* notes.insert({ id: 1, email: "", state: "a" })
    yield* ends(notes.patch(1, { state: "b" }), `BrokenReference/${name}`)
    yield* ends(users.delete(1), `BrokenReference/${name}`)
    const error = yield* Effect.flip(users.patch(1, { email: "b" }))
    same([hasReason(error, "Rejected"), error.message.includes(name)], [true, true])
    yield* users.update({ id: 1, email: "a", state: "changed" })
  }),

  declared("an int may refer to a bigint", function* () {
    const name = fresh("parent")
    const top = Table.make(fresh("top"), Schema.Struct({ id: Schema.BigInt }), { key: "id" })
    const [tops, children] = [yield* create(top), yield* create(childOf(top, "no action", name))]
    yield* tops.insertMany([{ id: 1n }, { id: 2n ** 32n + 1n }])
    yield* children.insert({ id: 1, parent: 1 })
    yield* ends(children.insert({ id: 2, parent: 2 }), `BrokenReference/${name}`)
    yield* ends(tops.delete(1n), `BrokenReference/${name}`)
    yield* tops.delete(2n ** 32n + 1n)
  }),

  declared("tables may refer to each other", function* () {
    const [toHen, toEgg] = [fresh("hen's"), fresh("egg")]
    const egg: Children = childOf(() => hen, "set null", toHen)
    const hen: Children = childOf(egg, "no action", toEgg)
    const [eggs, hens] = [yield* create(egg), yield* create(hen)]
    yield* Table.create(egg)
    yield* ends(eggs.insert({ id: 1, parent: 1 }), `BrokenReference/${toHen}`)
    yield* ends(hens.insert({ id: 1, parent: 1 }), `BrokenReference/${toEgg}`)
    yield* eggs.insert({ id: 1, parent: null })
    yield* hens.insert({ id: 1, parent: 1 })
    yield* eggs.patch(1, { parent: 1 })
    yield* hens.delete(1)
    same((yield* eggs.get(1)).parent, null)
  })
]
