import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Model from "effect/schema/Model"
import * as Stream from "effect/Stream"
import * as Table from "../../repository/Table.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { type Case, create, ends, fresh, ids, outcome, same, test } from "./kit.ts"

const Doc = Schema.Struct({
  id: Schema.Int,
  tenant: Schema.String,
  slug: Schema.String,
  goneAt: Schema.NullOr(Schema.Date),
  version: Schema.Int
})

const doc = (id: number, tenant: string, goneAt: Date | null = null): typeof Doc.Type => ({
  id,
  tenant,
  slug: `s${id}`,
  goneAt,
  version: 1
})

/** Rows 1 and 2 are inside. A careless collation would take the tenants of 4 and 5 for ours. */
const rows = [doc(1, "a"), doc(2, "a"), doc(3, "b"), doc(4, "A"), doc(5, "a "), doc(6, "a", new Date(5))]
const outside = rows.slice(2)

const setUp = Effect.fnUntraced(function* (isVersioned: boolean) {
  const slug = fresh("slug")
  const table = Table.make(fresh("docs"), Doc, {
    key: "id",
    unique: { [slug]: "slug" },
    ...(isVersioned && { version: "version" as const })
  })
  const all = yield* create(table)
  yield* all.insertMany(rows)
  const stores = [all.within({ tenant: "a" }), all.within(Effect.succeed({ tenant: "a" }))]
  return {
    all,
    slug,
    key: table.key.name,
    stores: stores.map((ours) => ours.within({ goneAt: null })),
    holds: (expected: typeof rows) => Effect.map(all.findMany(), (found) => same(found, expected))
  }
})

const invalid = "StorageError/InvalidValue"

const deferred = (write: Effect.Effect<unknown, unknown>) =>
  outcome(Effect.mapError(withTransaction(Transaction.defer(write)), (error) => error.cause))

