/** Text searches and subqueries on columns that `Table.create` would not make. */
import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Table } from "effect-transact"
import { SqlClient } from "effect/sql"
import { toSelect } from "../../src/repository/filter.ts"
import { clientOf } from "../../src/sql/backend.ts"
import { create, fresh, ids, storeOf } from "../../src/testing/conformance/kit.ts"
import { backendOf, Database } from "../../src/transaction/Database.ts"

export const Named = Schema.Struct({ id: Schema.Int, name: Schema.String })

/** `types` are column types that all hold "Über" and "über". */
export const acrossCollations = Effect.fnUntraced(function* (...types: Array<string>) {
  const sql = yield* SqlClient.SqlClient
  const stores = [yield* create(Table.make(fresh("own"), Named, { key: "id" }))]
  for (const type of types) {
    const name = fresh("existing")
    yield* sql.unsafe(`CREATE TABLE ${name} (id integer PRIMARY KEY, name ${type} NOT NULL)`)
    stores.push(yield* storeOf(Table.make(name, Named, { key: "id" })))
  }
  for (const store of stores) {
    yield* store.insertMany(["Über", "über", "Uber", "x"].map((name, id) => ({ id, name })))
    const found = (name: object) => Effect.map(store.findMany({ where: { name } }), ids)
    expect(yield* found({ startsWith: "Ü" })).toEqual([0])
    expect(yield* found({ contains: "üb" })).toEqual([1])
    expect(yield* found({ endsWith: "ER" })).toEqual([])
    expect(yield* found({ contains: "😀" })).toEqual([])
    expect(yield* found({ startsWith: "üB", ignoreCase: true })).toEqual([0, 1])
  }
  for (const outer of stores) {
    for (const inner of stores) {
      const names = inner.subquery("name", { name: { startsWith: "x" } })
      expect(ids(yield* outer.findMany({ where: { name: { in: names } } }))).toEqual([3])
      expect(yield* outer.count({ name: { notIn: names } })).toBe(3)
    }
  }
})

/** The statement for a `startsWith` on an indexed column of our own table, among many rows. */
export const prefixSearch = Effect.gen(function* () {
  const table = Table.make("prefixed", Named, { key: "id", indexes: { by_name: "name" } })
  const store = yield* create(table)
  yield* store.insertMany(Array.from({ length: 3000 }, (_, id) => ({ id, name: `name ${id}` })))
  const backend = backendOf(yield* Database)
  const client = clientOf(backend)!
  const select = toSelect(backend, table, { where: { name: { startsWith: "name 123" } } })
  const real = yield* client.sql.reserve
  let last = { text: "", params: [] as ReadonlyArray<unknown> }
  const executeValues: typeof real.executeValues = (text, params) => {
    last = { text, params }
    return real.executeValues(text, params)
  }
  yield* client.engine.tables.run(
    { client, connection: Object.create(real, { executeValues: { value: executeValues } }) },
    select
  )
  // MariaDB is sent its settings first, and EXPLAIN cannot stand before those.
  return { ...last, text: last.text.slice(last.text.indexOf("SELECT ")) }
}).pipe(Effect.scoped)

/** A time that another program stored with microseconds is found by its millisecond. */
export const acrossMicroseconds = Effect.fnUntraced(function* (first: string, second: string) {
  const sql = yield* SqlClient.SqlClient
  const name = fresh("times")
  const store = yield* create(Table.make(name, Schema.Struct({ id: Schema.Int, at: Schema.Date }), { key: "id" }))
  yield* sql.unsafe(`INSERT INTO ${name} VALUES (1, '${first}'), (2, '${second}')`)
  yield* store.insert({ id: 3, at: new Date(0) })
  expect(ids(yield* store.findMany({ where: { at: { in: store.subquery("at", { id: 2 }) } } }))).toEqual([1, 2])
  expect(ids(yield* store.findMany({ where: { at: { notIn: store.subquery("at", { id: 1 }) } } }))).toEqual([3])
})
