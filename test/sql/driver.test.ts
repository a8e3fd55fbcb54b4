/** Pins what `src/sql/dialects/postgres/driver.ts` relies on in `@effect/sql-pg`, and the round trips that it saves. */
import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { type Database, withTransaction } from "effect-transact"
import { driverOf } from "../../src/sql/dialects/postgres/driver.ts"
import { bank, ends, together } from "../../src/testing/conformance/kit.ts"
import { pg, pgAt, postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"

it.live("the driver has the shape that the pipeline needs, and ends a frame with Sync", () =>
  Effect.gen(function* () {
    const driver = driverOf(yield* (yield* PgClient.PgClient).reserve)!
    expect(Array.from(driver.encodeQuery("SELECT 1", [], undefined, "values").frame.slice(-5))).toEqual([
      0x53, 0, 0, 0, 4
    ])
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("the client's own extras work inside a transaction", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const [text, batch, raw] = yield* withTransaction(
      Effect.all(
        [
          sql.queryTextValues("SHOW transaction_isolation"),
          sql.batch([sql`SELECT 1 AS a`, sql`SELECT ${sql.json({ b: 2 })} AS b`]),
          sql`SELECT 1`.raw
        ],
        together
      )
    )
    expect([text.values, batch, raw]).toMatchObject([
      [["serializable"]],
      [[{ a: 1 }], [{ b: { b: 2 } }]],
      { command: "SELECT", rowCount: 1 }
    ])
    yield* ends(withTransaction(Effect.ignore(sql`SELECT ${{} as any}`)), "TransactionError/Aborted")
  }).pipe(Effect.provide(pg()))
)

it.live("round trips: BEGIN travels with the first statement, and statements made together share one", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    yield* Effect.gen(function* () {
      const { accounts, add } = yield* bank(...Array.from({ length: 100 }, () => 5))
      const trips = Effect.fnUntraced(function* (effect: Effect.Effect<unknown, unknown, Database>) {
        const before = wire.roundTrips
        yield* effect
        return wire.roundTrips - before
      })
      const reads = [accounts.get(1), accounts.get(2)]
      const writes = (id: number) => [accounts.patch(1, { balance: 4 }), accounts.patch(2, { balance: 6 }), add(id)]
      const gets = Effect.forEach(
        Array.from({ length: 100 }, (_, index) => index + 1),
        (id) => Effect.map(accounts.get(id), (row) => expect(row.id).toBe(id)),
        together
      )
      expect({
        empty: yield* trips(withTransaction(Effect.void)),
        sequential: yield* trips(withTransaction(Effect.all([...reads, ...writes(101)]))),
        concurrent: yield* trips(
          withTransaction(Effect.andThen(Effect.all(reads, together), Effect.all(writes(102), together)))
        ),
        hundredGets: yield* withTransaction(trips(gets)),
        loneRead: yield* trips(accounts.get(1)),
        loneWrite: yield* trips(add(103))
      }).toEqual({ empty: 0, sequential: 6, concurrent: 3, hundredGets: 1, loneRead: 1, loneWrite: 2 })
    }).pipe(Effect.provide(pgAt(wire.url, { maxConnections: 1 })))
  }).pipe(Effect.scoped)
)
