import { expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Schema } from "effect"
import { type Database, Idempotency, Transaction, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { inject } from "vitest"
import { bank, ends, outcome, storeOf, together } from "../../src/testing/conformance/kit.ts"
import { pgAt } from "../support/databases.ts"
import { proxy, when } from "../support/proxy.ts"
import { withStandby } from "../support/standby.ts"

it.live("a commit is a success only once the synchronous standby has it", () =>
  Effect.gen(function* () {
    const { primary, standby } = yield* withStandby("synchronous_standby_names = '*'")
    const admin = Context.get(yield* Layer.build(DatabaseUrl.layer(primary.url)), SqlClient.SqlClient)
    const wire = yield* proxy(primary.url)

    yield* Effect.gen(function* () {
      const { add, holds, table } = yield* bank(1)
      yield* Idempotency.migrate
      const keyed = (id: number) =>
        withTransaction(Effect.asVoid(add(id)), {
          idempotency: { key: `key ${id}`, schema: Schema.Void },
          connectionTimeout: "1 second"
        })
      wire.judge = when("COMMIT\0", "cut reply")
      yield* keyed(2)

      yield* Effect.gen(function* () {
        const accounts = yield* storeOf(table)
        yield* ends(accounts.insert({ id: 9, balance: 0 }), "StorageError/ReadOnly")
        yield* ends(withTransaction(accounts.insert({ id: 9, balance: 0 })), "StorageError/ReadOnly")
      }).pipe(Effect.provide(pgAt(standby.url), { local: true }))

      yield* Effect.promise(() => standby.stop())
      const stopped = Effect.fnUntraced(function* (id: number, signal: string) {
        const fiber = yield* Effect.forkChild(outcome(keyed(id)))
        yield* Effect.repeat(
          admin`SELECT ${admin(signal)}(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query = 'COMMIT'`,
          { until: (rows) => rows.length > 0 }
        )
        yield* Effect.repeat(admin`SELECT 1 FROM ${admin(table.name)} WHERE id = ${id}`, {
          until: (rows) => rows.length > 0
        })
        return fiber
      })
      const fibers = [yield* stopped(3, "pg_terminate_backend"), yield* stopped(4, "pg_cancel_backend")]
      // The third is a replay, and the fourth waits until our own deadline.
      const all = [...fibers.map(Fiber.join), outcome(keyed(3)), outcome(keyed(5))]
      expect(yield* Effect.all(all, together)).toEqual(all.map(() => "TransactionError/CommitUnknown"))

      yield* Effect.promise(() => standby.start())
      yield* Effect.forEach([3, 4, 5], keyed)
      yield* holds(1, 2, 3, 4, 5)
    }).pipe(Effect.provide(pgAt(wire.url)))
  }).pipe(Effect.scoped)
)

it.live("a transaction that only reads does not wait for a standby that is down", () =>
  Effect.gen(function* () {
    const { primary, standby } = yield* withStandby("synchronous_standby_names = '*'")
    const wire = yield* proxy(primary.url)

    yield* Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { accounts, balance } = yield* bank(100)
      const pay = Effect.flatMap(balance(1), (has) => Transaction.defer(accounts.patch(1, { balance: has - 1 })))
      // A lock gives the transaction its id anyway, so its writes can go with COMMIT once the table is known.
      const locked = Effect.andThen(accounts.getLocked(1), Transaction.defer(accounts.patch(1, { balance: 99 })))
      yield* withTransaction(locked)
      const before = wire.roundTrips
      yield* withTransaction(locked)
      if (!inject("portable")) expect(wire.roundTrips - before).toBe(2)
      wire.judge = when("COMMIT\0", "cut reply")
      yield* withTransaction(pay)
      expect(yield* balance(1)).toBe(98)

      // A read prunes a page that is full of old versions, and logs that. Each read here gets such a page.
      const reads = [Effect.void, sql`SELECT 1`, withTransaction(Effect.void)]
      const pruned = yield* Effect.forEach(reads, () => bank(0))
      for (const { accounts } of pruned)
        yield* withTransaction(Effect.replicateEffect(accounts.patch(1, { balance: { increment: 1 } }), 220))
      yield* Effect.promise(() => standby.stop())

      const options = { connectionTimeout: "1 second" } as const
      for (const [at, { balance }] of pruned.entries())
        expect(
          yield* withTransaction(Effect.tap(balance(1), Effect.orDie<unknown, unknown, Database>(reads[at]!)), options)
        ).toBe(220)
    }).pipe(Effect.provide(pgAt(wire.url)))
  }).pipe(Effect.scoped)
)
