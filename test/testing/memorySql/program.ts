/** A program whose first query is an effect of the race explorer. With "absent", it cannot find PGlite. */
import { registerHooks } from "node:module"
import { Effect, Layer, Schema } from "effect"
import { MemoryDatabase, Repository, Table } from "effect-transact"
import { MemorySql, Races } from "effect-transact/testing"

let loads = 0
registerHooks({
  resolve: (specifier, context, next) => {
    if (specifier === "@electric-sql/pglite") loads++
    // No package can be found from the root of the file system.
    const isHidden = process.argv[2] === "absent" && specifier.startsWith("@electric-sql/")
    return next(specifier, isHidden ? { ...context, parentURL: "file:///" } : context)
  }
})

const Row = Schema.Struct({ id: Schema.Int })
class Rows extends Repository.Service<Rows>()("Rows", Table.make("rows", Row, { key: "id" }), (store) => ({
  add: store.insert,
  all: store.custom("all", { Result: Row, sql: (sql) => sql`SELECT id FROM rows` })
})) {}

const layer = Layer.provide(Rows.layerMemory, MemorySql.layer)
const [add, all] = [Rows.use((rows) => rows.add({ id: 1 })), Rows.use((rows) => rows.all())]
const inMemory = Effect.provide(Layer.provide(layer, MemoryDatabase.layer))

await Effect.runPromise(inMemory(add))
const before = loads
if (process.argv[2] === "absent") {
  console.log((await Effect.runPromise(Effect.flip(inMemory(all)))).message)
} else {
  const effects = { reader: Effect.timeout(all, "1 second"), writer: add }
  const report = await Effect.runPromise(
    Races.explore({ layer, effects, invariant: ({ reader }) => Effect.asVoid(reader) })
  )
  const rows = await Effect.runPromise(inMemory(Effect.andThen(add, all)))
  const timers = process.getActiveResourcesInfo().filter((resource) => resource === "Timeout")
  console.log(JSON.stringify({ before, loads, report, rows, timers }))
}
