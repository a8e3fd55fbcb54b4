import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema } from "effect"
import { Database, MemoryDatabase, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { memoryBackend } from "../../src/engines/memory/backend.ts"
import { MemoryEngine } from "../../src/engines/memory/MemoryEngine.ts"
import { SortedList } from "../../src/engines/memory/SortedList.ts"
import { bank, create, holdOpen, meeting, together } from "../../src/testing/conformance/kit.ts"
import { databaseOn } from "../../src/transaction/Database.ts"

const onEngine = <A, E>(test: (engine: MemoryEngine) => Effect.Effect<A, E, Database>) => {
  const engine = new MemoryEngine()
  return Effect.provideService(test(engine), Database, databaseOn(memoryBackend(engine)))
}

it.effect("old versions are kept for a snapshot, and freed after it", () =>
  onEngine(
    Effect.fnUntraced(function* (engine) {
      const { accounts, add, table } = yield* bank(0, 0)
      const heap = engine.heap(table)
      const kept = () => [
        Array.from(heap.slots.values()).flatMap((slot) => slot.versions).length,
        Array.from(heap.trees[0]!.entries.from(() => false, false)).length
      ]
      const commit = yield* holdOpen(accounts.count())
      for (let balance = 1; balance <= 50; balance++) yield* withTransaction(accounts.patch(1, { balance }))
      yield* Effect.andThen(
        accounts.delete(2),
        Effect.ignore(withTransaction(Effect.all([add(3), Transaction.lock("l"), Effect.fail("no")])))
      )
      expect(kept()).toEqual([53, 2])
      yield* commit
      expect([kept(), engine.active.size, engine.advisory.size]).toEqual([[1, 1], 0, 0])
    }, Effect.scoped)
  )
)

it.effect("a lookup by key or index, or a page, touches no more rows in a large table than in a small one", () =>
  Effect.gen(function* () {
    const touched = (size: number) =>
      onEngine(
        Effect.fnUntraced(function* (engine) {
          const table = Table.make("t", Schema.Struct({ id: Schema.Int, code: Schema.Int, group: Schema.Int }), {
            key: "id",
            unique: { u: "code" },
            indexes: { i: "group" }
          })
          const store = yield* create(table)
          yield* store.insertMany(Array.from({ length: size }, (_, id) => ({ id, code: -id, group: id >> 2 })))
          const seen = new Set<object>()
          for (const slot of engine.heap(table).slots.values()) {
            const { versions } = slot
            Object.defineProperty(slot, "versions", { get: () => (seen.add(slot), versions) })
          }
          const page = store.page({ limit: 5, orderBy: { group: "desc" }, where: { group: { lt: 100 } } })
          yield* withTransaction(
            Effect.all([
              store.get(7),
              store.count({ code: -9 }),
              store.findMany({ where: { group: { in: [20, 21] } } }),
              page,
              store.patch(3, { code: 1 })
            ])
          )
          return seen.size
        })
      )
    const small = yield* touched(1000)
    expect([small < 40, yield* touched(10_000)]).toEqual([true, small])
  })
)

it.effect("serializable transactions on different rows never disturb each other", () =>
  Effect.gen(function* () {
    const { accounts } = yield* bank(...Array.from({ length: 20 }, (_, id) => id * 100))
    const allHaveRead = meeting(20)
    const own = (id: number) =>
      Effect.all([
        accounts.get(id + 1),
        accounts.count({ balance: id * 100 }),
        allHaveRead,
        accounts.patch(id + 1, { balance: { increment: 1 } })
      ])
    yield* Effect.forEach(Array(20).keys(), (id) => withTransaction(own(id), { retry: false }), together)
    expect(yield* accounts.count({ balance: { in: [1, 1901] } })).toBe(2)
  }).pipe(Effect.provide(MemoryDatabase.layer))
)

it.effect("concurrent fibers interleave, so a race at read committed shows", () =>
  Effect.gen(function* () {
    const { accounts, balance } = yield* bank(0)
    const deposit = withTransaction(
      Effect.flatMap(balance(1), (before) => accounts.patch(1, { balance: before + 1 })),
      { isolation: "read committed" }
    )
    yield* Effect.repeat(Effect.all([deposit, deposit], together), { times: 99 })
    expect(yield* balance(1)).toBe(100)
  }).pipe(Effect.provide(MemoryDatabase.layer))
)

it.effect("a deferrable reader waits for the writers that could spoil its snapshot", () =>
  Effect.gen(function* () {
    const { accounts, balance } = yield* bank(0, 0)
    const commit = yield* holdOpen(Effect.andThen(balance(2), accounts.patch(1, { balance: 1 })))
    yield* withTransaction(accounts.patch(2, { balance: 1 }))
    const reader = yield* Effect.forkChild(
      withTransaction(Effect.all([balance(1), balance(2)]), { readOnly: true, deferrable: true, retry: false })
    )
    yield* Effect.repeat(Effect.yieldNow, { times: 10 })
    yield* commit
    expect(yield* Fiber.join(reader)).toEqual([1, 1])
  }).pipe(Effect.scoped, Effect.provide(MemoryDatabase.layer))
)

it.effect("a custom query runs its twin, or fails naming itself", () =>
  Effect.gen(function* () {
    const Result = Schema.Struct({ id: Schema.Int })
    class Things extends Repository.Service<Things>()(
      "Things",
      Table.make("things", Result, { key: "id" }),
      (store) => ({
        add: store.insert,
        above: store.custom("above", {
          Result,
          sql: (sql, id: number) => sql`SELECT id FROM things WHERE id > ${id}`,
          memory: (id) => store.findMany({ where: { id: { gt: id } } })
        }),
        lonely: store.custom("lonely", { Result, sql: (sql) => sql`SELECT 1 AS id` })
      })
    ) {}
    const things = yield* Effect.provide(Things, Layer.provide(Things.layerMemory, MemoryDatabase.layer))
    yield* things.add({ id: 2 })
    expect(yield* things.above(1)).toEqual([{ id: 2 }])
    expect((yield* Effect.flip(things.lonely())).message).toMatch(/"lonely".*function/)
  })
)

it("a sorted list can be walked from anywhere, both ways, while it changes", () => {
  const list = new SortedList<number>((a, b) => a - b)
  const all = Array.from({ length: 2003 }, (_, n) => n)
  for (const n of all) list.add((n * 769) % 2003)
  for (const start of [0, 127, 128, 1000, 2002]) {
    expect(Array.from(list.from((n) => n < start, false))).toEqual(all.slice(start))
    expect(Array.from(list.from((n) => n > start, true))).toEqual(all.slice(0, start + 1).reverse())
  }
  expect(
    Array.from(
      list.from(() => false, true),
      (n) => (list.remove(n), n)
    )
  ).toEqual(all.toReversed())
})
