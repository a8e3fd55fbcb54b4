/** What every dialect in `derived.ts` must do, on its own engine. */
import { expect, layer } from "@effect/vitest"
import { Effect, Layer, Option, Schema } from "effect"
import { type Database, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { CurrentDialect, type Dialect } from "effect-transact/backend"
import { Model } from "effect/schema"
import type { SqlClient } from "effect/sql"

class Entry extends Model.Class<Entry>("Entry")({
  id: Model.GeneratedByDb(Schema.Int),
  label: Schema.String,
  amount: Schema.Int,
  due: Schema.Date,
  made: Model.GeneratedByDb(Schema.Date)
}) {}

const Day = Schema.Struct({ at: Schema.Date, amount: Schema.Int })

const entries = Table.make("entries", Entry, { key: "id" })
const days = Table.make("days", Day, { key: "at" })

class Ledger extends Repository.Service<Ledger>()("released/Ledger", entries, (store, storeOf) => ({
  entries: store,
  days: storeOf(days)
})) {}

const day = (n: number): Date => new Date(Date.UTC(2025, 0, n, 10, 0, 0, 123))
const amounts = (rows: ReadonlyArray<{ readonly amount: number }>): Array<number> => rows.map((row) => row.amount)

/** Three entries, whose amounts are the days on which they are due. */
const filled = Effect.gen(function* () {
  yield* Effect.forEach([entries, days], Table.create)
  const ledger = yield* Ledger
  yield* ledger.entries.deleteWhere({ amount: { gte: 0 } })
  yield* ledger.days.deleteWhere({ amount: { gte: 0 } })
  const rows = yield* ledger.entries.insertMany([2, 3, 1].map((n) => ({ label: `day ${n}`, amount: n, due: day(n) })))
  return { ...ledger, second: rows[0]! }
})

export const derivedCases = (
  engine: string,
  derived: Record<string, Dialect>,
  database: () => Layer.Layer<Database | SqlClient.SqlClient, unknown>
): void => {
  for (const [replaced, dialect] of Object.entries(derived)) {
    const all = Ledger.layer.pipe(Layer.provideMerge(database()), Layer.provide(Layer.succeed(CurrentDialect, dialect)))
    layer(all, { excludeTestServices: true })(`${engine} with its own ${replaced}`, (it) => {
      it.effect("an insert returns the time that the database generated", () =>
        Effect.gen(function* () {
          const { entries } = yield* filled
          const row = yield* entries.insert({ label: "new", amount: 9, due: day(9) })
          expect([row.due, row.made.getUTCFullYear() > 2024]).toEqual([day(9), true])
          expect(yield* entries.get(row.id)).toEqual(row)
        })
      )

      it.effect("times are filtered, listed, sorted and paged", () =>
        Effect.gen(function* () {
          const { entries } = yield* filled
          const orderBy = { due: "desc" } as const
          expect(amounts(yield* entries.findMany({ where: { due: { gt: day(1) } }, orderBy }))).toEqual([3, 2])
          expect(amounts(yield* entries.findMany({ where: { due: day(2) } }))).toEqual([2])
          const many = Array.from({ length: 600 }, (_, at) => day(at + 2))
          expect(yield* entries.count({ due: { in: many } })).toBe(2)
          const { next } = yield* entries.page({ orderBy, limit: 2 })
          expect(amounts((yield* entries.page({ orderBy, limit: 2, after: Option.getOrThrow(next) })).items)).toEqual([
            1
          ])
        })
      )

      it.effect("a time is changed, and is the key of an upsert and of a delete", () =>
        Effect.gen(function* () {
          const { days, entries, second } = yield* filled
          const changed = yield* entries.patch(second.id, { due: day(7), amount: { increment: 5 } })
          expect(changed).toMatchObject({ due: day(7), amount: 7 })
          expect(yield* entries.updateWhere({ due: { lt: day(7) } }, { due: day(8) })).toBe(2)
          yield* days.upsert({ at: day(1), amount: 1 })
          expect(yield* days.upsert({ at: day(1), amount: 2 })).toEqual({ at: day(1), amount: 2 })
          expect(yield* days.deleteWhere({ at: day(1) })).toBe(1)
        })
      )

      it.effect("deferred writes commit, and a failed transaction leaves nothing", () =>
        Effect.gen(function* () {
          const { entries, second } = yield* filled
          const add = entries.insert({ label: "late", amount: 4, due: day(4) })
          const move = entries.patch(second.id, { due: day(5) })
          const both = Effect.all([entries.get(second.id), Transaction.defer(add), Transaction.defer(move)])
          yield* Effect.replicateEffect(withTransaction(both), 2)
          yield* Effect.flip(withTransaction(Effect.andThen(add, Effect.fail("no"))))
          expect(amounts(yield* entries.findMany({ orderBy: { due: "asc" } }))).toEqual([1, 3, 4, 4, 2])
        })
      )

      it.effect("aggregates, text searches and subqueries give the right rows", () =>
        Effect.gen(function* () {
          const { days, entries } = yield* filled
          expect(yield* entries.aggregate({ sum: ["amount"], min: ["due"], max: ["label"] })).toEqual({
            count: 3,
            sum: { amount: 6 },
            min: { due: day(1) },
            max: { label: "day 3" }
          })
          expect(yield* entries.aggregate({ groupBy: ["due"] })).toEqual(
            [1, 2, 3].map((n) => ({ due: day(n), count: 1 }))
          )
          expect(yield* entries.count({ label: { endsWith: "y 2" } })).toBe(1)
          yield* days.insert({ at: day(3), amount: 3 })
          expect(yield* entries.count({ amount: { in: days.subquery("amount") } })).toBe(1)
          const byTime = yield* Effect.catch(entries.count({ due: { in: days.subquery("at") } }), ({ reason }) =>
            Effect.succeed(reason._tag)
          )
          expect([1, "Unsupported"]).toContain(byTime)
        })
      )
    })
  }
}
