/** Pins what the accelerator relies on in `@effect/sql-pg`, and the round trips that it saves. */
import { PgClient } from "@effect/sql-pg"
import { expect, it, vi } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { type Database, Table, withTransaction } from "effect-transact"
import { driverOf, withdraw } from "../../../src/engines/postgres/accelerator/driver.ts"
import { Encoder } from "../../../src/engines/postgres/accelerator/Encoder.ts"
import { maxLength, sync } from "../../../src/engines/postgres/accelerator/frames.ts"
import { bank, create, ends, holdOpen, together } from "../../../src/testing/conformance/kit.ts"
import { pg, pgAt, postgresUrl } from "../../support/databases.ts"
import { proxy } from "../../support/proxy.ts"

const latin1 = (frame: Uint8Array | string) => Buffer.from(frame).toString("latin1")

it.live("the driver has the shape that the pipeline needs, and ends a frame with Sync", () =>
  Effect.gen(function* () {
    const driver = driverOf(yield* (yield* PgClient.PgClient).reserve)!
    expect(latin1(driver.encodeQuery("SELECT 1", [], undefined, "values").frame).slice(-5)).toBe("S\0\0\0\x04")
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("once the driver has prepared a statement, our frame for it says what the driver's would", () =>
  Effect.gen(function* () {
    const connection = yield* (yield* PgClient.PgClient).reserve
    const driver = driverOf(connection)!
    const text = "SELECT $1::text, $2::text, $3::text"
    const encoder = Encoder.of(driver)
    const first = encoder.forValues(text, ["a", null, "b"])
    withdraw(driver, first)
    expect([first.parses, typeof first.frame]).toEqual([true, "object"])
    yield* connection.executeValues(text, ["a", null, "b"])
    for (const value of ["", "é", "\u{1F600}", "a".repeat(255), "a".repeat(256), "ü".repeat(70_000)]) {
      const params = [value, null, "b"]
      const ours = encoder.forValues(text, params).frame
      expect(typeof ours).toBe("string")
      // The driver spells out that the parameters are text, which is the default. Our message is shorter by that.
      const drivers = Buffer.from(encoder.byDriver(text, params, "values", true).frame)
      drivers.writeInt32BE(drivers.readInt32BE(1) - 2, 1)
      expect(ours + sync).toBe(latin1(drivers).replace("\0\x01\0\0\0\x03", "\0\0\0\x03"))
    }
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("stores go on when the driver drops their statements from its cache, and the server keeps no more", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const banks = yield* Effect.forEach([1, 2, 3, 4], (balance) => bank(balance))
    const work = banks.flatMap(({ accounts, balance }) => [
      balance(1),
      balance(1),
      Effect.map(accounts.patch(1, { balance: { increment: 0 } }), (row) => row.balance)
    ])
    const expected = [1, 2, 3, 4].flatMap((balance) => [balance, balance, balance])
    for (let round = 0; round < 3; round++) {
      expect(yield* Effect.all(work)).toEqual(expected)
      expect(yield* withTransaction(Effect.all(work), { retry: false })).toEqual(expected)
      expect(yield* withTransaction(Effect.all(work, together), { retry: false })).toEqual(expected)
    }
    for (let round = 0; round < 3; round++) {
      expect(yield* withTransaction(banks[0]!.balance(1), { retry: false })).toBe(1)
      for (const n of [1, 2, 3, 4]) yield* sql.unsafe(`SELECT ${n}`)
    }
    const [row] = yield* sql`SELECT count(*)::int FROM pg_prepared_statements`.values
    expect(row![0]).toBeLessThanOrEqual(3)
  }).pipe(Effect.provide(pg({ maxConnections: 1, preparedStatementCacheSize: 3 })))
)

it.live("a store's statement that is in use stays prepared while others pass through the cache", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const { balance } = yield* bank(1)
    const names = sql`SELECT name FROM pg_prepared_statements WHERE statement LIKE '%balance%WHERE%'`.unprepared
    yield* withTransaction(balance(1))
    const before = yield* names
    for (let n = 0; n < 10; n++) yield* Effect.andThen(sql.unsafe(`SELECT ${n}`), withTransaction(balance(1)))
    expect(before).toHaveLength(1)
    expect(yield* names).toEqual(before)
  }).pipe(Effect.provide(pg({ maxConnections: 1, preparedStatementCacheSize: 4 })))
)

it.live("statements that the server skips leave no dropped ones open on it", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const { accounts, add } = yield* bank(1)
    for (let limit = 1; limit < 20; limit++) {
      yield* Effect.forEach([100, 200], (more) => accounts.findMany({ limit: limit + more }))
      yield* Effect.ignore(withTransaction(Effect.all([add(1), accounts.findMany({ limit })], together)))
    }
    const [row] = yield* sql`SELECT count(*)::int FROM pg_prepared_statements`.values
    expect(row![0]).toBeLessThanOrEqual(2)
  }).pipe(Effect.provide(pg({ maxConnections: 1, preparedStatementCacheSize: 2 })))
)

