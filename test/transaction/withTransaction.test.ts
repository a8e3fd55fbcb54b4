import { expect, it } from "@effect/vitest"
import { Cause, Context, Effect, Exit, Fiber, Layer, Logger, Metric, Schedule, Schema, Tracer } from "effect"
import { Database, Transaction, withTransaction } from "effect-transact"
import { Reactivity } from "effect/reactivity"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { bank, ends, holdOpen, journal } from "../../src/testing/conformance/kit.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"
import { pg } from "../support/databases.ts"

const conflictUntil = (attempt: number) =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    if ((yield* Transaction.attempt) < attempt) yield* sql`DO $$ BEGIN RAISE serialization_failure; END $$`
  })

it.effect("retries under a stopped clock, and nested calls do not multiply the attempts", () =>
  Effect.gen(function* () {
    let runs = 0
    const retry = { schedule: Schedule.upTo(Schedule.spaced("2 millis"), { times: 2 }) }
    const inner = withTransaction(
      Effect.andThen(
        Effect.sync(() => runs++),
        conflictUntil(99)
      ),
      { retry }
    )
    const error = yield* Effect.flip(withTransaction(withTransaction(inner), { retry }))
    expect([runs, error]).toMatchObject([3, { reason: { _tag: "RetriesExhausted", attempts: 3 } }])
    yield* withTransaction(conflictUntil(4))
    yield* ends(
      withTransaction(withTransaction(conflictUntil(2), { retry: false })),
      "TransactionError/RetriesExhausted"
    )
  }).pipe(Effect.provide(pg()))
)

it.effect("a timeout follows the test's clock", () =>
  Effect.gen(function* () {
    const fiber = yield* Effect.forkChild(withTransaction(Effect.never, { timeout: "1 hour" }), {
      startImmediately: true
    })
    yield* TestClock.adjust("1 hour")
    yield* ends(Fiber.join(fiber), "TransactionError/TimedOut")
  }).pipe(Effect.provide(pg()))
)

it.live("the server really gets the options, and a plain sql.withTransaction limits them", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const show =
      sql`SELECT current_setting('transaction_isolation'), current_setting('transaction_read_only'), current_setting('transaction_deferrable')`
        .values
    expect(yield* withTransaction(show, { readOnly: true, deferrable: true })).toEqual([["serializable", "on", "on"]])
    expect(yield* withTransaction(show, { isolation: "repeatable read" })).toEqual([["repeatable read", "off", "off"]])
    yield* ends(
      sql.withTransaction(withTransaction(show, { isolation: "serializable" })),
      "TransactionError/Unsupported"
    )
    yield* ends(sql.withTransaction(withTransaction(conflictUntil(2))), "TransactionError/RetriesExhausted")
  }).pipe(Effect.provide(pg()))
)

