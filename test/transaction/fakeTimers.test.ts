/** Nothing of ours waits for a timer that the test runner has faked. */
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, ManagedRuntime, Schedule, Schema } from "effect"
import { type Database, MemoryDatabase, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { Follower, Outbox } from "effect-transact/outbox"
import { Faults, Races, Sandbox } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { onTestFinished, vi } from "vitest"
import { postgresUrl } from "../support/databases.ts"
import { proxy, when } from "../support/proxy.ts"

const table = Table.make("counters", Schema.Struct({ id: Schema.Int, n: Schema.Int }), { key: "id" })
class Counters extends Repository.Service<Counters>()("Counters", table, (store) => store) {}

const add = Counters.use((counters) => counters.patch(1, { n: { increment: 1 } }))
const total = Counters.use((counters) => Effect.map(counters.get(1), ({ n }) => n))
const seed = Effect.andThen(
  Table.create(table),
  Counters.use((counters) => counters.insert({ id: 1, n: 0 }))
)
const bump = Effect.flatMap(total, (n) => Counters.use((counters) => counters.patch(1, { n: n + 1 })))

class Events extends Outbox.Service<Events>()("events", Schema.String) {}
class Tally extends Follower.Service<Tally>()("tally", Events, { handle: () => add }) {}

const databases: Record<string, Effect.Effect<Layer.Layer<Database, unknown>>> = {
  memory: Effect.succeed(MemoryDatabase.layer),
  SQLite: Effect.succeed(DatabaseUrl.layer("sqlite::memory:")),
  PostgreSQL: Effect.map(postgresUrl, DatabaseUrl.layer)
}

const fakes: Record<string, Parameters<typeof vi.useFakeTimers>[0]> = {
  "all timers": undefined,
  "all but setImmediate": {
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date", "performance"]
  }
}

type Program = Effect.Effect<unknown, unknown, Counters | Database>

/** Each with what it leaves in the counter. */
const programs: Record<string, [Program, number]> = {
  "a savepoint": [withTransaction(Effect.andThen(withTransaction(add), add)), 2],
  "a retry": [Faults.conflict()(withTransaction(add)), 1],
  "a schedule that ends by the time that has passed": [
    withTransaction(add, { retry: { schedule: Schedule.upTo(Schedule.spaced(1), { duration: 10 }) } }).pipe(
      Faults.conflict({ attempt: "every" }),
      Effect.flip
    ),
    0
  ],
  "rivals, more than the pool holds": [
    Effect.all(
      Array.from({ length: 12 }, () => withTransaction(bump)),
      { concurrency: "unbounded" }
    ),
    12
  ],
  "many time slices": [
    Effect.forEach([add, withTransaction(add), total], (step: Program) => Effect.replicateEffect(step, 100)),
    200
  ],
  "an idempotency key": [
    Effect.replicateEffect(
      withTransaction(Effect.asVoid(add), { idempotency: { key: "once", schema: Schema.Void } }),
      2
    ),
    1
  ],
  "a handle": [
    Effect.gen(function* () {
      const handle = yield* Transaction.begin()
      const savepoint = yield* handle.savepoint("before")
      yield* handle.run(add)
      yield* savepoint.rollback
      yield* handle.run(add)
      yield* savepoint.release
      yield* handle.commit
    }).pipe(Effect.scoped),
    1
  ],
  "layers, one in another": [
    Effect.provide(Effect.andThen(Effect.provide(add, withTransaction.layer()), add), withTransaction.layer()),
    2
  ],
  "the sandbox": [Effect.provide(Effect.andThen(withTransaction(add), add), Sandbox.layer), 0],
  "an outbox and its follower": [
    Effect.gen(function* () {
      const events = yield* Events
      yield* withTransaction(events.append("one"))
      yield* events.read({ after: 0 })
      yield* withTransaction(events.append("two"))
      yield* Tally.use((tally) => tally.caughtUp)
    }).pipe(Effect.provide(Layer.provideMerge(Tally.layer, Events.layer))),
    2
  ],
  "timers that are advanced under a transaction": [
    withTransaction(
      Effect.andThen(
        Transaction.beforeCommit(Effect.sync(() => queueMicrotask(() => vi.advanceTimersByTime(3_600_000)))),
        add
      )
    ),
    1
  ]
}

const start = async (name: string, faked: string) => {
  const database = await Effect.runPromise(databases[name]!)
  const runtime = ManagedRuntime.make(Layer.provideMerge(Counters.layerDatabase, database))
  vi.useFakeTimers(fakes[faked])
  onTestFinished(() => {
    vi.useRealTimers()
    return runtime.dispose()
  })
  await runtime.runPromise(seed)
  return runtime
}

describe.for(Object.keys(fakes))("with %s faked", (faked) => {
  it.for(Object.keys(databases))("on %s", async (database) => {
    const runtime = await start(database, faked)
    for (const [name, [program, added]] of Object.entries(programs)) {
      const before = await runtime.runPromise(total)
      await runtime.runPromise(program)
      expect((await runtime.runPromise(total)) - before, name).toBe(added)
    }
  })

  it.for(["memory", "PostgreSQL"])("a timeout follows them, and stops a statement on %s", async (database) => {
    const runtime = await start(database, faked)
    const [held, sent] = [Deferred.makeUnsafe<void>(), Deferred.makeUnsafe<void>()]
    const holder = runtime.runFork(withTransaction(Effect.all([add, Deferred.succeed(held, undefined), Effect.never])))
    await runtime.runPromise(Deferred.await(held))
    const blocked = Effect.all([add, Deferred.succeed(sent, undefined)], { concurrency: 2 })
    const waiter = runtime.runPromise(Effect.flip(withTransaction(blocked, { timeout: "1 hour" })))
    await runtime.runPromise(Deferred.await(sent))
    vi.advanceTimersByTime(3_600_000)
    expect(await waiter).toMatchObject({ reason: { _tag: "TimedOut" } })
    await runtime.runPromise(Fiber.interrupt(holder))
  })

  it.live("a lost COMMIT is asked about on a new connection", () =>
    Effect.gen(function* () {
      const wire = yield* proxy(yield* postgresUrl)
      yield* Effect.acquireRelease(
        Effect.sync(() => vi.useFakeTimers(fakes[faked])),
        () => Effect.sync(() => vi.useRealTimers())
      )
      const lose = Effect.sync(() => (wire.judge = when("COMMIT", "cut reply")))
      const found = yield* Effect.provide(
        Effect.all([seed, lose, withTransaction(add), total]),
        Layer.provideMerge(Counters.layerDatabase, DatabaseUrl.layer(wire.url))
      )
      expect(found[3]).toBe(1)
    })
  )

  it("the race explorer finishes", async () => {
    const runtime = await start("memory", faked)
    const report = Races.explore({
      layer: Counters.layerDatabase,
      setup: seed,
      effects: { a: withTransaction(bump), b: withTransaction(bump) },
      invariant: () => Effect.map(total, (n) => n === 2)
    })
    expect(await runtime.runPromise(report)).toMatchObject({ exhaustive: true })
  })
})
