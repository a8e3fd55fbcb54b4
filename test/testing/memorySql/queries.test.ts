import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Layer, Logger, Schema } from "effect"
import { MemoryDatabase, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { MemorySql, Races, Sandbox } from "effect-transact/testing"
import { Model } from "effect/schema"
import { TestClock } from "effect/testing"
import { create, storeOf } from "../../../src/testing/conformance/kit.ts"

class Team extends Model.Class<Team>("Team")({ id: Model.GeneratedByDb(Schema.Int), name: Schema.String }) {}
const teams = Table.make("teams", Team, { key: "id" })
const players = Table.make("league.Players", Schema.Struct({ name: Schema.String, teamId: Schema.Int }), {
  key: "name",
  columns: { teamId: { name: "Team" } }
})
const Name = Schema.Struct({ name: Schema.String })

class Teams extends Repository.Service<Teams>()("Teams", teams, (store) => ({
  ...store,
  squad: store.custom("squad", {
    Result: Name,
    sql: (sql, team: string) =>
      sql`SELECT p.name FROM league."Players" p JOIN teams t ON t.id = p."Team" WHERE t.name = ${team} ORDER BY 1`
  }),
  any: store.custom("any", { Result: Name, sql: (sql, text: string) => sql.unsafe(text) })
})) {}
class Players extends Repository.Service<Players>()("Players", players, (store) => store) {}

const repositories = Layer.mergeAll(Teams.layerMemory, Players.layerMemory).pipe(Layer.provide(MemorySql.layer))
const fresh = Effect.provide(Layer.provideMerge(repositories, MemoryDatabase.layer), { local: true })

const names = (rows: ReadonlyArray<{ name: string }>) => rows.map(({ name }) => name)
const found = Teams.use((teams) => teams.insert({ name: "reds" }))
const sign = (name: string, teamId = 1) => Players.use((players) => players.insert({ name, teamId }))
const squad = Teams.use((teams) => Effect.map(teams.squad("reds"), names))
const ask = (text: string) => Teams.use((teams) => Effect.map(teams.any(text), names))
const failure = (reason: string, message: RegExp) => ({
  reason: { _tag: reason },
  message: expect.stringMatching(message)
})

describe("what a query sees", () => {
  it.effect("its own writes, deferred ones too, and none that a savepoint took back", () =>
    Effect.gen(function* () {
      yield* found
      yield* sign("ada")
      yield* Transaction.defer(sign("bo"))
      const inner = yield* Effect.flip(withTransaction(Effect.andThen(sign("cy"), Effect.flatMap(squad, Effect.fail))))
      expect([inner, yield* squad]).toEqual([
        ["ada", "bo", "cy"],
        ["ada", "bo"]
      ])
      expect(yield* Transaction.outside(squad)).toEqual([])
    }).pipe(withTransaction(), fresh)
  )

  for (const [isolation, later] of [
    ["read committed", ["ada"]],
    ["repeatable read", []]
  ] as const) {
    it.effect(`its snapshot, at ${isolation}`, () =>
      Effect.gen(function* () {
        yield* found
        const seen = Effect.all([squad, Effect.andThen(Transaction.outside(sign("ada")), squad)])
        expect(yield* withTransaction(seen, { isolation })).toEqual([[], later])
      }).pipe(fresh)
    )
  }

  it.effect("both rows of a key that another deleted and it inserted again", () =>
    Effect.gen(function* () {
      yield* Effect.andThen(found, sign("ada"))
      const again = Effect.gen(function* () {
        yield* squad
        yield* Transaction.outside(Players.use((players) => players.delete("ada")))
        return yield* Effect.andThen(sign("ada"), squad)
      })
      expect(yield* withTransaction(again, { isolation: "repeatable read" })).toEqual(["ada", "ada"])
    }).pipe(fresh)
  )

  it.effect("nothing of other databases that are queried at the same time", () =>
    Effect.gen(function* () {
      const own = (name: string) => fresh(Effect.andThen(Effect.all([found, sign(name)]), Effect.all([squad, squad])))
      const all = Array.from({ length: 20 }, (_, n) => `player ${n}`)
      expect(yield* Effect.forEach(all, own, { concurrency: "unbounded" })).toEqual(all.map((name) => [[name], [name]]))
    })
  )

  it.effect("neither the tables nor the columns of another database", () =>
    Effect.gen(function* () {
      const other = Effect.gen(function* () {
        const store = yield* create(Table.make("teams", Schema.Struct({ city: Schema.String }), { key: "city" }))
        yield* store.insert({ city: "Oslo" })
        const query = store.custom("query", { Result: Name, sql: (sql, text: string) => sql.unsafe(text) })
        expect(yield* query("SELECT city AS name FROM teams")).toEqual([{ name: "Oslo" }])
        expect(yield* Effect.flip(query("SELECT name FROM teams"))).toMatchObject(failure("Rejected", /42703/))
        expect(yield* Effect.flip(query(`SELECT name FROM league."Players"`))).toMatchObject(
          failure("Rejected", /"league.Players" does not exist.*have a store/)
        )
      }).pipe(Effect.provide([MemoryDatabase.layer, MemorySql.layer], { local: true }))
      yield* Effect.all([fresh(squad), other, fresh(squad), other])
    })
  )

  it.effect("the columns of every declaration of a table", () =>
    Effect.gen(function* () {
      const cities = yield* storeOf(
        Table.make("teams", Schema.Struct({ id: Schema.Int, city: Schema.NullOr(Schema.String) }), { key: "id" })
      )
      yield* Effect.andThen(found, cities.patch(1, { city: "Oslo" }))
      expect(yield* ask("SELECT name || ' of ' || city AS name FROM public.TEAMS")).toEqual(["reds of Oslo"])
    }).pipe(fresh)
  )

  it.effect("the same rows however often it runs", () =>
    Effect.gen(function* () {
      const all = Array.from({ length: 300 }, (_, n) => ({ name: `${1000 + n}`.repeat(50), teamId: 1 }))
      yield* Effect.all([found, Players.use((players) => players.insertMany(all))])
      expect(yield* Effect.replicateEffect(squad, 5)).toEqual(Array(5).fill(names(all)))
    }).pipe(fresh)
  )

  it.effect("the rows of a sandbox", () =>
    Effect.gen(function* () {
      yield* withTransaction(Effect.andThen(found, sign("ada")))
      expect([yield* squad, yield* withTransaction(squad)]).toEqual([["ada"], ["ada"]])
    }).pipe(Effect.provide(repositories.pipe(Layer.provideMerge(Sandbox.layer), Layer.provide(MemoryDatabase.layer))))
  )

  it.effect("the time of the test's clock", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(Date.UTC(2031, 4, 6, 7))
      expect(yield* ask("SELECT now()::text AS name")).toEqual(["2031-05-06 07:00:00+00"])
    }).pipe(fresh)
  )
})

