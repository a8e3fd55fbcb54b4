import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { MemoryDatabase, Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { run } from "../../src/cli/command.ts"
import { create, outcome, storeOf } from "../../src/testing/conformance/kit.ts"
import { postgresUrl } from "../support/databases.ts"
import {
  at,
  clean,
  execute,
  fidelityCases,
  inMemory,
  inserting,
  messageOf,
  pullCases,
  pulledFrom,
  save,
  scratch
} from "./cases.ts"

// In another zone, Prisma's `timestamp DEFAULT CURRENT_TIMESTAMP` stores local times, and verify says so.
pullCases(
  "pg",
  Effect.tap(postgresUrl, (url) =>
    Effect.orDie(execute(url, [`ALTER DATABASE ${new URL(url).pathname.slice(1)} SET timezone = 'UTC'`]))
  )
)
const sqliteUrl = Effect.map(scratch, (folder) => `sqlite:${folder}/app.db`)
pullCases("sqlite", sqliteUrl)
fidelityCases("pg", postgresUrl)
fidelityCases("sqlite", sqliteUrl)

it.live("a schema can be chosen, the default one too, and may refer to another", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    yield* execute(url, [
      "CREATE SCHEMA billing",
      "CREATE TABLE users (id int PRIMARY KEY, boss int REFERENCES users)",
      "CREATE TABLE billing.users (id int PRIMARY KEY)",
      "CREATE TABLE billing.bills (id int PRIMARY KEY, payer int REFERENCES billing.users, author int REFERENCES public.users)"
    ])
    const billing = (yield* run(["pull", "--schema", "billing"], url)).stdout
    expect(billing).toContain('export const users = Table.make("billing.users"')
    expect(billing).toContain('{ from: "payer", to: users }')
    expect(billing).toContain('{ from: "author", to: usersTable }')
    expect(billing).toContain('export const usersTable = Table.make("users"')
    const usual = (yield* run(["pull", "--schema", "public"], url)).stdout
    expect(usual).toContain('{ from: "boss", to: "self" }')
    for (const source of [billing, usual]) expect(yield* run(["verify", yield* save(source)], url)).toEqual(clean)
  }).pipe(Effect.scoped)
)

it.live("a pulled module takes NULL in arrays, and gives the memory database the same defaults and duplicates", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    yield* execute(url, [
      `CREATE TABLE shops (realm text NOT NULL, name text NOT NULL, code text PRIMARY KEY, number serial UNIQUE,
         logins varchar[] NOT NULL DEFAULT '{password,"a \\"b\\", */",NULL}', days int[] NOT NULL DEFAULT '{1,NULL}',
         theme jsonb NOT NULL DEFAULT '{"__proto__": [1.5, null], "it''s": {"on": true}}', label jsonb NOT NULL DEFAULT '"{}"',
         huge jsonb DEFAULT '1e400', grid int[] DEFAULT '{{1},{2}}', tags text[] DEFAULT ARRAY['a', 'it''s'],
         flags bool[] DEFAULT ARRAY[true, false], empty text[] DEFAULT ARRAY[]::text[], visit bigserial)`,
      "CREATE UNIQUE INDEX shops_name ON shops (realm, lower(name))"
    ])
    const { stdout } = yield* run(["pull"], url)
    expect(stdout).toContain('{ fields: ["realm", "name"], ignoreCase: "name" }')
    const module = yield* save(stdout)
    expect(yield* run(["verify", module], url)).toEqual(clean)
    const { shops }: { shops: Table.Table } = yield* Effect.promise(() => import(module))
    const use = Effect.gen(function* () {
      const store = yield* create(shops)
      const upsert = (code: string, realm: string, name: string) =>
        store.upsert({ code, realm, name, huge: null, grid: null }, { on: "shops_name" } as never)
      yield* upsert("a", "eu", "Ann")
      yield* upsert("b", "EU", "Ann")
      yield* upsert("c", "eu", "ANN")
      return yield* store.findMany()
    })
    const rows = yield* Effect.provide(use, DatabaseUrl.layer(url))
    expect(rows).toMatchObject([
      { name: "ANN", number: 1, logins: ["password", 'a "b", */', null], days: [1, null], label: "{}" },
      { name: "Ann", number: 2 }
    ])
    expect(yield* Effect.provide(use, MemoryDatabase.layer)).toEqual(rows)
  }).pipe(Effect.scoped)
)

it.live("an extension's tables are left out, and the schemas that have tables are named", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    yield* execute(url, [
      "CREATE TABLE theirs (id int PRIMARY KEY)",
      "ALTER EXTENSION plpgsql ADD TABLE theirs",
      "CREATE SCHEMA shop CREATE TABLE orders (id int PRIMARY KEY)"
    ])
    expect(yield* run(["pull"], url)).toMatchObject({ code: 2, stderr: expect.stringMatching(/--schema: "shop".\n$/) })
  }).pipe(Effect.scoped)
)

it.live("a role that may read neither the triggers nor a target's schema can pull and verify", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    const role = new URL(url).pathname.slice(1)
    yield* execute(url, [
      `CREATE ROLE ${role} LOGIN PASSWORD 'x'`,
      "CREATE SCHEMA auth CREATE TABLE users (id int PRIMARY KEY)",
      "CREATE TABLE profiles (id int PRIMARY KEY REFERENCES auth.users)",
      "REVOKE SELECT ON pg_trigger FROM PUBLIC"
    ])
    const limited = Object.assign(new URL(url), { username: role, password: "x" }).href
    const { findings, module, source } = yield* pulledFrom(limited, [])
    expect(source).toContain("// - any triggers")
    expect(findings).toBe("")
    for (const flags of [[], ["--sql"]]) expect(yield* run(["verify", module, ...flags], limited)).toEqual(clean)
  }).pipe(Effect.scoped)
)

