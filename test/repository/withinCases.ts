/** What a narrowed store does with features, or beside rivals, that not every backend has. */
import { expect } from "@effect/vitest"
import { Context, Effect, Fiber, Schema } from "effect"
import { type Database, type Isolation, Table, Transaction, TransactionError, withTransaction } from "effect-transact"
import { Model } from "effect/schema"
import { type Case, create, ends, fresh, holdOpen, ids, outcome, test } from "../../src/testing/conformance/kit.ts"

export const Note = Schema.Struct({ id: Schema.Int, tenant: Schema.String, text: Schema.String, version: Schema.Int })
export const note = (id: number, tenant: string, text = "old") => ({ id, tenant, text, version: 1 })
export const notes = (isVersioned = false, name = fresh("notes")) =>
  create(Table.make(name, Note, { key: "id", ...(isVersioned && { version: "version" as const }) }))

class Tenant extends Context.Service<Tenant, { readonly tenant: string }>()("Tenant") {}

export const withFeatures: ReadonlyArray<Case> = [
  test("a versioned row outside undoes an upsertMany of several statements, deferred or not", function* () {
    const all = yield* notes(true)
    yield* all.insert(note(600, "b"))
    const write = all.within({ tenant: "a" }).upsertMany(Array.from({ length: 601 }, (_, id) => note(id, "a")))
    const deferred = Effect.mapError(withTransaction(Transaction.defer(write)), (error) => error.cause)
    for (const call of [write, deferred]) expect(yield* outcome(call)).toMatch(/^Duplicate/)
    expect(yield* all.findMany()).toEqual([note(600, "b")])
  }),

  test("aggregates, offsets and subqueries keep to the narrowed store, for whoever calls", function* () {
    const [all, other] = [yield* notes(), yield* notes()]
    yield* all.insertMany([note(1, "a"), note(2, "b"), note(3, "a")])
    yield* other.insertMany([1, 2, 3].map((id) => note(id, "x")))
    const ours = all.within(Tenant)
    const reader = other.within(Tenant.useSync(() => ({ tenant: "x" })))
    const where = { id: { in: ours.subquery("id", { or: [{ tenant: "b" }, { id: { in: ours.subquery("id") } }] }) } }
    const read = Effect.all([
      Effect.map(reader.findMany({ where }), ids),
      Effect.map(other.findMany({ where: where as never }), ids),
      reader.updateWhere({ not: where }, { text: "new" }),
      Effect.map(ours.findMany({ offset: 1 }), ids),
      ours.aggregate({ groupBy: ["tenant"], sum: ["id"] })
    ])
    const as = (tenant: string) => Effect.provideService(read, Tenant, { tenant })
    expect(yield* Effect.all([as("a"), as("b")], { concurrency: 2 })).toEqual([
      [[1, 3], [1, 3], 1, [3], [{ tenant: "a", count: 2, sum: { id: 4 } }]],
      [[2], [2], 2, [], [{ tenant: "b", count: 1, sum: { id: 2 } }]]
    ])
    expect(yield* other.deleteWhere({ id: { notIn: all.within({ tenant: "a" }).subquery("id") } })).toBe(1)
    const broken = all.within({ tenant: undefined as never }).subquery("id")
    yield* ends(other.deleteWhere({ id: { notIn: broken } }), "StorageError/InvalidValue")
  }),

  test("an upsert tells the stored row from the proposed one in a table named excluded", function* () {
    const all = yield* notes(false, "excluded")
    yield* all.insert(note(1, "b"))
    yield* ends(all.within({ tenant: "a" }).upsert(note(1, "a")), "Duplicate/excluded_pkey")
    expect(yield* all.within({ tenant: "b" }).upsert(note(1, "b", "new"))).toEqual(note(1, "b", "new"))
  }),

  test("a fixed field takes the place of its default, and upsertMany keeps what a row leaves out", function* () {
    const optional = Model.Field({
      select: Schema.String,
      insert: Schema.optionalKey(Schema.String),
      update: Schema.String
    })
    class Plan extends Model.Class<Plan>("Plan")({ id: Schema.Int, tenant: optional, name: optional }) {}
    const columns = { tenant: { default: "b" }, name: { default: "free" } }
    const ours = (yield* create(Table.make(fresh("plans"), Plan, { key: "id", columns }))).within({ tenant: "a" })
    const stored = yield* ours.upsertMany([{ id: 1, name: "paid" }, { id: 2 }, { id: 1 }])
    expect(stored.map(({ name, tenant }) => `${tenant} ${name}`)).toEqual(["a paid", "a free", "a paid"])
  })
]