describe("failures", () => {
  it.effect("a misspelt column aborts the transaction, or only its savepoint", () =>
    Effect.gen(function* () {
      const misspelt = ask("SELECT nmae FROM teams")
      expect(yield* Effect.flip(misspelt)).toMatchObject(failure("Rejected", /"any".*column "nmae" does not exist/))
      yield* Effect.flip(withTransaction(Effect.andThen(found, Effect.ignore(misspelt))))
      expect(yield* ask("TABLE teams")).toEqual([])
      yield* withTransaction(Effect.andThen(found, Effect.ignore(withTransaction(misspelt))))
      expect(yield* ask("TABLE teams")).toEqual(["reds"])
    }).pipe(fresh)
  )

  it.effect.each([
    ["DELETE FROM teams RETURNING name", /it writes/],
    ["WITH gone AS (UPDATE teams SET name = 'x' RETURNING name) SELECT * FROM gone", /it writes/],
    ["SELECT name INTO copy FROM teams", /it writes/],
    ["TRUNCATE teams", /no SELECT/],
    ["COMMIT", /no SELECT/],
    ["SELECT name FROM teams FOR /* all */ UPDATE SKIP LOCKED", /locks rows/],
    ["WITH t AS (SELECT name FROM teams FOR KEY SHARE) TABLE t", /FOR KEY SHARE/],
    ["SELECT * FROM (SELECT name FROM teams for no key update) t", /locks rows/],
    ["SELECT pg_advisory_xact_lock(1)::text AS name", /pg_advisory_xact_lock/],
    [`SELECT pg_catalog."pg_try_advisory_lock" (1)::text AS name`, /pg_try_advisory_lock/],
    ["SELECT nextval('teams_id_seq')::text AS name", /nextval/],
    ["SELECT set_config('app.a', 'b', false) AS name", /set_config/]
  ] as const)("%s is refused by name", ([text, why]) =>
    Effect.gen(function* () {
      yield* found
      const error = yield* Effect.flip(ask(text))
      expect(error).toMatchObject(failure("Unsupported", why))
      expect(error.message).toMatch(/"any" of "teams".*`memory` function/)
      expect(yield* ask("TABLE teams")).toEqual(["reds"])
    }).pipe(fresh)
  )

  it.effect("a query that crashes PGlite fails, and harms no later one", () =>
    Effect.gen(function* () {
      yield* found
      const error = yield* Effect.flip(ask("SELECT repeat('[', 100000)::jsonb AS name FROM teams"))
      expect(error).toMatchObject(failure("Unsupported", /nested too deeply/))
      expect(yield* ask("TABLE teams")).toEqual(["reds"])
    }).pipe(fresh)
  )

  it.effect("such words in a text, a name or a comment are harmless", () =>
    Effect.gen(function* () {
      const text = `WITH "for update" AS (SELECT 'nextval(1) for share' AS name) TABLE "for update" -- FOR UPDATE`
      expect(yield* ask(text)).toEqual(["nextval(1) for share"])
    }).pipe(fresh)
  )

  it.effect("`writes` is refused, and a `memory` function wins over any SQL", () =>
    Effect.gen(function* () {
      const { custom } = yield* Teams
      const query = { Result: Name, sql: (sql: any) => sql`SELECT 'sql' AS name` }
      const memory = () => Effect.succeed([{ name: "twin" }])
      expect(yield* Effect.flip(custom("bump", { ...query, writes: true })())).toMatchObject(
        failure("Unsupported", /"bump".*it writes/)
      )
      expect(yield* custom("read", { ...query, memory })()).toEqual([{ name: "twin" }])
      expect(yield* custom("bump", { ...query, memory, writes: true })()).toEqual([{ name: "twin" }])
    }).pipe(fresh)
  )

  it.effect("without the layer, the error names it", () =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(squad)).toMatchObject(failure("Unsupported", /"squad".*MemorySql.layer/))
    }).pipe(Effect.provide(Layer.provide(Teams.layerMemory, MemoryDatabase.layer)))
  )
})

