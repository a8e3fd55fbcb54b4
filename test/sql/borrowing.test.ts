/** A read outside any transaction borrows a free connection, and reserves one if there is none. */
import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Queue } from "effect"
import { Transaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { bank, ends, holdOpen, outcome, together } from "../../src/testing/conformance/kit.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { fibersOf } from "../support/fibers.ts"
import { proxy, when } from "../support/proxy.ts"

/** A pool of one connection behind a proxy, which reads have just been seen to borrow. */
const setUp = Effect.gen(function* () {
  const url = yield* postgresUrl
  const wire = yield* proxy(url)
  const other = yield* Layer.build(pgAt(url))
  const services = yield* Layer.build(Layer.fresh(pgAt(wire.url, { maxConnections: 1 })))
  const { balance, table } = yield* Effect.provide(bank(10, 20), services)
  expect(yield* fibersOf(balance(1))).toBe(0)

  const sql = Context.get(other, SqlClient.SqlClient)
  const waiting = sql`SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`
  return {
    balance,
    wire,
    services,
    poolStats: Context.get(services, PgClient.PgClient).poolStats,
    /** Makes reads wait at the server. Its result lets them go on. */
    lockTable: Effect.provide(holdOpen(sql`LOCK ${sql(table.name)}`), other),
    untilWaiting: (count: number) => Effect.repeat(waiting, { until: (rows) => rows.length === count })
  }
})

const impatient = Effect.provide(Transaction.layerDefaults({ connectionTimeout: 50 }))

it.live("an interrupted read is cancelled, gives its connection back, and leaves no answer for the next", () =>
  Effect.gen(function* () {
    const { balance, lockTable, poolStats, untilWaiting } = yield* setUp
    const unlock = yield* lockTable
    const read = yield* Effect.forkChild(balance(1))
    yield* untilWaiting(1)
    yield* Fiber.interrupt(read)
    yield* untilWaiting(0)
    yield* unlock
    expect(yield* balance(2)).toBe(20)
    expect(yield* poolStats).toMatchObject({ used: 0, pending: 0 })
  })
)

it.live("with no connection free, a read waits no longer than connectionTimeout, or gets the next one", () =>
  Effect.gen(function* () {
    const { balance, poolStats, services } = yield* setUp
    const release = yield* Effect.provide(holdOpen(balance(1)), services)
    yield* ends(impatient(balance(1)), "StorageError/Unavailable")
    const read = yield* Effect.forkChild(balance(2), { startImmediately: true })
    expect(yield* poolStats).toMatchObject({ pending: 1 })
    yield* release
    expect(yield* Fiber.join(read)).toBe(20)
  })
)

it.live("of many reads at once, one gets the last connection, and the others' wait is bounded", () =>
  Effect.gen(function* () {
    const { balance, lockTable } = yield* setUp
    const unlock = yield* lockTable
    const ended = yield* Queue.unbounded<string>()
    const read = Effect.flatMap(outcome(balance(1)), (end) => Queue.offer(ended, end))
    yield* Effect.forkChild(impatient(Effect.replicateEffect(read, 20, together)))
    expect(yield* Effect.replicateEffect(Queue.take(ended), 19)).toEqual(Array(19).fill("StorageError/Unavailable"))
    yield* unlock
    expect(yield* Queue.take(ended)).toBe(yield* outcome(Effect.void))
  })
)

it.live("a read on a dead connection is repeated on a new one, unless retries are off", () =>
  Effect.gen(function* () {
    const { balance, wire } = yield* setUp
    // An empty text is in every chunk.
    wire.judge = when("", "cut")
    expect(yield* balance(2)).toBe(20)
    wire.judge = when("", "cut")
    yield* ends(Effect.provide(balance(2), Transaction.layerDefaults({ retry: false })), "StorageError/Unavailable")
    expect(yield* balance(1)).toBe(10)
  })
)

it.live("a read fails if new connections die too", () =>
  Effect.gen(function* () {
    const { balance, wire } = yield* setUp
    wire.judge = () => "cut"
    yield* ends(balance(1), "StorageError/Unavailable")
  })
)

it.live("a read waits no longer than connectionTimeout for the successor of a connection that is too old", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    const config = { maxConnections: 1, connectionTTL: 0, connectTimeout: "1 hour" } as const
    const { balance } = yield* Effect.provide(bank(10), yield* Layer.build(pgAt(wire.url, config)))
    expect(yield* balance(1)).toBe(10)
    wire.judge = () => "swallow"
    yield* ends(impatient(balance(1)), "StorageError/Unavailable")
  })
)