it.live("statements too long for a string go as bytes, alone or together", () =>
  Effect.gen(function* () {
    const docs = yield* create(
      Table.make("docs", Schema.Struct({ id: Schema.Int, text: Schema.String }), { key: "id" })
    )
    const text = (id: number) => "é".repeat(id === 9 ? maxLength + 1 : maxLength / 4) + id
    const add = (id: number) => Effect.map(docs.insert({ id, text: text(id) }), (row) => row.text === text(id))
    const connection = yield* Effect.scoped((yield* PgClient.PgClient).reserve)
    const write = vi.spyOn(driverOf(connection)!.session.socket, "write")
    const added = yield* withTransaction(
      Effect.all([add(1), add(2), Effect.forEach([3, 4, 5, 6, 7, 8], add, together), add(9)])
    )
    expect(added.flat()).toEqual(Array(9).fill(true))
    const long = write.mock.calls.map(([sent]) => sent).filter((sent) => sent.length > maxLength)
    expect(long.map((sent) => typeof sent)).toEqual(["object", "object"])
  }).pipe(Effect.provide(pg({ maxConnections: 1 })))
)

it.live("a read outside a transaction fails if what it set off cannot be committed", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const { balance, table } = yield* bank(7)
    for (const text of [
      `ALTER TABLE ${table.name} RENAME TO hidden`,
      "CREATE TABLE audit (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)",
      "CREATE FUNCTION audited() RETURNS int LANGUAGE sql AS 'INSERT INTO audit VALUES (1) RETURNING 7'",
      `CREATE VIEW ${table.name} AS SELECT id, audited() AS balance FROM hidden`
    ])
      yield* sql.unsafe(text)
    yield* sql`INSERT INTO audit VALUES (1)`
    for (let round = 0; round < 2; round++) yield* ends(balance(1), "StorageError/Rejected")
    yield* sql`DELETE FROM audit`
    expect(yield* balance(1)).toBe(7)
  }).pipe(Effect.provide(pg({ maxConnections: 1 })))
)

it.live("a read outside a transaction survives a change of its table, and stops waiting when interrupted", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const { balance, table } = yield* bank(7)
    yield* Effect.replicateEffect(balance(1), 3)
    yield* sql.unsafe(`ALTER TABLE ${table.name} ALTER balance TYPE bigint`)
    expect(yield* Effect.replicateEffect(balance(1), 3)).toEqual([7, 7, 7])

    const release = yield* holdOpen(sql.unsafe(`LOCK ${table.name}`))
    const waiting = sql`SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'`
    const reader = yield* Effect.forkChild(balance(1))
    yield* Effect.repeat(waiting, { until: (rows) => rows.length === 1 })
    yield* Fiber.interrupt(reader)
    expect(yield* waiting).toEqual([])
    yield* release
    expect(yield* balance(1)).toBe(7)
  }).pipe(Effect.scoped, Effect.provide(pg()))
)

it.live("a row that does not decode fails its read, and spoils nothing", () =>
  Effect.gen(function* () {
    const sql = yield* PgClient.PgClient
    const { accounts, add, table } = yield* bank(1, 2, 3)
    for (const id of [1, 2, 3]) {
      yield* sql.unsafe(`UPDATE ${table.name} SET balance = CASE id WHEN ${id} THEN -1 ELSE 0 END`)
      yield* withTransaction(Effect.andThen(ends(accounts.findMany(), "StorageError/UndecodableRow"), add(10 + id)))
    }
    expect(yield* accounts.count()).toBe(6)
  }).pipe(Effect.provide(pg()))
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
        loneWrite: yield* trips(add(103)),
        skippedWrite: yield* trips(accounts.insertIfAbsent({ id: 1, balance: 0 })),
        // The transaction's id was to come with the row.
        missedUpdate: yield* trips(withTransaction(Effect.ignore(accounts.patch(999, { balance: 0 }))))
      }).toEqual({
        empty: 0,
        sequential: 6,
        concurrent: 3,
        hundredGets: 1,
        loneRead: 1,
        loneWrite: 2,
        skippedWrite: 2,
        missedUpdate: 3
      })
    }).pipe(Effect.provide(pgAt(wire.url, { maxConnections: 1 })))
  }).pipe(Effect.scoped)
)

it.live("a lone statement waits for no timer", () =>
  Effect.gen(function* () {
    const { balance } = yield* bank(5)
    const read = Effect.runPromiseWith(yield* Effect.context<Database>())
    vi.useFakeTimers()
    const balances = yield* Effect.promise(() =>
      read(Effect.all([balance(1), withTransaction(balance(1))])).finally(() => vi.useRealTimers())
    )
    expect(balances).toEqual([5, 5])
  }).pipe(Effect.provide(pg({ maxConnections: 1 })))
)

it.live("a round trip holds the statements of one transaction or savepoint, and no others", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    const trips: Array<string> = []
    wire.judge = (chunk) => (
      trips.push(
        latin1(chunk)
          .match(/(?<=mark )\w/g)
          ?.join("") ?? ""
      ),
      "pass"
    )
    yield* Effect.gen(function* () {
      const sql = yield* PgClient.PgClient
      const twice = (name: string) => Effect.forEach([name, name], (name) => sql`SELECT ${`mark ${name}`}`, together)
      const nested = Effect.all(
        [twice("a"), withTransaction(twice("b")), withTransaction(twice("c")), twice("d")],
        together
      )
      yield* Effect.all([withTransaction(nested), withTransaction(twice("e"))], together)
    }).pipe(Effect.provide(pgAt(wire.url)))
    expect(trips.filter(Boolean).toSorted()).toEqual(["aa", "bb", "cc", "dd", "ee"])
  }).pipe(Effect.scoped)
)