describe("races", () => {
  const signs = (isolation: "repeatable read" | "serializable") => {
    const ifRoom = (name: string, teamId: number) =>
      withTransaction(
        Effect.flatMap(squad, (all) => (all.length === 0 ? sign(name, teamId) : Effect.void)),
        { isolation }
      )
    return Races.explore({
      layer: repositories,
      setup: found,
      effects: (team) => ({ ada: ifRoom("ada", team.id), bo: ifRoom("bo", team.id) }),
      invariant: (exits, team) =>
        Players.use((players) =>
          Effect.map(players.count({ teamId: team.id }), (count) => count === 1 && Exit.isSuccess(exits.ada))
        )
    })
  }

  it.effect("a check through a join is a race at repeatable read", () =>
    Effect.map(Effect.flip(signs("repeatable read")), (race) => {
      expect(race).toMatchObject({ _tag: "RaceFound", finding: "invariant" })
      expect(race.message).toContain("query teams.squad (teams, league.Players) → 0")
    })
  )

  it.effect("and is proved at serializable", () =>
    Effect.map(signs("serializable"), (report) => expect(report).toMatchObject({ exhaustive: true }))
  )

  it.effect("a query reads all its tables at one moment, also outside a transaction", () =>
    Effect.gen(function* () {
      const counts = ask(`SELECT (SELECT count(*) FROM teams) || '/' || count(*) AS name FROM league."Players"`)
      const seen = new Set<string>()
      const report = yield* Races.explore({
        layer: repositories,
        effects: { writer: withTransaction(Effect.andThen(found, sign("ada"))), reader: counts },
        invariant: ({ reader }) => Effect.map(reader, ([both]) => void seen.add(both!))
      })
      expect([report.exhaustive, Array.from(seen).sort()]).toEqual([true, ["0/0", "1/1"]])
    })
  )

  it.effect("serializable minds only the tables that a query uses, not those that it mentions", () =>
    Effect.gen(function* () {
      const [hasRead, hasCommitted] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
      const once = withTransaction({ retry: false })
      const first = yield* Effect.all([
        ask("SELECT name FROM teams AS players"),
        Deferred.succeed(hasRead, undefined),
        Deferred.await(hasCommitted),
        found
      ]).pipe(once, Effect.forkChild)
      yield* Deferred.await(hasRead)
      yield* once(Effect.andThen(ask("TABLE teams"), sign("ada")))
      yield* Deferred.succeed(hasCommitted, undefined)
      expect(yield* Fiber.await(first)).toMatchObject({ _tag: "Success" })
    }).pipe(fresh)
  )

  it.effect("a query that cannot run is no proof, even if its error is caught", () =>
    Effect.gen(function* () {
      const explore = (text: string) =>
        Races.explore({
          layer: repositories,
          effects: { ada: Effect.andThen(found, Effect.ignore(ask(text))) },
          invariant: () => Effect.void
        })
      expect(yield* explore("SELECT nmae FROM teams")).toMatchObject({
        exhaustive: false,
        reason: expect.stringContaining("nmae")
      })
      for (const text of ["SELECT name FROM teams FOR UPDATE", "SELECT name INTO copy FROM teams"])
        expect(yield* Effect.catchDefect(explore(text), Effect.succeed)).toMatchObject(failure("Unsupported", /"any"/))
    }).pipe(Effect.provide(Logger.layer([])))
  )
})

