import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Filter } from "../../repository/Store.ts"
import * as Table from "../../repository/Table.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, create, ends, fresh, ids, interleaved, needing, same, skewConflicts, test } from "./kit.ts"

const Person = Schema.Struct({ id: Schema.Int, boss: Schema.NullOr(Schema.Int) })
type Person = typeof Person.Type

const staff = Effect.tap(
  Effect.suspend(() => create(Table.make(fresh("people"), Person, { key: "id" }))),
  (store) => store.insertMany([null, 1, 2, 2].map((boss, at) => ({ id: at + 1, boss })))
)

const Mixed = Schema.Struct({
  id: Schema.Int,
  number: Schema.Int,
  name: Schema.String,
  at: Schema.Date,
  amount: Schema.BigDecimal
})

export const subqueries: ReadonlyArray<Case> = [
  test("a subquery is a list of values, in which a null changes nothing", function* () {
    const people = yield* staff
    const { accounts } = yield* bank(0, 5, 5)
    const finds = (where: Filter<Person>, ...expected: Array<number>): Effect.Effect<void, unknown> =>
      Effect.map(people.findMany({ where }), (rows) => same(ids(rows), expected))
    const bosses = people.subquery("boss")
    const funded = accounts.subquery("id", { balance: { gt: 0 } })
    const nobody = accounts.subquery("id", { balance: 9 })
    yield* finds({ id: { in: bosses } }, 1, 2)
    yield* finds({ id: { notIn: bosses } }, 3, 4)
    yield* finds({ boss: { in: bosses } }, 2, 3, 4)
    yield* finds({ boss: { notIn: bosses } }, 1)
    yield* finds({ not: { boss: { notIn: funded } } }, 3, 4)
    yield* finds({ boss: { in: nobody } })
    yield* finds({ boss: { notIn: nobody } }, 1, 2, 3, 4)
    yield* finds({ id: { gt: 1, in: people.subquery("boss", { id: { in: funded } }), lt: 4 } }, 2)
    yield* finds({ or: [{ id: 4 }, { id: { notIn: people.subquery("id", { boss: { notIn: funded } }) } }] }, 3, 4)
    same(yield* people.count({ id: { in: funded } }), 2)
    same((yield* people.aggregate({ where: { id: { in: funded } }, sum: ["id"] })).sum.id, 5)
    same(ids(yield* withTransaction(people.findManyLocked({ where: { id: { notIn: funded } } }))), [1, 4])
  }),

  test("a write sees its own table as it was before", function* () {
    const people = yield* staff
    const leaves = { id: { notIn: people.subquery("boss") } }
    same(yield* people.updateWhere({ id: { in: people.subquery("boss") } }, { boss: 1 }), 2)
    same(yield* people.updateWhere(leaves, { boss: { increment: 1 } }), 2)
    same(yield* people.deleteWhere(leaves), 2)
    same(ids(yield* people.findMany()), [1, 3])
  }),

  test("a subquery compares values, however each column holds them", function* () {
    const narrow = yield* create(Table.make(fresh("narrow"), Mixed, { key: "id" }))
    const wide = yield* create(
      Table.make(fresh("wide"), Mixed, {
        key: "id",
        columns: { number: { kind: "bigint" }, amount: { precision: 8, scale: 3 }, at: { format: "milliseconds" } }
      })
    )
    const row = (id: number, number: number, name: string, amount: string): typeof Mixed.Type => ({
      id,
      number,
      name,
      at: new Date(-number),
      amount: BigDecimal.fromStringUnsafe(amount)
    })
    yield* narrow.insertMany([row(1, 7, "é", "1.5"), row(2, 8, "a", "10")])
    yield* wide.insertMany([row(1, 7, "é", "1.500"), row(2, 2 ** 32 + 8, "A", "1")])
    for (const field of ["number", "name", "at", "amount"] as const) {
      same(ids(yield* narrow.findMany({ where: { [field]: { in: wide.subquery(field) } } })), [1])
      same(ids(yield* wide.findMany({ where: { [field]: { notIn: narrow.subquery(field) } } })), [2])
    }
    const matching = wide.subquery("id", { at: new Date(-7), amount: { gt: BigDecimal.fromBigInt(1n) } })
    same(yield* narrow.count({ id: { in: matching } }), 1)
    yield* ends(narrow.count({ id: { in: wide.subquery("name") as never } }), "StorageError/InvalidValue")
  }),

  test("a subquery counts towards a filter's limits, and cannot be forged", function* () {
    const people = yield* staff
    const nested = (depth: number): Filter<Person> =>
      depth === 1 ? { id: 1 } : { id: { notIn: people.subquery("id", nested(depth - 1)) } }
    const many = (length: number, where: Filter<Person>): Filter<Person> => ({
      or: Array.from({ length }, () => where)
    })
    same(yield* people.count(nested(16)), 3)
    const refused: ReadonlyArray<unknown> = [
      nested(17),
      many(33, nested(2)),
      many(2, { id: { in: people.subquery("id", many(5000, { id: 1 })) } }),
      { id: { in: { ...people.subquery("id") } } },
      { id: { in: people.subquery("id", undefined) } },
      { id: { in: people.subquery("name" as never) } },
      { id: people.subquery("id") }
    ]
    for (const where of refused) yield* ends(people.deleteWhere(where as never), "StorageError/InvalidValue")
  }),

  interleaved("a write skew through a subquery is a conflict", function* () {
    const people = yield* staff
    const { accounts, add } = yield* bank()
    yield* skewConflicts(people.count({ id: { in: accounts.subquery("id") } }), add)
  })
].map(needing("subqueries"))
