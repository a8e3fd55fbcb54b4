import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Model from "effect/schema/Model"
import * as Table from "../../repository/Table.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, create, ends, fresh, ids, outcome, same, test } from "./kit.ts"

export const upserts: ReadonlyArray<Case> = [
  test("upsertMany gives what one upsert after another would, also for a key that comes twice", function* () {
    const { accounts } = yield* bank(10, 20)
    const rows = [3, 1, 3, 4, 1, 1].map((id, balance) => ({ id, balance }))
    same(
      (yield* accounts.upsertMany(rows)).map(({ balance, id }) => ({ id, balance })),
      rows
    )
    same(yield* accounts.upsertMany([]), [])
    const balances = Effect.map(accounts.findMany(), (found) => found.map((row) => row.balance))
    same(yield* balances, [5, 20, 2, 3])
    yield* withTransaction(Transaction.defer(accounts.upsertMany(rows.toReversed())))
    same(yield* balances, [1, 20, 0, 3])
  }),

  test("upsertMany on a unique constraint keeps generated keys, and takes null for no collision", function* () {
    class Tag extends Model.Class<Tag>("Tag")({
      id: Model.GeneratedByDb(Schema.Int),
      name: Schema.NullOr(Schema.String),
      at: Schema.Date
    }) {}
    const tags = yield* create(Table.make(fresh("tags"), Tag, { key: "id", unique: { [fresh("name")]: "name" } }))
    const old = yield* tags.insert({ name: "a", at: new Date(99) })
    const stored = yield* tags.upsertMany([null, "b", "a", null, "b"].map((name, at) => ({ name, at: new Date(at) })))
    same(
      stored.map((tag) => tag.at.getTime()),
      [0, 1, 2, 3, 4]
    )
    same([stored[2]!.id, stored[4]!.id, yield* tags.count()], [old.id, stored[1]!.id, 4])
  }),

  test("a stale row in upsertMany leaves no other written, and the transaction goes on", function* () {
    const Doc = Schema.Struct({ id: Schema.Int, version: Schema.Int })
    const docs = yield* create(Table.make(fresh("docs"), Doc, { key: "id", version: "version" }))
    const versions = (...all: Array<readonly [number, number]>) => all.map(([id, version]) => ({ id, version }))
    same(yield* docs.upsertMany(versions([1, 1], [1, 1], [1, 2])), versions([1, 1], [1, 2], [1, 3]))
    const stale = docs.upsertMany(versions([2, 1], [1, 1], [3, 1]))
    yield* ends(stale, "StaleVersion")
    yield* ends(withTransaction(Transaction.defer(stale)), "TransactionError/CommitRejected")
    same(yield* withTransaction(Effect.tap(outcome(stale), docs.insert({ id: 4, version: 1 }))), "StaleVersion")
    same(yield* docs.findMany(), versions([1, 3], [4, 1]))
  }),

  test("a row of upsertMany may point at an earlier one, but not at a later one", function* () {
    const Node = Schema.Struct({ id: Schema.Int, parent: Schema.NullOr(Schema.Int) })
    const name = fresh("parent")
    const nodes = yield* create(
      Table.make(fresh("nodes"), Node, { key: "id", references: { [name]: { from: "parent", to: "self" } } })
    )
    const rows = [null, 1, 2].map((parent, at) => ({ id: at + 1, parent }))
    yield* ends(nodes.upsertMany([rows[0]!, rows[2]!, rows[1]!]), `BrokenReference/${name}`)
    same(yield* nodes.count(), 0)
    same(ids(yield* nodes.upsertMany(rows)), [1, 2, 3])
  })
]
