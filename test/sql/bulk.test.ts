/** A large `insertMany` is many statements, of which several are on their way at once. */
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Schema } from "effect"
import { Table, withTransaction } from "effect-transact"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { bank, create, fresh, holdOpen } from "../../src/testing/conformance/kit.ts"
import { pg, pgAt, postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"

const rows = Array.from({ length: 30_000 }, (_, at) => ({ id: at + 2, balance: 0 }))

it.live("while the server has one statement, the next eight are made ready, and share a round trip", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    const trips = yield* Effect.gen(function* () {
      const { accounts } = yield* bank(1)
      const held = Promise.withResolvers<void>()
      wire.delay = () => held.promise
      const before = wire.roundTrips
      const inserting = yield* Effect.forkChild(accounts.insertMany(rows.slice(0, 9 * 2048)))
      yield* Effect.replicateEffect(Effect.yieldNow, 200)
      held.resolve()
      yield* Fiber.join(inserting)
      return wire.roundTrips - before
    }).pipe(Effect.provide(pgAt(wire.url, { maxConnections: 1 })))
    // The third is the COMMIT.
    expect(trips).toBe(3)
  }).pipe(Effect.scoped)
)

it.live("whichever statement fails, its error alone comes back, and the enclosing transaction goes on", () =>
  Effect.gen(function* () {
    for (const at of [0, 2048, 11_000, 20_000, 29_999]) {
      const { accounts, add, holds, table } = yield* bank(1)
      const failing = withTransaction(accounts.insertMany(rows.with(at, { id: 1, balance: 0 })))
      const exit = yield* withTransaction(Effect.tap(Effect.exit(failing), () => add(2)))
      expect(Exit.isFailure(exit) && exit.cause.reasons).toMatchObject([
        { error: { _tag: "Duplicate", constraint: `${table.name}_pkey` } }
      ])
      yield* holds(1, 2)
    }
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("an interruption while it waits for a lock leaves none of its rows, and a usable transaction", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const { accounts, add, holds, table } = yield* bank(1)
    const commit = yield* holdOpen(add(11_000))
    const waiting =
      sql`SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE ${`%${table.name}%`}`.values
    const blocked = yield* Effect.forkScoped(Effect.repeat(waiting, { until: (found) => found.length > 0 }))
    yield* withTransaction(
      Effect.andThen(Effect.raceFirst(withTransaction(accounts.insertMany(rows)), Fiber.join(blocked)), add(2))
    )
    yield* commit
    yield* holds(1, 2, 11_000)
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("generated keys come back in the order of the rows", () =>
  Effect.gen(function* () {
    class Line extends Model.Class<Line>("Line")({ id: Model.GeneratedByDb(Schema.Int), n: Schema.Int }) {}
    const lines = yield* create(Table.make(fresh("lines"), Line, { key: "id" }))
    const stored = yield* lines.insertMany(rows.map((_, n) => ({ n })))
    expect(stored.map(({ id, n }) => [id, n])).toEqual(rows.map((_, n) => [n + 1, n]))
  }).pipe(Effect.scoped, Effect.provide(pg()))
)
