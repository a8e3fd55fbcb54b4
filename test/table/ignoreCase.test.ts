import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { MemoryDatabase, Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { create, outcome, storeOf } from "../../src/testing/conformance/kit.ts"
import { postgresUrl } from "../support/databases.ts"
import { pglite } from "../support/pglite.ts"

const User = Schema.Struct({ id: Schema.Int, realm: Schema.String, name: Schema.String })
const on = "users_name"
const users = (ignoreCase: true | "name" | "realm") =>
  Table.make("users", User, { key: "id", unique: { [on]: { fields: ["realm", "name"], ignoreCase } } })

const postgres = Layer.unwrap(Effect.map(postgresUrl, (url) => DatabaseUrl.layer(url)))
const sqlite = DatabaseUrl.layer("sqlite::memory:")
const engines = {
  memory: MemoryDatabase.layer,
  PostgreSQL: postgres,
  PGlite: pglite,
  SQLite: sqlite
}

for (const [engine, layer] of Object.entries(engines)) {
  const knowsAll = engine !== "SQLite"
  it.live(`${engine}: ${knowsAll ? "all letters" : "only A to Z"} have a case, in the fields that are listed`, () =>
    Effect.gen(function* () {
      const store = yield* create(users("name"))
      yield* Table.create(users("name"))
      const pairs = [
        ["Ann", "aNN", true],
        ["Über", "üBER", knowsAll],
        ["ΟΔΟΣ", "οδοσ", knowsAll],
        ["İz", "iz", knowsAll],
        ["straße", "STRASSE", false],
        ["é", "e", false]
      ] as const
      for (const [id, [first, second, collide]] of pairs.entries()) {
        yield* store.insert({ id, realm: "a", name: first })
        const row = yield* store.upsert({ id: id + 10, realm: "a", name: second }, { on })
        expect(row.id, second).toBe(collide ? id : id + 10)
      }
      expect(yield* outcome(store.insert({ id: 20, realm: "a", name: "ANN" }))).toBe(`Duplicate/${on}`)
      expect((yield* store.upsert({ id: 20, realm: "A", name: "ANN" }, { on })).id).toBe(20)
      const names = (yield* store.findMany({ orderBy: { name: "asc" } })).map(({ name }) => name)
      expect(names).toEqual(names.toSorted())
      expect(yield* Table.verify(users("name"))).toEqual([])
    }).pipe(Effect.provide(layer))
  )
}

for (const [engine, layer] of Object.entries({ PostgreSQL: postgres, SQLite: sqlite })) {
  it.live(`${engine}: verify tells which fields an index ignores the case of`, () =>
    Effect.gen(function* () {
      yield* Table.create(users("name"))
      expect(JSON.stringify(yield* Table.verify(users(true)))).toMatch(/heeds the case of \\"realm/)
      expect(JSON.stringify(yield* Table.verify(users("realm")))).toMatch(/ignores the case of \\"name/)
    }).pipe(Effect.provide(layer))
  )
}

it.live("an upsert can name a case-blind index on a citext column", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE EXTENSION citext`
    yield* sql`CREATE TABLE users (id int PRIMARY KEY, realm text NOT NULL, name citext NOT NULL, CONSTRAINT users_name UNIQUE (realm, name))`
    expect(JSON.stringify(yield* Table.verify(users("name")))).toMatch(/format: \\"citext/)
    const declare = (name: string) =>
      Table.make(name, User, {
        key: "id",
        columns: { name: { format: "citext" } },
        unique: { [`${name}_name`]: { fields: ["realm", "name"], ignoreCase: "name" } }
      })
    yield* Table.create(declare("ours"))
    for (const name of ["users", "ours"]) {
      expect(yield* Table.verify(declare(name))).toEqual([])
      const store = yield* storeOf(declare(name))
      yield* store.insert({ id: 1, realm: "a", name: "Ann" })
      const row = yield* store.upsert({ id: 2, realm: "a", name: "aNN" }, { on: `${name}_name` })
      expect(row).toEqual({ id: 1, realm: "a", name: "aNN" })
    }
  }).pipe(Effect.provide(postgres))
)

it("ignoreCase lists only the constraint's own text fields", () => {
  for (const ignoreCase of ["id", "realm"] as const)
    expect(() =>
      Table.make("users", User, { key: "id", unique: { u: { fields: ["id", "name"], ignoreCase } } })
    ).toThrow(`cannot ignore the case of "${ignoreCase}"`)
})
