/** Code that leans on released types. `npm run check` is the judge of most of it. */
import { expect, expectTypeOf, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { MemoryDatabase, Repository, type Store, Table } from "effect-transact"
import { type Column, dialects, type Feature } from "effect-transact/backend"

const features: Record<Feature, true> = {
  "text search": true,
  offset: true,
  subqueries: true,
  aggregates: true,
  defaults: true,
  formats: true,
  "partial unique constraints": true,
  ignoreCase: true,
  checks: true,
  "references to a unique constraint": true,
  "references between int and bigint": true,
  "on delete restrict": true,
  "on delete cascade": true,
  "on delete set null": true,
  "on delete set default": true
}

it("an engine that has a case for each feature misses none", () => {
  const listed: ReadonlyArray<Feature> = Object.values(dialects).flatMap((dialect) => dialect.features ?? [])
  expect(new Set(listed)).toEqual(new Set(Object.keys(features)))
})

it("an engine that has a case for each format misses none", () => {
  type Time = "sqlite" | "sqlite milliseconds" | "iso" | "seconds" | "milliseconds" | "julian"
  expectTypeOf<Column["format"]>().toEqualTypeOf<
    Time | "t/f" | "true/false" | "number" | "text" | "citext" | undefined
  >()
})

it.effect("`Repository.Service` can be passed on as a function of a plain definition", () => {
  const table = Table.make("rows", Schema.Struct({ id: Schema.Int }), { key: "id" })
  const service = Repository.Service<"self">()
  const define: <const Id extends string, T extends Table.Types, Shape>(
    id: Id,
    table: Table.Table<T>,
    methods: (store: Store<T>) => Shape
  ) => Repository.ServiceClass<"self", Id, Shape> = service
  expectTypeOf<Parameters<typeof service>[2]>().toBeFunction()
  const Rows = define("Rows", table, (store) => ({ count: store.count }))
  return Rows.use((rows) => rows.count()).pipe(
    Effect.map((count) => expect(count).toBe(0)),
    Effect.provide(Layer.provide(Rows.layerMemory, MemoryDatabase.layer))
  )
})