it.live("NULLS NOT DISTINCT holds in memory and after Table.create", ({ skip }) =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    const [old] = yield* at(
      url,
      SqlClient.SqlClient.use((sql) => sql`SELECT 1 WHERE current_setting('server_version_num')::int < 150000`)
    )
    if (old) return skip("it needs PostgreSQL 15")
    const { exported, findings } = yield* pulledFrom(url, [
      "CREATE TABLE seats (id int PRIMARY KEY, a int, b int, CONSTRAINT by_a UNIQUE NULLS NOT DISTINCT (a))",
      "CREATE UNIQUE INDEX by_b ON seats (b) NULLS NOT DISTINCT WHERE a > 0"
    ])
    expect(findings).toBe("")
    const seats = exported["seats"]!
    const rows = [null, null, 1, 2].map((a, id) => ({ id, a, b: null }))
    const writes = Effect.andThen(Table.create(seats), inserting(seats, ...rows))
    for (const ends of [at(url, writes), inMemory(writes), at(yield* postgresUrl, writes)])
      expect(yield* ends).toEqual(["ok", "Duplicate/by_a", "ok", "Duplicate/by_b"])
  }).pipe(Effect.scoped)
)

it.live("errors and findings agree about domains and partitions, and the rest is a comment", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    const { exported, findings, source } = yield* pulledFrom(url, [
      "CREATE DOMAIN positive AS int CHECK (VALUE > 0)",
      "CREATE DOMAIN percent AS positive CONSTRAINT at_most CHECK (VALUE <= 100)",
      "CREATE TABLE rates (id positive PRIMARY KEY, share percent)",
      "CREATE TABLE events (id int PRIMARY KEY, n int) PARTITION BY RANGE (id)",
      "CREATE TABLE early PARTITION OF events (CONSTRAINT small CHECK (n < 9), UNIQUE (n)) FOR VALUES FROM (0) TO (10)",
      "CREATE TABLE notes (id int PRIMARY KEY REFERENCES events)",
      `CREATE TABLE stays (id int PRIMARY KEY, room smallint UNIQUE DEFERRABLE, during tsrange, note text DEFAULT lower('x\nthrow 9'),
         EXCLUDE USING gist (during WITH &&))`,
      "CREATE VIEW totals AS SELECT sum(n)::int AS id FROM events"
    ])
    const { events, notes, rates } = exported
    expect(findings).toBe("")
    for (const said of ["EXCLUDE USING gist", "DEFERRABLE", "smallint", "RANGE \\(id\\)", "early_n_key", "x throw 9"])
      expect(source).toMatch(new RegExp(`^// - .*${said}`, "m"))
    const checked = inserting(rates!, { id: 0, share: 1 }, { id: 1, share: 0 }, { id: 1, share: 101 })
    for (const ends of [at(url, checked), inMemory(checked)])
      expect(yield* ends).toEqual(["BrokenCheck/positive_check", "BrokenCheck/positive_check", "BrokenCheck/at_most"])
    yield* at(
      url,
      Effect.gen(function* () {
        const store = yield* storeOf(events!)
        expect(yield* inserting(events!, { id: 1, n: 1 }, { id: 1, n: 2 }, { id: 2, n: 9 })).toEqual([
          "ok",
          "Duplicate/events_pkey",
          "BrokenCheck/small"
        ])
        expect(yield* messageOf(store.insert({ id: 2, n: 1 }))).toContain('"early_n_key" of "early"')
        expect(yield* messageOf(store.insert({ id: 10, n: 1 }))).toContain("no partition takes the row")
        yield* inserting(notes!, { id: 1 })
        expect(yield* outcome(store.delete(1))).toBe("BrokenReference/notes_id_fkey")
        const totals = yield* storeOf(Table.make("totals", Schema.Struct({ id: Schema.Int }), { key: "id" }))
        expect(yield* messageOf(totals.insert({ id: 1 }))).toMatch(/cannot insert into view.*tables behind it/)
      })
    )
  }).pipe(Effect.scoped)
)

it.live(
  "on SQLite, an integer has 64 bits, a check needs no name, a view is not run to its end, and ON CONFLICT is a finding",
  () =>
    Effect.gen(function* () {
      const url = yield* sqliteUrl
      const { exported, findings, source } = yield* pulledFrom(url, [
        'CREATE TABLE jobs (id INTEGER PRIMARY KEY, due INTEGER NOT NULL DEFAULT 5 CHECK ( due > 0 ), n INT CHECK ("n" < 3))',
        "CREATE TABLE tags (id INTEGER PRIMARY KEY, name TEXT UNIQUE ON CONFLICT REPLACE)",
        "CREATE VIEW endless AS WITH RECURSIVE c (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT max(n) * 2 top FROM c"
      ])
      const writes = inserting(exported["jobs"]!, { due: Date.now(), n: 1 }, { due: 0, n: 1 }, { n: 3 })
      for (const ends of [at(url, writes), inMemory(writes)])
        expect(yield* ends).toEqual(["ok", "BrokenCheck/due > 0", "BrokenCheck/n"])
      expect(findings).toMatch(/^Table "tags" has name TEXT UNIQUE ON CONFLICT REPLACE.*\n$/)
      expect(source).toContain(`// ${findings}`)
      expect(source).toContain("top: Schema.NullOr(Schema.Number)")
    }).pipe(Effect.scoped)
)