export const within: ReadonlyArray<Case> = [
  test("no read finds a row outside, whatever its filter or cursor says", function* () {
    const { all, stores } = yield* setUp(false)
    for (const live of stores) {
      same(yield* live.get(1), rows[0])
      for (const { id } of outside) {
        yield* ends(live.get(id), "NotFound")
        yield* ends(withTransaction(live.getLocked(id)), "NotFound")
        same([yield* live.find(id), yield* live.findOne({ id })], [Option.none(), Option.none()])
        same(yield* live.exists({ id }), false)
      }
      same(ids(yield* live.findMany({ where: { or: [{ tenant: "b" }, { not: { id: 1 } }] } })), [2])
      same(ids(yield* live.findMany({ where: { tenant: "b" } })), [])
      same(ids(yield* withTransaction(live.findManyLocked({}))), [1, 2])
      same(ids(yield* Stream.runCollect(live.stream())), [1, 2])
      same(yield* live.count(), 2)
      const after = Option.getOrThrow((yield* all.page({ limit: 1 })).next)
      same(yield* live.page({ limit: 1, after }), { items: [rows[1]], next: Option.none() })
      same("custom" in live, false)
    }
  }),

  test("no update or delete reaches a row outside, and no version tells of one", function* () {
    for (const isVersioned of [false, true]) {
      const { holds, stores } = yield* setUp(isVersioned)
      for (const live of stores) {
        for (const write of [
          live.patch(3, { slug: "x" }),
          live.patch(3, {}),
          live.patch(3, { slug: "x", version: 1 }),
          live.patch(6, { slug: "x", version: 9 }),
          live.update({ id: 3, slug: "x", version: 9 }),
          live.delete(4)
        ]) {
          yield* ends(write, "NotFound")
          same(yield* deferred(write), "NotFound")
        }
        same(yield* live.updateWhere({ or: [{ tenant: "b" }, { id: 6 }] }, { slug: "x" }), 0)
        same(yield* live.deleteWhere({ not: { id: { lt: 3 } } }), 0)
        if (isVersioned) yield* ends(live.patch(1, { version: 9 }), "StaleVersion")
      }
      yield* holds(rows)
      same(yield* stores[1]!.deleteWhere({}), 2)
      yield* holds(outside)
    }
  }),

  test("an upsert that collides with a row outside is a Duplicate, whatever its version", function* () {
    for (const isVersioned of [false, true]) {
      const { all, holds, key, slug, stores } = yield* setUp(isVersioned)
      for (const live of stores) {
        for (const [write, constraint] of [
          [live.upsert({ id: 3, slug: "x", version: 1 }), key],
          [live.upsert({ id: 6, slug: "x", version: 9 }), key],
          [live.upsert({ id: 9, slug: "s4", version: 1 }, { on: slug }), slug],
          [live.upsert({ id: 9, slug: "s3", version: 1 }), slug],
          [live.upsert({ id: 3, slug: "x", version: 1 }, { on: slug }), key],
          [live.upsertMany([doc(1, "a"), doc(9, "a"), doc(5, "a")]), key]
        ] as const) {
          yield* ends(write, `Duplicate/${constraint}`)
          same(yield* deferred(write), `Duplicate/${constraint}`)
          yield* ends(withTransaction(Effect.ignore(write)), "TransactionError/Aborted")
        }
        same(yield* live.insertIfAbsent({ id: 3, slug: "x", version: 1 }), Option.none())
        if (isVersioned) yield* ends(live.upsert({ id: 1, slug: "x", version: 9 }), "StaleVersion")
      }
      yield* holds(rows)
      const written = yield* stores[1]!.upsertMany([2, 7].map((id) => ({ id, slug: `new${id}`, version: 1 })))
      same(written, [
        { ...doc(2, "a"), slug: "new2", version: isVersioned ? 2 : 1 },
        { ...doc(7, "a"), slug: "new7" }
      ])
      same(yield* all.findMany({ where: { id: { in: [2, 7] } } }), written)
    }
  }),

  test("a write fills the values in, and refuses others", function* () {
    const { holds, stores } = yield* setUp(false)
    for (const live of stores) {
      for (const write of [
        live.insert(doc(7, "b")),
        live.insertMany([doc(7, "a"), doc(8, "a", new Date(0))]),
        live.insertIfAbsent(doc(7, "b")),
        live.upsert(doc(1, "b")),
        live.upsertMany([doc(7, "a"), doc(8, "b")]),
        live.update(doc(1, "b")),
        live.patch(1, { goneAt: new Date(0) }),
        live.updateWhere({}, { tenant: "b" }),
        live.within({ version: 1 }).patch(1, { version: { increment: 1 } }),
        live.within({ tenant: "b" }).insert({ id: 7, slug: "x", version: 1 })
      ])
        yield* ends(write, invalid)
      same(yield* live.within({ tenant: "b" }).count(), 0)
      same(yield* live.insert({ id: 7, slug: "s7", version: 1 }), doc(7, "a"))
      same(yield* live.update({ id: 7, slug: "x", version: 1 }), { ...doc(7, "a"), slug: "x" })
      same(yield* deferred(live.delete(7)), "ok")
    }
    yield* holds(rows)
  }),

  test("what is not a value fails every call", function* () {
    const { all, holds } = yield* setUp(true)
    for (const values of [{ tenant: undefined }, { tenant: { ne: "" } }, { or: [] }, {}, null, { version: 1 }]) {
      for (const given of [values, Effect.succeed(values)]) {
        const store = all.within(given as unknown as { tenant: string }).within({ goneAt: null })
        yield* ends(store.findMany(), invalid)
        yield* ends(Stream.runDrain(store.stream()), invalid)
        yield* ends(store.deleteWhere({}), invalid)
      }
    }
    yield* holds(rows)
  }),

  test("a composite key, and a field that the database fills, may leave the values out", function* () {
    class Line extends Model.Class<Line>("Line")({
      tenant: Schema.Int,
      at: Schema.Date,
      note: Model.Field({ select: Schema.NullOr(Schema.String), update: Schema.NullOr(Schema.String) }),
      tag: Schema.OptionFromNullOr(Schema.String),
      amount: Schema.Int
    }) {}
    const table = Table.make(fresh("lines"), Line, { key: ["tenant", "at"] })
    const all = yield* create(table)
    const [ours, theirs] = [1, 2].map((tenant) => all.within({ tenant, note: null, tag: Option.none() }))
    const at = new Date(7)
    yield* theirs!.upsert({ at, amount: 2 })
    yield* ends(ours!.get({ at }), "NotFound")
    yield* ends(ours!.delete({ tenant: 2, at }), "NotFound")
    yield* ours!.upsertMany([0, 1].map((amount) => ({ at, amount })))
    same((yield* ours!.patch({ at }, { amount: { increment: 10 } })).amount, 11)
    yield* ends(ours!.update({ tenant: 2, at, amount: 0 }), invalid)
    yield* ends(all.within({ note: "x" }).insert({ tenant: 3, at, tag: Option.none(), amount: 0 }), invalid)
    yield* all.patch({ tenant: 2, at }, { note: "gone" })
    yield* ends(theirs!.upsert({ at, amount: 9 }), `Duplicate/${table.key.name}`)
    same(
      (yield* all.findMany()).map((line) => line.amount),
      [11, 2]
    )
  })
]
