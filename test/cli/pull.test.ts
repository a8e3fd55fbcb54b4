import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { MemoryDatabase, type Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { run } from "../../src/cli/command.ts"
import { create } from "../../src/testing/conformance/kit.ts"
import { postgresUrl } from "../support/databases.ts"
import { clean, execute, pullCases, save, scratch } from "./cases.ts"

// In another zone, Prisma's `timestamp DEFAULT CURRENT_TIMESTAMP` stores local times, and verify says so.
pullCases(
  "pg",
  Effect.tap(postgresUrl, (url) =>
    Effect.orDie(execute(url, [`ALTER DATABASE ${new URL(url).pathname.slice(1)} SET timezone = 'UTC'`]))
  )
)
pullCases(
  "sqlite",
  Effect.map(scratch, (folder) => `sqlite:${folder}/app.db`)
)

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
         huge jsonb DEFAULT '1e400', grid int[] DEFAULT '{{1},{2}}')`,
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
