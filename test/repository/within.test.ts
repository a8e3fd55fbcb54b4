import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Database, MemoryDatabase, Table, Transaction, withTransaction } from "effect-transact"
import { Races } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { create, ends, storeOf } from "../../src/testing/conformance/kit.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"
import { MapDatabase } from "../released/backend.ts"
import { OwnDialectDatabase } from "../released/dialect.ts"
import { pg, pgAt, postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"
import { suite } from "../support/suite.ts"
import { Note, note, notes, withFeatures, withPartialIndexes, withRivals } from "./withinCases.ts"
import { againstModel } from "./withinModel.ts"

const onPostgres = Effect.serviceOption(SqlClient.SqlClient).pipe(
  Effect.flatMap(Effect.fromOption),
  Effect.flatMap(
    (sql) => sql`SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`
  ),
  Effect.repeat({ until: (rows) => rows.length > 0 })
)

/** Like a user's own backend, it is given only the upserts of the first release. */
const plainUpserts = <E, R>(layer: Layer.Layer<Database | R, E>) =>
  Layer.provideMerge(
    Layer.effect(
      Database,
      Database.useSync((database) => databaseOn({ ...backendOf(database), hasFullUpsert: false }))
    ),
    layer
  )

const common = [againstModel, ...withFeatures, ...withPartialIndexes]

suite("within, in memory", MemoryDatabase.layer, common)
suite("within, on SQLite", DatabaseUrl.layer("sqlite::memory:"), common)
suite("within, on PostgreSQL", pg(), [...common, ...withRivals(onPostgres)])
suite("within, on PostgreSQL with plain upserts", plainUpserts(pg()), withRivals(onPostgres))
suite("within, on a user's Backend", MapDatabase, [againstModel])
suite("within, on a user's Dialect", OwnDialectDatabase, [againstModel])

it.effect.each(["read committed", "repeatable read", "serializable"] as const)(
  "in memory at %s, no schedule lets a write reach a row that has left",
  (isolation) =>
    Effect.gen(function* () {
      const table = Table.make("notes", Note, { key: "id" })
      const setup = Effect.tap(create(table), (all) => all.insert(note(1, "a")))
      const report = yield* Races.explore({
        layer: Layer.empty,
        setup,
        effects: (all) => ({
          ours: withTransaction(
            Effect.all([
              all.within({ tenant: "a" }).upsertMany([note(1, "a", "ours"), note(2, "a", "ours")]),
              all.within({ tenant: "a" }).updateWhere({}, { text: "ours" })
            ]),
            { isolation }
          ),
          move: all.update(note(1, "b")),
          appear: all.upsert(note(2, "b"))
        }),
        invariant: (_, all) => Effect.map(all.findMany(), (rows) => expect(rows).toEqual([note(1, "b"), note(2, "b")]))
      })
      expect(report.exhaustive).toBe(true)
    })
)

it.effect("a backend with plain upserts refuses the one that it could not keep inside", () =>
  Effect.gen(function* () {
    const unique = {
      anywhere: { fields: "text", ignoreCase: true },
      inTenant: { fields: ["tenant", "text"], ignoreCase: "text" }
    } as const
    const ours = (yield* create(Table.make("notes", Note, { key: "id", unique }))).within({ tenant: "a" })
    yield* ends(ours.upsert(note(1, "a"), { on: "anywhere" }), "StorageError/Unsupported")
    yield* ends(ours.upsert(note(1, "a"), { on: "inTenant" }), "ok")
  }).pipe(Effect.provide(plainUpserts(MemoryDatabase.layer)))
)

it.live("a narrowed store takes the round trips of a plain one, also when its writes go with COMMIT", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    const measure = Effect.gen(function* () {
      const all = yield* notes()
      const trips = Effect.fnUntraced(function* (store: Pick<typeof all, "get" | "patch" | "upsert" | "delete">) {
        const writes = [store.upsert(note(1, "a")), store.patch(1, { text: "new" }), store.delete(1)] as const
        const deferred = Effect.forEach(writes, (write: Effect.Effect<unknown, unknown>) => Transaction.defer(write))
        const withCommit = withTransaction(Effect.andThen(all.find(1), deferred))
        const counts: Array<number> = []
        for (const call of [writes[0], store.get(1), writes[1], writes[2], withCommit]) {
          const before = wire.roundTrips
          yield* call
          counts.push(wire.roundTrips - before)
        }
        return counts
      })
      const ours = all.within(Effect.succeed({ tenant: "a" }))
      yield* Effect.all([trips(all), trips(ours)])
      const plain = yield* trips(all)
      expect(yield* trips(ours)).toEqual(plain)
      expect([plain[1], plain[4]]).toEqual([1, 2])

      // The server itself must hold this COMMIT back.
      yield* all.insert(note(2, "b"))
      const batch = Transaction.defer(ours.upsertMany([note(1, "a"), note(2, "a")]))
      yield* ends(withTransaction(Effect.andThen(all.find(1), batch)), "TransactionError/CommitRejected")
      expect(yield* all.findMany()).toEqual([note(2, "b")])
    })
    yield* Effect.provide(measure, pgAt(wire.url, { maxConnections: 1 }))
  })
)

it.live("upsertMany sends thousands of rows in a few statements, and keeps the microseconds that it cannot see", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const model = Schema.Struct({ id: Schema.Int, tenant: Schema.String, at: Schema.Date })
    const ours = (yield* create(Table.make("times", model, { key: "id" }))).within({ tenant: "a" })
    yield* sql`INSERT INTO times SELECT n, 'a', '1970-01-01 00:00:00.001234Z' FROM generate_series(1, 2) AS n`
    yield* sql`CREATE SEQUENCE statements`
    yield* sql`CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM nextval(''statements''); RETURN NULL; END'`
    yield* sql`CREATE TRIGGER note BEFORE INSERT ON times FOR EACH STATEMENT EXECUTE FUNCTION note()`
    const rows = Array.from({ length: 5000 }, (_, at) => ({ id: 5000 - at, tenant: "a", at: new Date(5000 - at) }))
    expect(yield* ours.upsertMany(rows)).toEqual(rows)
    expect(yield* sql`SELECT last_value::int FROM statements`.values).toEqual([[3]])
    expect(yield* sql`SELECT to_char(at, 'US') FROM times WHERE id < 3 ORDER BY id`.values).toEqual([
      ["001234"],
      ["002000"]
    ])
  }).pipe(Effect.provide(pg()))
)

it.live("on SQLite, an upsert finds keys and fixed values that are spelt in another way", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE days (day TEXT PRIMARY KEY, batch TEXT NOT NULL, amount INTEGER NOT NULL)`
    yield* sql`INSERT INTO days VALUES ('1.0', '2026-01-01 00:00:00', 0), ('2.00', '2026-01-01T01:00:00+01:00', 0), ('3', '2027-01-01', 0)`
    const model = Schema.Struct({ day: Schema.Number, batch: Schema.Date, amount: Schema.Int })
    const all = yield* storeOf(Table.make("days", model, { key: "day", columns: { day: { kind: "decimal" } } }))
    const ours = all.within({ batch: new Date("2026-01-01T00:00:00Z") })
    yield* ours.upsertMany([1, 2, 4].map((day) => ({ day, amount: day })))
    yield* ends(ours.upsert({ day: 3, amount: 3 }), "Duplicate/days_pkey")
    expect((yield* all.findMany()).map((row) => row.amount)).toEqual([1, 2, 0, 4])
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)