/** Not for MySQL, which has no such constraints. */
export const withPartialIndexes: ReadonlyArray<Case> = [
  test("an upsert collides in a constraint whose condition is on a field that the database fills", function* () {
    class Task extends Model.Class<Task>("Task")({ ...Note.fields, state: Model.GeneratedByDb(Schema.String) }) {}
    const name = fresh("open")
    const all = yield* create(
      Table.make(fresh("tasks"), Task, {
        key: "id",
        version: "version",
        columns: { state: { default: "open" } },
        unique: { [name]: { fields: "text", where: { state: "open" } } }
      })
    )
    const upsert = (...rows: Array<ReturnType<typeof note>>) =>
      all.within({ tenant: rows[0]!.tenant, state: "open" }).upsertMany(rows, { on: name })
    expect(ids(yield* upsert(note(1, "a"), note(2, "a")))).toEqual([1, 1])
    yield* ends(upsert(note(3, "a")), "StaleVersion")
    yield* ends(upsert(note(3, "b")), `Duplicate/${name}`)
  }),

  test("an upsert on a constraint that ignores case and deleted rows keeps to the narrowed store", function* () {
    const name = fresh("text")
    const unique = { [name]: { fields: "text", ignoreCase: true, where: { tenant: { ne: "gone" } } } } as const
    const all = yield* create(Table.make(fresh("notes"), Note, { key: "id", version: "version", unique }))
    yield* all.insertMany([note(1, "a", "x"), note(2, "b", "y"), note(3, "gone", "z")])
    const upsert = (...texts: Array<string>) =>
      all.within({ tenant: "a" }).upsertMany(
        texts.map((text, at) => ({ id: 10 + at, text, version: 1 })),
        { on: name }
      )
    yield* ends(upsert("Y"), `Duplicate/${name}`)
    expect(ids(yield* upsert("X", "z", "Z"))).toEqual([1, 11, 11])
    yield* ends(upsert("w", "x"), "StaleVersion")
    expect(yield* all.count()).toBe(4)
  })
]

const isolations: ReadonlyArray<Isolation> = ["read committed", "repeatable read", "serializable"]

/** `someoneWaits` ends once a transaction is waiting for a lock. */
export const withRivals = (someoneWaits: Effect.Effect<unknown, unknown, Database>): ReadonlyArray<Case> =>
  isolations.map((isolation) =>
    test(`at ${isolation}, no write reaches a row that leaves, or appears outside, while it waits`, function* () {
      for (const isVersioned of [false, true]) {
        const all = yield* notes(isVersioned)
        const ours = all.within({ tenant: "a" })
        const row = note(1, "a", "new")
        const upserts: ReadonlyArray<Effect.Effect<unknown, unknown, Transaction>> = [
          ours.upsert(row),
          ours.upsertMany([note(2, "a"), row]),
          Transaction.defer(ours.upsert(row))
        ]
        const others: typeof upserts = [
          ours.getLocked(1),
          ours.update(row),
          ours.patch(1, { version: 1 }),
          ours.delete(1),
          Transaction.defer(ours.patch(1, { text: "new" })),
          Effect.filterOrFail(ours.updateWhere({}, { text: "new" }), Boolean, () => "NotFound"),
          Effect.filterOrFail(ours.deleteWhere({ id: { in: [1, 2] } }), Boolean, () => "NotFound")
        ]
        const moves = [...upserts, ...others].map((write) => [write, true] as const)
        for (const [write, isMove] of [...moves, ...upserts.map((write) => [write, false] as const)]) {
          yield* all.deleteWhere({})
          if (isMove) yield* all.insert(note(1, "a"))
          const commit = yield* holdOpen<unknown, never>(
            isMove ? all.patch(1, { tenant: "b" }) : all.insert(note(1, "b"))
          )
          const attempt = withTransaction(write, { isolation }).pipe(
            Effect.mapError((error) => (error instanceof TransactionError ? error.cause : error))
          )
          const fiber = yield* Effect.forkScoped(outcome(attempt))
          yield* someoneWaits
          yield* commit
          expect(yield* Fiber.join(fiber)).toMatch(upserts.includes(write) ? /^Duplicate/ : /^NotFound/)
          expect(yield* all.findMany()).toMatchObject([{ id: 1, tenant: "b", text: "old" }])
        }
      }
    })
  )
