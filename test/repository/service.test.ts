/** `{ make }`, `Repository.orDie` and the types of a narrowed store. `npm run check` judges the assertions on types. */
import { expect, expectTypeOf, it } from "@effect/vitest"
import { Cause, Context, Effect, Layer, Logger, Option, Schema, type Stream } from "effect"
import * as T from "effect-transact"
import { MemoryDatabase, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { EventsPruned } from "effect-transact/outbox"
import { DatabaseUrl } from "effect-transact/url"
import type { SqlClient } from "effect/sql"
import { create, storeOf } from "../../src/testing/conformance/kit.ts"

const CustomerId = Schema.Int.pipe(Schema.brand("CustomerId"))
type CustomerId = typeof CustomerId.Type
class Customer extends Schema.Class<Customer>("Customer")({
  id: CustomerId,
  tenantId: Schema.String,
  after: Schema.Natural,
  deletedAt: Schema.NullOr(Schema.Date)
}) {}
const customers = Table.make("customers", Customer, { key: "id" })
const [one, two] = [CustomerId.make(1), CustomerId.make(2)]

class Settings extends Context.Service<Settings, { readonly pageSize: number }>()("Settings") {}
class Caller extends Context.Service<Caller, { readonly tenantId: string }>()("Caller") {}
const as = (tenantId: string) => Effect.provideService(Caller, { tenantId })

class Customers extends Repository.Service<Customers>()("Customers", customers, {
  make: Effect.fn(function* (store, storeOf) {
    expectTypeOf([store, storeOf(customers)]).toEqualTypeOf<Array<T.Store<typeof customers.Types>>>()
    const { pageSize } = yield* Settings
    const ours = store.within(Caller.useSync(({ tenantId }) => ({ tenantId })))
    const live = ours.within({ deletedAt: null })
    return {
      get: live.get,
      add: live.insert,
      list: (after?: string) => live.page({ limit: pageSize, after }),
      import: live.upsertMany,
      remove: (id: CustomerId, now: Date) => ours.patch(id, { deletedAt: now })
    }
  })
}) {}

const memory = Customers.layerMemory.pipe(
  Layer.provideMerge(MemoryDatabase.layer),
  Layer.provide(Layer.succeed(Settings, { pageSize: 1 }))
)

it.effect("`make` takes services once, and `within` takes its values at each call", () =>
  Effect.gen(function* () {
    const { add, get, import: load, list, remove } = yield* Customers
    yield* as("a")(load([one, two].map((id) => ({ id, after: 0 }))))
    const getOne = get(one)
    expect((yield* as("a")(getOne)).tenantId).toBe("a")
    expect((yield* Effect.flip(as("b")(getOne)))._tag).toBe("NotFound")
    expect((yield* as("a")(list())).items).toHaveLength(1)
    yield* as("a")(withTransaction(Transaction.defer(Customers.use((self) => self.remove(one, new Date())))))
    expect((yield* Effect.flip(as("a")(getOne)))._tag).toBe("NotFound")
    expect((yield* Effect.flip(as("b")(remove(two, new Date()))))._tag).toBe("NotFound")
    expect((yield* as("b")(add({ id: CustomerId.make(3), after: 0 }))).tenantId).toBe("b")
  }).pipe(Effect.provide(memory))
)

it.effect("what `make` requires and fails with goes to the layers, and its scope is theirs", () =>
  Effect.gen(function* () {
    const log: Array<string> = []
    class Failing extends Repository.Service<Failing>()("Failing", customers, {
      make: (store) =>
        Effect.gen(function* () {
          yield* Effect.addFinalizer(() => Effect.sync(() => log.push("closed")))
          return (yield* Effect.orDie(store.count())) > 0 ? { get: store.get } : yield* Effect.fail("empty" as const)
        })
    }) {}
    expectTypeOf(Customers.layer).toEqualTypeOf<Layer.Layer<Customers, never, SqlClient.SqlClient | Settings>>()
    expectTypeOf(Failing.layerDatabase).toEqualTypeOf<Layer.Layer<Failing, "empty", T.Database>>()
    expect([yield* Effect.flip(Effect.provide(Failing, Failing.layerDatabase)), log]).toEqual(["empty", ["closed"]])
  }).pipe(Effect.provide(memory))
)

it.effect("a plain function that returns an effect is not run, and its layer logs the cure", () =>
  Effect.gen(function* () {
    const mistaken = Repository.Service<Customers>()(
      "Mistaken",
      customers,
      Effect.fn(function* (store) {
        return yield* Effect.succeed({ get: store.get })
      })
    )
    const logged: Array<unknown> = []
    const logger = Logger.layer([Logger.make(({ message }) => logged.push(message))])
    yield* Effect.provide(Layer.build(mistaken.layerMemory), logger)
    expect(logged.join()).toMatch(/"Mistaken".*\{ make \}/)
  }).pipe(Effect.provide(memory))
)

it.effect("a repository may be one effect", () =>
  Effect.gen(function* () {
    class Total extends Repository.Service<Total>()("Total", customers, (store) => store.count()) {}
    class All extends Repository.Service<All>()("All", customers, (store) => store.findMany()) {}
    const both = Effect.all([Effect.flatten(Total), Effect.flatten(All)])
    expect(yield* Effect.provide(both, [Total.layerMemory, All.layerMemory, Logger.layer([])])).toEqual([0, []])
  }).pipe(Effect.provide(memory))
)

it("a function that is generic in a repository's methods needs no cast", () => {
  const layerOf = <Types extends Table.Types, Shape>(table: Table.Table<Types>, f: (store: T.Store<Types>) => Shape) =>
    Repository.Service<"self">()("id", table, f).layerMemory
  expectTypeOf(layerOf(customers, (store) => store)).toEqualTypeOf<Layer.Layer<"self", never, T.Database>>()
})

it.effect("what the values require and fail with shows in every method", () =>
  Effect.gen(function* () {
    const store = yield* storeOf(customers)
    const values = Caller.use((caller) => (caller.tenantId ? Effect.succeed(caller) : Effect.fail("nobody" as const)))
    const ours = store.within(values).within({ deletedAt: null })
    type Ours = Omit<typeof ours, "aggregate">
    type Result<Name extends keyof Ours> = ReturnType<Ours[Name]>
    type Lacking = {
      [Name in keyof Ours]: Result<Name> extends Effect.Effect<unknown, infer E, infer R>
        ? ["nobody", Caller] extends [E, R]
          ? never
          : Name
        : Name
    }[keyof Ours]
    expectTypeOf<Lacking>().toEqualTypeOf<"within" | "stream" | "subquery" | "optionalFilter">()
    expectTypeOf(ours.aggregate({})).toEqualTypeOf<
      Effect.Effect<{ readonly count: number }, T.StorageError | "nobody", Caller>
    >()
    expectTypeOf<Result<"stream">>().toEqualTypeOf<Stream.Stream<Customer, T.StorageError | "nobody", Caller>>()
    expectTypeOf<Effect.Services<Result<"getLocked">>>().toEqualTypeOf<Transaction | Caller>()
    expectTypeOf(store.within({ tenantId: "a" }).get).toEqualTypeOf<typeof store.get>()
    expectTypeOf(ours).not.toHaveProperty("custom")
    expect(yield* Effect.flip(as("")(ours.deleteWhere({})))).toBe("nobody")

    const listed = ours.subquery("id")
    ours.count(ours.optionalFilter({ or: [{ id: { in: listed } }] }))
    store.count({ id: { in: store.within({ tenantId: "a" }).subquery("id") } })
    // @ts-expect-error: its type could not tell of Caller
    store.count({ id: { in: listed } })
    // @ts-expect-error
    store.within({ tenantId: undefined })
    // @ts-expect-error
    store.within({} as { tenantId?: string })
    // @ts-expect-error
    store.within({ tenantId: { ne: "a" } })
    // @ts-expect-error
    store.within({ tenant: "a" })
    // @ts-expect-error
    store.within(Effect.succeed({ tenantId: "a", user: "b" }))
    // @ts-expect-error
    store.within({ tenantId: "a" }).insert({ id: one, after: 0 })
  }).pipe(Effect.provide(memory))
)

it.effect("orDie makes defects of our errors, and of none that only looks like one", () =>
  Effect.gen(function* () {
    class NotFound extends Schema.TaggedError<NotFound>()("NotFound", { table: Schema.String }) {}
    const { add, get } = yield* Customers
    const own = new NotFound({ table: "mine" })
    const work = withTransaction(Effect.all([add({ id: one, after: 0 }), get(two), Effect.fail(own)]))
    const handled = Repository.orDie(Effect.provide(as("a")(work), DatabaseUrl.layer("nonsense")))
    expectTypeOf(handled).toEqualTypeOf<Effect.Effect<[Customer, Customer, never], NotFound>>()
    const pruned = new EventsPruned({ outbox: "o", position: 1 })
    const mixed = [own, new T.NotFound({ table: "ours" }), pruned, null].map(Cause.makeFailReason)
    const tags = (effect: Effect.Effect<unknown, unknown, T.Database>) =>
      Effect.map(Effect.flip(Effect.sandbox(effect)), (cause) => cause.reasons.map((reason) => reason._tag))
    expect(yield* tags(Repository.orDie(Effect.failCause(Cause.fromReasons(mixed))))).toEqual([
      "Fail",
      "Die",
      "Die",
      "Fail"
    ])
    expect(yield* tags(handled)).toEqual(["Die"])
    expect(yield* tags(Repository.orDie(as("a")(work)))).toEqual(["Die"])
    expect(yield* Repository.orDie(Effect.succeed(1))).toBe(1)
  }).pipe(Effect.provide(memory))
)

it.effect("a bad cursor is told from another invalid value, even of a field named after", () =>
  Effect.gen(function* () {
    const store = yield* storeOf(customers)
    const isCursor = (query: Parameters<typeof store.page>[0]) =>
      store.page(query).pipe(
        Effect.as("ok"),
        Effect.catchReason("StorageError", "InvalidValue", (reason) => Effect.succeed(reason.isCursor === true))
      )
    yield* store.insertMany([one, two].map((id) => ({ id, tenantId: "a", after: 0, deletedAt: null })))
    const after = Option.getOrThrow((yield* store.page({ limit: 1 })).next)
    expect(yield* isCursor({ limit: 1, after })).toBe("ok")
    expect(yield* isCursor({ limit: 1, after: "" })).toBe(true)
    expect(yield* isCursor({ limit: 1, after, orderBy: { id: "desc" } })).toBe(true)
    expect(yield* isCursor({ limit: 1, after, where: { after: -1 } })).toBe(false)
  }).pipe(Effect.provide(memory))
)

it.effect("a custom query's row that does not decode names the query and the columns that came", () =>
  Effect.gen(function* () {
    const store = yield* create(customers)
    for (const column of ["'secret' AS size", "-1 AS size", "NULL AS size", "1 AS sise"]) {
      const Result = Schema.Struct({ size: Schema.Natural })
      const query = store.custom("sizes", { Result, sql: (sql) => sql.unsafe(`SELECT 1 AS team, ${column}`) })
      const { message } = yield* Effect.flip(query())
      expect(message).toMatch(/custom query "customers.sizes".* field "size".* columns are "team", "si[sz]e"/)
      expect(message).not.toMatch(/migrate|secret/)
    }
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)