it.live("a write to another database is refused, unless it is outside or has a transaction of its own", () =>
  Effect.gen(function* () {
    const elsewhere = Effect.provideContext(yield* Layer.build(pg()))
    const [here, there] = [yield* bank(), yield* elsewhere(bank())]
    yield* ends(withTransaction(there.add(1)), "StorageError/Unsupported")
    yield* ends(withTransaction(there.accounts.getLocked(1)), "StorageError/Unsupported")
    yield* ends(withTransaction(elsewhere(withTransaction(here.add(1)))), "StorageError/Unsupported")
    const allowed = Effect.all([
      here.add(2),
      there.holds(),
      Transaction.outside(there.add(2)),
      elsewhere(withTransaction(Effect.all([there.add(3), here.holds(2)])))
    ])
    yield* ends(withTransaction(Effect.andThen(allowed, Effect.fail("no"))), "no")
    yield* here.holds()
    yield* there.holds(2, 3)
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("nothing waits for a connection without bound", () =>
  Effect.gen(function* () {
    const { accounts, add } = yield* bank()
    const commit = yield* holdOpen(add(1))
    const impatient = Effect.provide(Transaction.layerDefaults({ connectionTimeout: "50 millis" }))
    yield* ends(impatient(withTransaction(add(2))), "TransactionError/Unavailable")
    yield* ends(impatient(add(2)), "StorageError/Unavailable")
    yield* ends(impatient(accounts.count()), "StorageError/Unavailable")
    const one = accounts.custom("one", { Result: Schema.Struct({}), sql: (sql) => sql`SELECT 1` })
    yield* ends(impatient(one()), "StorageError/Unavailable")
    yield* commit
    expect(yield* accounts.count()).toBe(1)
  }).pipe(Effect.scoped, Effect.provide(pg({ maxConnections: 1 })))
)

it.live("neither a failed rollback nor a failed hook changes the outcome", () =>
  Effect.gen(function* () {
    const backend = backendOf(yield* Database)
    const broken = databaseOn({
      ...backend,
      begin: (options) =>
        Effect.tap(
          backend.begin(options),
          Effect.addFinalizer(() => Effect.die("rollback"))
        )
    })
    const exit = yield* Effect.exit(Effect.provideService(withTransaction(Effect.fail("mine")), Database, broken))
    expect(exit).toEqual(Exit.fail("mine"))
    const { lines, note } = journal()
    yield* withTransaction(
      Effect.andThen(Transaction.afterCommit(Effect.die("hook")), Transaction.afterCommit(note("second")))
    )
    expect(lines).toEqual(["second"])
  }).pipe(Effect.provide([pg(), Logger.layer([])]))
)

it.live("reactive keys are invalidated only after the commit", () =>
  Effect.gen(function* () {
    const { lines, note } = journal()
    ;(yield* Reactivity.Reactivity).registerUnsafe(["key"], () => lines.push("invalidated"))
    yield* Effect.ignore(withTransaction(Effect.andThen(Reactivity.invalidate(["key"]), Effect.fail("no"))))
    yield* withTransaction(Effect.andThen(withTransaction(Reactivity.invalidate(["key"])), note("body")))
    expect(lines).toEqual(["body", "invalidated"])
  }).pipe(Effect.provide([pg(), Reactivity.layer]))
)

it.live("without a tracer a transaction adds no span, and is still counted", () =>
  Effect.gen(function* () {
    const span = yield* Effect.withSpan(withTransaction(Effect.currentSpan), "outer")
    expect([span.name, (yield* Metric.value(Transaction.metrics.commits)).count]).toEqual(["outer", 1])
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()), Effect.provide(pg()))
)

it.live("spans show attempts and outcome but no values, and metrics count them", () =>
  Effect.gen(function* () {
    const { accounts, add, table } = yield* bank()
    const spans: Array<Tracer.NativeSpan> = []
    const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1]! })
    const counts = yield* Effect.gen(function* () {
      yield* withTransaction(Effect.andThen(conflictUntil(3), add(7654321)), { name: "open" })
      yield* Effect.ignore(withTransaction(accounts.insert({ id: 7654321, balance: 1 })))
      const { commits, duration, retries, rollbacks } = Transaction.metrics
      return yield* Effect.all([
        Metric.value(commits),
        Metric.value(rollbacks),
        Metric.value(retries),
        Metric.value(duration)
      ])
    }).pipe(
      Effect.withTracer(tracer),
      Effect.updateContext((context: Context.Context<Database | SqlClient.SqlClient>) =>
        Context.add(context, Metric.MetricRegistry, new Map())
      )
    )
    expect(counts.map((state) => state.count)).toEqual([1, 1, 2, 2])
    const [open, failed] = spans.filter((span) => span.name.startsWith("transaction"))
    expect([open!.name, open!.events.length, Object.fromEntries(open!.attributes)]).toMatchObject([
      "transaction open",
      2,
      { "transaction.attempts": 3, "transaction.outcome": "committed" }
    ])
    expect(failed!.attributes.get("transaction.outcome")).toBe("rolled back")
    expect(spans.find((span) => span.name === `${table.name}.insert`)!.parent).toMatchObject({ value: open })
    const shown = spans.map(({ attributes, status }) => [
      [...attributes],
      "exit" in status && Exit.isFailure(status.exit) && Cause.pretty(status.exit.cause)
    ])
    expect(JSON.stringify(shown)).not.toContain("7654321")
  }).pipe(Effect.provide(pg()))
)
