import { Effect, Layer, Schema } from "effect"
import { type Database, MemoryDatabase, Repository, Table, withTransaction } from "../../src/index.ts"
import { MemorySql } from "../../src/testing/index.ts"
import { DatabaseUrl } from "../../src/url/index.ts"
import { accountCount, Bank, createTables, sequential } from "../bank.ts"
import { type Crowd, crowds } from "../crowds.ts"
import { millis, ratio, table } from "../report.ts"

let id = 0

export const transfers = (count: number): Effect.Effect<void, unknown, Bank | Database> =>
  Effect.forEach(
    Array<void>(count),
    () => sequential({ id: ++id, low: id % (accountCount - 1), high: (id % (accountCount - 1)) + 1, amount: 1 }),
    { discard: true }
  )

const each = <E, R>(count: number, effect: Effect.Effect<unknown, E, R>): Effect.Effect<number, E, R> =>
  Effect.map(millis(effect), (total) => total / count)

const Row = Schema.Struct({ id: Schema.Int, group: Schema.Int })
const rowsTable = Table.make("rows", Row, { key: "id", indexes: { by_group: "group" } })
class Rows extends Repository.Service<Rows>()("Rows", rowsTable, (store) => store) {}

const lookups = Effect.fnUntraced(function* (size: number) {
  const services = yield* Layer.build(Layer.provideMerge(Rows.layerMemory, Layer.fresh(MemoryDatabase.layer)))
  const rows = yield* Effect.provide(Rows, services)
  yield* rows.insertMany(Array.from({ length: size }, (_, id) => ({ id, group: id >> 2 })))
  const one = (n: number) =>
    withTransaction(
      Effect.andThen(rows.get((n * 7919) % size), rows.findMany({ where: { group: ((n * 7919) % size) >> 2 } }))
    )
  return each(2000, Effect.provide(Effect.forEach(Array.from(Array(2000).keys()), one, { discard: true }), services))
})

const groups = Table.make("groups", Schema.Struct({ id: Schema.Int, name: Schema.String }), { key: "id" })

/** Once started, PGlite stays, so the round that warms up pays for that. */
const joins = Effect.fnUntraced(function* (database: Layer.Layer<Database, unknown>) {
  class Groups extends Repository.Service<Groups>()("Groups", groups, (store) => store) {}
  const repositories = Layer.provide(Layer.merge(Rows.layerDatabase, Groups.layerDatabase), MemorySql.layer)
  const onIt = Effect.provideContext(yield* Layer.build(Layer.fresh(Layer.provideMerge(repositories, database))))
  const [rowStore, groupStore] = yield* onIt(Effect.all([Rows, Groups]))
  yield* onIt(Effect.forEach([rowsTable, groups], Table.create))
  yield* rowStore.insertMany(Array.from({ length: 50 }, (_, id) => ({ id, group: id >> 2 })))
  yield* groupStore.insertMany(Array.from({ length: 50 }, (_, id) => ({ id, name: `group ${id}` })))
  const sizes = groupStore.custom("sizes", {
    Result: Schema.Struct({ name: Schema.String, size: Schema.Int }),
    sql: (sql) => sql`SELECT name, count(*) AS size FROM groups JOIN rows ON rows.group = groups.id GROUP BY groups.id`
  })
  return each(200, Effect.replicateEffect(sizes(), 200))
})

/** The smaller crowd is run ten times, so that both sizes pay for collecting as much garbage. */
const timeOf = (crowd: Crowd, size: number): Effect.Effect<number, unknown> => {
  const once = Effect.provide(Effect.flatMap(crowd(size), millis), Layer.fresh(MemoryDatabase.layer))
  return Effect.map(
    Effect.replicateEffect(once, 10_000 / size),
    (times) => times.reduce((sum, time) => sum + time) / times.length
  )
}

export const memory = Effect.fnUntraced(function* ({ rounds }: { readonly rounds: number }) {
  // First, while the heap does not hold the large tables below, which every full garbage collection would walk.
  yield* table(
    "Concurrent memory transactions",
    ["Each one", "1,000", "10,000", "Second over first"],
    yield* Effect.forEach(Object.entries(crowds), ([title, crowd]) =>
      ratio(title, rounds, timeOf(crowd, 1000), timeOf(crowd, 10_000))
    )
  )
  const fresh = (database: Layer.Layer<Database, unknown>) =>
    Layer.fresh(Layer.provideMerge(Bank.layerDatabase, database))
  const [inMemory, onPglite] = [fresh(MemoryDatabase.layer), fresh(DatabaseUrl.layer("pglite:"))]
  const bank = Effect.fnUntraced(function* (layer: typeof inMemory, count: number) {
    const onIt = Effect.provideContext(yield* Layer.build(layer))
    yield* onIt(createTables)
    return each(count, onIt(transfers(count)))
  })
  const start = (layer: typeof inMemory) => Effect.provide(withTransaction(Effect.void), layer)
  yield* table(
    "The memory database",
    ["", "First", "Second", "Second over first"],
    [
      yield* ratio("A transfer: memory, PGlite", rounds, yield* bank(inMemory, 10_000), yield* bank(onPglite, 400)),
      yield* ratio(
        "A fresh database and a transaction: memory, PGlite",
        3,
        each(1000, Effect.replicateEffect(start(inMemory), 1000)),
        millis(start(onPglite))
      ),
      yield* ratio(
        "A join of two tables of 50 rows: MemorySql, PGlite",
        rounds,
        yield* joins(MemoryDatabase.layer),
        yield* joins(DatabaseUrl.layer("pglite:"))
      ),
      yield* ratio(
        "A transaction that looks up a key and an index: 10,000 rows, 100,000",
        rounds,
        yield* lookups(10_000),
        yield* lookups(100_000)
      )
    ]
  )
}, Effect.scoped)