describe("settings", () => {
  const asTenant = withTransaction({ settings: { "app.tenant": "a", role: "tenant" } })

  it.effect("memory refuses them, and says how to ignore them", () =>
    Effect.map(Effect.flip(fresh(asTenant(found))), ({ message }) => expect(message).toContain("layerIgnoringSettings"))
  )

  it.effect("if told to, it accepts them, and a query reads its own transaction's", () =>
    Effect.gen(function* () {
      const tenant = ask("SELECT coalesce(current_setting('app.tenant', true), '') AS name")
      expect([yield* asTenant(Effect.andThen(found, tenant)), yield* tenant]).toEqual([["a"], [""]])
    }).pipe(Effect.provide(Layer.provideMerge(repositories, MemoryDatabase.layerIgnoringSettings)))
  )

  it.effect("they take the snapshot, as on a server", () =>
    Effect.gen(function* () {
      expect(yield* asTenant(Effect.andThen(Transaction.outside(found), ask("TABLE teams")))).toEqual([])
    }).pipe(Effect.provide(Layer.provideMerge(repositories, MemoryDatabase.layerIgnoringSettings)))
  )

  it.effect("the explorer can ignore them too", () =>
    Effect.gen(function* () {
      const ifEmpty = (name: string) =>
        asTenant(Effect.flatMap(squad, (all) => (all.length ? Effect.void : sign(name))))
      const report = yield* Races.explore({
        layer: repositories,
        ignoreSettings: true,
        setup: found,
        effects: { ada: ifEmpty("ada"), bo: ifEmpty("bo") },
        invariant: () => Effect.map(squad, (all) => all.length === 1)
      })
      expect(report.exhaustive).toBe(true)
    })
  )
})
