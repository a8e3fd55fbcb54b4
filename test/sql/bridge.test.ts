/** Pins what `src/sql/bridge.ts` relies on in the unstable `effect/sql`. If one of these fails, start there. */
import { expect, it, vi } from "@effect/vitest"
import { Context, Effect, Semaphore } from "effect"
import { Transaction, withTransaction } from "effect-transact"
import { Reactivity } from "effect/reactivity"
import { SqlClient, Statement } from "effect/sql"
import { bank } from "../../src/testing/conformance/kit.ts"
import { pg } from "../support/databases.ts"

const recording = Effect.gen(function* () {
  const sent: Array<string> = []
  const record = (text: string) => Effect.sync(() => (sent.push(text), []))
  const sql = yield* SqlClient.make({
    driver: "test",
    acquirer: Effect.die("the pool is not used"),
    compiler: Statement.makeCompilerSqlite(),
    spanAttributes: [],
    releaseSavepoint: (name) => `RELEASE SAVEPOINT ${name}`
  })
  const fromMinusOne = Effect.provideService(sql.transactionService, [
    { execute: record, executeUnprepared: record } as any,
    -1
  ])
  return { sql, sent, fromMinusOne }
}).pipe(Effect.provide(Reactivity.layer))

it.effect("from depth -1, every statement passes the given connection, with savepoints named by depth", () =>
  Effect.gen(function* () {
    const { fromMinusOne, sent, sql } = yield* recording
    yield* fromMinusOne(
      sql.withTransaction(Effect.ignore(sql.withTransaction(Effect.andThen(sql`SELECT 1`, Effect.fail("no")))))
    )
    expect(sent).toEqual([
      "BEGIN",
      "SAVEPOINT effect_sql_1",
      "SELECT 1",
      "ROLLBACK TO SAVEPOINT effect_sql_1",
      "RELEASE SAVEPOINT effect_sql_1",
      "COMMIT"
    ])
  })
)

it.effect("a transaction starts synchronously, and adds one semaphore and the innermost service to the context", () =>
  Effect.map(recording, ({ fromMinusOne, sql }) => {
    const fiber = Effect.runFork(fromMinusOne(sql.withTransaction(Effect.context<never>())))
    const inside: Context.Context<never> = (fiber.pollUnsafe() as any).value
    expect(Array.from(inside.mapUnsafe.values()).filter(Semaphore.isSemaphore)).toHaveLength(1)
    expect(inside.mapUnsafe.get("effect/sql/CurrentTransactionService")).toBe(sql.transactionService)
    expect(Context.getUnsafe(inside, sql.transactionService)[1]).toBe(0)
  })
)

it.live("onDemand.ts: a context reads its map through get, and the client is attached only when it is used", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const { add, holds } = yield* bank()
    const attach = vi.spyOn(sql, "withTransaction")
    yield* withTransaction(Effect.all([add(1), holds(1), Transaction.attempt]))
    expect(attach).toHaveBeenCalledTimes(0)
    yield* withTransaction(Effect.all([add(2), sql`SELECT 1`, sql`SELECT 2`]))
    expect(attach).toHaveBeenCalledTimes(1)
  }).pipe(Effect.provide(pg()))
)
