import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { MemoryDatabase, Table } from "effect-transact"
import { dialects } from "effect-transact/backend"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { create, outcome, storeOf } from "../../src/testing/conformance/kit.ts"
import { pglite } from "../support/pglite.ts"

const Row = Schema.Struct({ id: Schema.Int, name: Schema.String })
const engines = { PGlite: pglite, SQLite: DatabaseUrl.layer("sqlite::memory:") }

const takenName = Effect.gen(function* () {
  const first = Table.make("first", Row, { key: "id", indexes: { by_name: "name" } })
  yield* Table.create(first)
  yield* Table.create(first)
  const unique = { by_name: { fields: "name", ignoreCase: true } } as const
  for (const options of [{ indexes: { by_name: "name" } }, { unique }] as const) {
    const error = yield* Effect.flip(Table.create(Table.make("second", Row, { key: "id", ...options })))
    expect(error.message).toContain('"by_name" is taken by "first"')
  }
})

it.effect("memory: an index cannot take another table's name", () => Effect.provide(takenName, MemoryDatabase.layer))

for (const [name, layer] of Object.entries(engines)) {
  it.effect(`${name}: an index cannot take another table's name, and an undeclared check blames no field`, () =>
    Effect.gen(function* () {
      yield* takenName
      const sql = yield* SqlClient.SqlClient
      yield* sql`CREATE TABLE goods (id integer PRIMARY KEY, price text, CONSTRAINT positive CHECK (id > 0))`
      const Good = Schema.Struct({ id: Schema.Int, price: Schema.String })
      const columns = { price: { kind: "decimal" } } as const
      const plain = yield* storeOf(Table.make("goods", Good, { key: "id", columns }))
      const error = yield* Effect.flip(plain.insert({ id: 0, price: "1" }))
      expect(error).toMatchObject({ reason: { _tag: "InvalidValue", constraint: "positive" } })
      expect(error).not.toHaveProperty("reason.field")
      const checked = yield* storeOf(Table.make("goods", Good, { key: "id", checks: { positive: true } }))
      expect(yield* outcome(checked.insert({ id: 0, price: "1" }))).toBe("BrokenCheck/positive")
    }).pipe(Effect.provide(layer))
  )
}

it.effect("a native array takes a default", () =>
  Effect.gen(function* () {
    const List = Schema.Array(Schema.String)
    class Post extends Model.Class<Post>("Post")({
      id: Schema.Int,
      tags: Model.Field({ select: List, insert: Schema.optional(List) })
    }) {}
    const tags = ["it's", '"\\', "NULL"]
    const posts = Table.make("posts", Post, { key: "id", columns: { tags: { array: true, default: tags } } })
    expect(Table.ddl(posts)[0]).toContain('"tags" text[]')
    expect((yield* (yield* create(posts)).insert({ id: 1 })).tags).toEqual(tags)
  }).pipe(Effect.provide(engines.PGlite))
)

it("ddl refuses by name what an engine cannot express", () => {
  const make = (options: object) => Table.make("t", Row, { key: "id", ...options })
  expect(() => Table.ddl(make({ unique: { u: { fields: "name", where: { id: 1 } } } }), "mysql")).toThrow(
    /"u".*partial/
  )
  expect(() => Table.ddl(make({ unique: { u: { fields: "name", ignoreCase: true } } }), "mysql")).toThrow(/"u"/)
  expect(() => Table.ddl(make({ checks: { c: { id: 1 } } }), { ...dialects.pg, features: undefined })).toThrow(/"c"/)
  class Line extends Model.Class<Line>("Line")({ id: Schema.Int, position: Model.GeneratedByDb(Schema.Int) }) {}
  expect(() => Table.ddl(Table.make("t", Line, { key: ["id", "position"] }), "sqlite")).toThrow(/"position"/)
})

it.effect("a cascade in memory may be of any depth", () =>
  Effect.gen(function* () {
    const Link = Schema.Struct({ id: Schema.Int, next: Schema.Int })
    const references = { link: { from: "next", to: "self", onDelete: "cascade" } } as const
    const links = yield* create(Table.make("links", Link, { key: "id", references }))
    yield* links.insertMany(Array.from({ length: 10_000 }, (_, id) => ({ id, next: Math.max(0, id - 1) })))
    yield* links.delete(1)
    expect(yield* links.count()).toBe(1)
  }).pipe(Effect.provide(MemoryDatabase.layer))
)
