import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Layer, Logger, Schema } from "effect"
import { Idempotency, MemoryDatabase, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { NodePg } from "effect-transact/pg"
import { Races, Sandbox } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { Kysely, PostgresDialect } from "kysely"
import { Reduction } from "../../../src/testing/races/Reduction.ts"
import { runOnce } from "../../../src/testing/races/runOnce.ts"
import type { Strategy } from "../../../src/testing/races/runSchedule.ts"
import { Schedules } from "../../../src/testing/races/Schedules.ts"
import { serverTarget } from "../../../src/testing/races/server/target.ts"
import { pgAt, postgresUrl } from "../../support/databases.ts"
import { seedCount } from "../../support/long.ts"
import * as Programs from "./programs.ts"
import * as Shop from "./shop.ts"

const Seat = Schema.Struct({ guest: Schema.String })
const seats = Table.make("seats", Seat, { key: "guest" })
class Seats extends Repository.Service<Seats>()("Seats", seats, (store) => ({
  ...store,
  guests: store.custom("guests", { Result: Seat, sql: (sql) => sql`SELECT guest FROM seats` })
})) {}

const run = (text: string, ...params: Array<unknown>) =>
  SqlClient.SqlClient.use((sql) => sql.unsafe(text, params).values)
const taken = Effect.map(run("SELECT count(*)::int FROM seats"), (rows) => rows[0]![0] as number)
const take = (guest: string) => run("INSERT INTO seats VALUES ($1)", guest)
type Work<A = unknown> = Effect.Effect<A, unknown, any>
const book = (guest: string, count: Work<number> = taken, insert: Work = take(guest)): Work =>
  Effect.flatMap(count, (n) => (n === 0 ? insert : Effect.void))
const both = (make: (guest: string) => Work) => ({ ada: make("ada"), bo: make("bo") })
const committed = withTransaction({ isolation: "read committed" })

// On a busy machine, the test server's short timeout could end a deadlock before the explorer does, against the other.
const patient = `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET deadlock_timeout = 20000', current_database()); END $$`

/** A scenario about the last seat, on a new database. */
const venue = Effect.fnUntraced(function* (...ddl: Array<string>) {
  const url = yield* postgresUrl
  const create = Effect.andThen(
    Table.create(seats),
    Effect.forEach([patient, ...ddl], (text) => run(text))
  )
  yield* Effect.provide(create, pgAt(url), { local: true })
  const invariant = (): Work<boolean> => Effect.map(taken, (n) => n === 1)
  return { url, database: pgAt(url), layer: Seats.layer, setup: run("DELETE FROM seats"), invariant }
})

const timeline = (found: unknown) => (found as Races.RaceFound).message.split("\n\n")[1]

it.effect("catches a raw count and insert at read committed, replays it, and proves it at serializable", () =>
  Effect.gen(function* () {
    const scenario = { ...(yield* venue()), effects: both((guest) => committed(book(guest))) }
    const found = (yield* Effect.flip(Races.explore(scenario))) as Races.RaceFound
    expect(found.message).toMatchInlineSnapshot(`
      "The invariant is false, in 18 of all 20 schedules. The shortest:

      ada                                  | bo
      ------------------------------------ | ------------------------------------
      SELECT count(*)::int FROM seats → ok |
      INSERT INTO seats VALUES ($1) → ok   |
                                           | SELECT count(*)::int FROM seats → ok
                                           | INSERT INTO seats VALUES ($1) → ok
                                           | commit → ok
                                           | ends: ok
      commit → ok                          |
      ends: ok                             |

      To run it again, pass replay: "1:0.0.1.1.1.0"."
    `)
    expect(timeline(yield* Effect.flip(Races.explore({ ...scenario, replay: found.token })))).toBe(timeline(found))
    const effects = both((guest) => withTransaction(book(guest)))
    expect(yield* Races.explore({ ...scenario, effects })).toEqual({ schedules: 20, exhaustive: true })
  })
)

const kysely = new Kysely<{ seats: { guest: string } }>({ dialect: new PostgresDialect({ pool: NodePg.pool }) })
const built = (guest: string) =>
  NodePg.run(async () => {
    if ((await kysely.selectFrom("seats").selectAll().execute()).length === 0)
      await kysely.insertInto("seats").values({ guest }).execute()
  })
const stored = (guest: string) =>
  book(
    guest,
    Seats.use((seats) => seats.count()),
    Seats.use((seats) => seats.insert({ guest }))
  )
const inClient = (work: Work) => SqlClient.SqlClient.use((sql) => sql.withTransaction(work))
const sessionLock = Effect.gen(function* () {
  const connection = yield* (yield* SqlClient.SqlClient).reserve
  const call = (name: string) => connection.executeValues(`SELECT ${name}(1)::text`, [])
  yield* Effect.acquireRelease(call("pg_advisory_lock"), () => Effect.orDie(call("pg_advisory_unlock")))
})
const serializable = run("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")

it.effect.each<[string, (guest: string) => Work]>([
  ["no transaction", book],
  ["stores and no transaction", stored],
  [
    "a lone custom query",
    (guest) =>
      book(
        guest,
        Seats.use((seats) => Effect.map(seats.guests(), (all) => all.length))
      )
  ],
  ["a query builder", (guest) => committed(built(guest))],
  ["the client's own transaction", (guest) => inClient(book(guest))],
  ["ours inside the client's", (guest) => inClient(committed(stored(guest)))],
  ["a hook", (guest) => committed(Transaction.afterCommit(Effect.orDie(book(guest))))],
  [
    "the client's hook",
    (guest) => committed(SqlClient.SqlClient.use((sql) => sql.afterCommit(Effect.orDie(Effect.asVoid(book(guest))))))
  ],
  ["Transaction.outside", (guest) => withTransaction(Transaction.outside(book(guest)))],
  ["settings", (guest) => withTransaction(stored(guest), { isolation: "repeatable read", settings: { "app.a": "b" } })]
])("finds the race with %s", ([, make]) =>
  Effect.gen(function* () {
    const found = yield* Effect.flip(Races.explore({ ...(yield* venue()), effects: both(make) }))
    expect(found.message).toMatch(/^The invariant is false, in \d+ of all/)
  })
)

it.effect.each<[string, (guest: string) => Work]>([
  ["a query builder at serializable", (guest) => withTransaction(built(guest))],
  [
    "a table lock",
    (guest) => withTransaction(Effect.andThen(run("LOCK seats"), book(guest)), { isolation: "repeatable read" })
  ],
  ["an advisory lock", (guest) => committed(Effect.andThen(Transaction.lock("seat"), book(guest)))],
  ["a session's lock on a reserved connection", (guest) => Effect.scoped(Effect.andThen(sessionLock, book(guest)))],
  ["the client's transaction at serializable", (guest) => inClient(Effect.andThen(serializable, book(guest)))]
])("proves it with %s", ([, make]) =>
  Effect.gen(function* () {
    expect(yield* Races.explore({ ...(yield* venue()), effects: both(make) })).toEqual({
      schedules: expect.any(Number),
      exhaustive: true
    })
  })
)

it.effect("sees the race in a trigger, between inserts of different rows", () =>
  Effect.gen(function* () {
    const effects = both((guest) => committed(Seats.use((seats) => seats.insert({ guest }))))
    const guarded = yield* venue(
      "CREATE FUNCTION one() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF EXISTS (SELECT FROM seats) THEN RAISE 'full'; END IF; RETURN NEW; END $$",
      "CREATE TRIGGER one BEFORE INSERT ON seats FOR EACH ROW EXECUTE FUNCTION one()"
    )
    const outcomes = new Set<string>()
    const invariant = (exits: Record<string, Exit.Exit<unknown, unknown>>) =>
      Effect.sync(() => void outcomes.add(String(Object.values(exits).map(Exit.isSuccess))))
    // The budget leaves no room for runs beyond the reduction's own.
    expect(yield* Races.explore({ ...guarded, effects, invariant, budget: 6 })).toEqual({
      schedules: 6,
      exhaustive: true
    })
    expect(outcomes).toEqual(new Set(["true,false", "false,true", "true,true"]))
    expect(yield* Races.explore({ ...(yield* venue()), effects, invariant })).toEqual({
      schedules: 2,
      exhaustive: true
    })
  })
)

it.effect.each([
  ["an undeclared unique index", "CREATE UNIQUE INDEX ON seats ((guest = ''))"],
  ["an exclusion constraint", "ALTER TABLE seats ADD n int4range DEFAULT '[1,2]', ADD EXCLUDE USING gist (n WITH &&)"],
  ["an undeclared unique column", "ALTER TABLE seats ADD n int UNIQUE DEFAULT 1"]
])("lets either win at %s", ([, ddl]) =>
  Effect.gen(function* () {
    const effects = both((guest) => committed(Seats.use((seats) => seats.insert({ guest }))))
    const winners = new Set<unknown>()
    const invariant = () => Effect.map(run("SELECT guest FROM seats"), (rows) => void winners.add(String(rows)))
    expect(yield* Races.explore({ ...(yield* venue(ddl!)), effects, invariant, budget: 4 })).toMatchObject({
      exhaustive: true
    })
    expect(winners).toEqual(new Set(["ada", "bo"]))
  })
)

const repeatable = withTransaction({ isolation: "repeatable read" })
const counted = Seats.use((seats) => seats.count())

it.effect.each<[string, Work]>([
  ["after raw SQL that takes none", repeatable(Effect.andThen(run("SET LOCAL work_mem = '8MB'"), counted))],
  ["by the settings of a savepoint", repeatable(withTransaction(counted, { settings: { "app.a": "b" } }))],
  [
    "by each statement, once raw SQL has lowered the level",
    repeatable(
      Effect.gen(function* () {
        yield* run("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        return [yield* counted, yield* counted]
      })
    )
  ]
])("puts a commit on both sides of a snapshot that is taken %s", ([, ada]) =>
  Effect.gen(function* () {
    const { database, layer, setup } = yield* venue()
    const effects = { ada, bo: Seats.use((seats) => seats.insert({ guest: "bo" })) }
    const target = yield* serverTarget(database as never, 2)
    const outcomes = Effect.fnUntraced(function* (strategy: Strategy) {
      const found = new Set<string>()
      const invariant = (exits: object) => Effect.sync(() => void found.add(JSON.stringify(exits)))
      while (!strategy.exhausted)
        yield* runOnce({ layer, setup, effects, invariant } as never, target, 0, strategy.next(), Programs.pace)
      return found
    })
    const all = yield* outcomes(new Schedules(() => 0))
    expect(all.size).toBeGreaterThan(1)
    expect(yield* outcomes(new Reduction(() => 0))).toEqual(all)
  })
)

it.effect("proves that two requests with one idempotency key take one seat", () =>
  Effect.gen(function* () {
    const scenario = yield* venue()
    yield* Effect.provide(Idempotency.migrate, scenario.database, { local: true })
    const setup = run("TRUNCATE seats, effect_transact_idempotency")
    const idempotency = { key: "a", schema: Schema.Void }
    const effects = both((guest) => withTransaction(Effect.asVoid(take(guest)), { idempotency }))
    expect(yield* Races.explore({ ...scenario, setup, effects })).toMatchObject({ exhaustive: true })
  })
)

it.effect("does not order inserts whose keys are random uuids", () =>
  Effect.gen(function* () {
    const scenario = yield* venue("ALTER TABLE seats ADD code uuid UNIQUE DEFAULT gen_random_uuid()")
    const effects = both((guest) => committed(Seats.use((seats) => seats.insert({ guest }))))
    const invariant = () => Effect.map(taken, (n) => n === 2)
    expect(yield* Races.explore({ ...scenario, effects, invariant })).toEqual({ schedules: 2, exhaustive: true })
  })
)

it.effect("shows a wait and a deadlock as memory does, under the same token", () =>
  Effect.gen(function* () {
    const locks = (...names: Array<string>) => committed(Effect.forEach(names, Transaction.lock))
    const inMemory = {
      layer: Layer.empty,
      effects: { ada: locks("a", "b"), bo: locks("b", "a") },
      invariant: () => Effect.void
    }
    const onServer = { ...inMemory, database: (yield* venue()).database }
    const found = yield* Effect.flip(Races.explore(onServer))
    expect(found).toMatchObject({ finding: "deadlock", message: expect.stringMatching(/waits[^]*DEADLOCK/) })
    expect(found.message).toBe((yield* Effect.flip(Races.explore(inMemory))).message)
    expect(yield* Races.explore({ ...onServer, allowDeadlocks: true })).toMatchObject({ exhaustive: true })
  })
)

it.effect("lets a timeout end a wait on the server, when nothing else can move", () =>
  Effect.gen(function* () {
    const gaveUp = yield* Deferred.make<void>()
    const effects = {
      ada: committed(Effect.andThen(take("x"), Deferred.await(gaveUp))),
      bo: Effect.ensuring(Effect.timeout(committed(take("x")), "1 hour"), Deferred.succeed(gaveUp, undefined))
    }
    const scenario = { ...(yield* venue()), effects, replay: "1:0", invariant: () => Effect.succeed(false) }
    expect(timeline(yield* Effect.flip(Races.explore(scenario)))).toMatch(
      /interrupted[^]*ends: TimeoutError[^]*commit → ok/
    )
  })
)

it.effect("does not take a slow statement for a blocked one", () =>
  Effect.gen(function* () {
    const slow = Effect.andThen(run("SELECT pg_sleep(0.3)"), take("ada"))
    const scenario = { ...(yield* venue()), effects: { ada: slow, bo: take("bo") }, replay: "1:0.1.0" }
    expect(timeline(yield* Effect.flip(Races.explore(scenario)))).toContain("pg_sleep(0.3) → ok")
  })
)

it.effect.each([
  ["a row lock", 6],
  ["serializable", 64]
] as const)("proves two checkouts under %s", ([guard, schedules]) =>
  Effect.gen(function* () {
    const { database } = yield* venue()
    yield* Effect.provide(Effect.forEach(Shop.tables, Table.create), database, { local: true })
    const scenario = Shop.checkouts(guard)
    const setup = Effect.andThen(run(Shop.truncate), scenario.setup)
    expect(yield* Races.explore({ ...scenario, database, setup })).toEqual({ schedules, exhaustive: true })
  })
)

const seeds = seedCount("SERVER_SEEDS", { short: 2, long: 4 })

it.effect(
  "loses no outcome of a random program",
  () =>
    Effect.gen(function* () {
      const { database } = yield* venue()
      yield* Effect.provide(Effect.forEach(Programs.tables, Table.create), database, { local: true })
      const target = yield* serverTarget(database as never, 4)
      let proved = 0
      for (let seed = 1; seed <= seeds; seed++) {
        const { lost, program, reduced } = yield* Programs.compare(
          yield* Programs.randomProgram(seed),
          target,
          25,
          run(Programs.truncate)
        )
        expect(lost, program).toEqual([])
        if (reduced.isComplete) proved++
      }
      expect(proved).toBeGreaterThanOrEqual(seeds / 2)
    }),
  seeds * 20_000
)

it.live("gives no proof where a statement could not run, or went to another client", () =>
  Effect.gen(function* () {
    const { url, ...scenario } = yield* venue()
    const reasonFor = (work: Work) =>
      Effect.map(
        Races.explore({ ...scenario, effects: { ada: take("ada"), bo: work }, budget: 5 }),
        ({ exhaustive, reason }) => (exhaustive ? "proved" : reason)
      )
    expect(yield* reasonFor(Effect.ignore(run("INSERT INTO seat VALUES ('bo')")))).toMatch(/"bo".*could not run/)
    expect(yield* reasonFor(Effect.ignore(committed(run("SELEKT"))))).toMatch(/"bo".*could not run/)
    expect(yield* reasonFor(Effect.ignore(withTransaction(taken, { settings: { role: "no one" } })))).toMatch(
      /"bo".*settings could not run/
    )
    const other = yield* Layer.build(DatabaseUrl.layer(url))
    yield* Effect.provide(taken, other)
    expect(yield* reasonFor(Effect.provide(taken, other))).toMatch(/raw SQL on a client/)
  }).pipe(Effect.provide(Logger.layer([])))
)

it.effect("refuses a database on which it cannot see who waits, before the setup", () =>
  Effect.gen(function* () {
    const { url, database, ...scenario } = yield* venue()
    const refusal = (database: Layer.Layer<any, unknown>) =>
      Effect.map(
        Effect.exit(Races.explore({ ...scenario, database, setup: Effect.die("ran"), effects: both(book) })),
        String
      )
    expect(yield* refusal(DatabaseUrl.layer("sqlite::memory:"))).toMatch(/cannot use this database: it is SQLite/)
    expect(yield* refusal(MemoryDatabase.layer)).toMatch(/it is the memory database/)
    expect(yield* refusal(Layer.provideMerge(Sandbox.layer, database))).toMatch(/it is a sandbox/)
    expect(yield* refusal(pgAt(url, { maxConnections: 2 }))).toMatch(/needs 3 connections/)

    const nested = committed(Effect.andThen(taken, withTransaction(taken, { propagation: "new" })))
    const crowded = Races.explore({
      ...scenario,
      database: pgAt(url, { maxConnections: 3 }),
      effects: both(() => nested)
    })
    expect(String(yield* Effect.exit(crowded))).toMatch(/more connections at once than the pool has/)
  })
)

const openTransactions = run(
  "SELECT query FROM pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend' AND xact_start IS NOT NULL AND pid <> pg_backend_pid()"
)

it.live.each<[string, (work: Work) => Work]>([
  ["ours", committed],
  ["the client's", inClient]
])("leaves no transaction of %s open when it is interrupted", ([, transaction]) =>
  Effect.gen(function* () {
    const { database, ...scenario } = yield* venue()
    // The pool outlives the exploration, so closing it cannot hide anything.
    const services = yield* Layer.build(database)
    const open = Effect.provide(openTransactions, services)
    const reached = yield* Deferred.make<void>()
    const sleep = Effect.andThen(Deferred.succeed(reached, undefined), run("SELECT pg_sleep(600)"))
    const effects = {
      ada: transaction(Effect.andThen(take("x"), sleep)),
      bo: transaction(take("x")),
      cy: transaction(take("y"))
    }
    const fiber = yield* Effect.forkChild(
      Races.explore({ ...scenario, database: Layer.succeedContext(services), effects, replay: "1:0.2.1.0" })
    )
    yield* Deferred.await(reached)
    yield* Effect.repeat(open, { until: (rows) => rows.some(([query]) => String(query).includes("pg_sleep")) })
    yield* Fiber.interrupt(fiber)
    expect(yield* open).toEqual([])
    expect(yield* Effect.provide(run("SELECT FROM seats WHERE guest = 'x'"), services)).toEqual([])
  })
)

it.effect.each(["setup", "invariant"])("leaves no transaction open when its %s fails inside one", (part) =>
  Effect.gen(function* () {
    const { database, ...scenario } = yield* venue()
    const services = yield* Layer.build(database)
    const failing = committed(Effect.andThen(take("x"), Effect.fail("broken")))
    const found = yield* Effect.flip(
      Races.explore({
        ...scenario,
        ...(part === "setup" ? { setup: failing } : { invariant: () => failing }),
        database: Layer.succeedContext(services),
        effects: both(book)
      })
    )
    expect(String(found)).toContain("broken")
    expect(yield* Effect.provide(openTransactions, services)).toEqual([])
  })
)
