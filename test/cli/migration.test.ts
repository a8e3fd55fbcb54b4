import { DatabaseSync } from "node:sqlite"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import pg from "pg"
import { run } from "../../src/cli/command.ts"
import { postgresUrl } from "../support/databases.ts"
import { seedCount } from "../support/long.ts"
import { clean, execute, scratch } from "./cases.ts"
import { type Apply, migrationCases, moduleOf } from "./migrations.ts"

const onPostgres: Apply = (connectionString, text) =>
  Effect.tryPromise(async () => {
    const client = new pg.Client({ connectionString })
    await client.connect()
    await client.query(text).finally(() => client.end())
  })

const seeds = seedCount("MIGRATION_SEEDS", { short: 5, long: 100 })

migrationCases("pg", seeds, postgresUrl, onPostgres)
migrationCases(
  "sqlite",
  seeds,
  Effect.map(scratch, (folder) => `sqlite:${folder}/app.db`),
  (url, text) =>
    Effect.try(() => {
      const database = new DatabaseSync(url.slice("sqlite:".length))
      database.exec(text)
      database.close()
    })
)

it.live("a missing schema is created, and a name that is taken is left to the user, with what depends on it", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    yield* execute(url, ["CREATE TABLE old (id int PRIMARY KEY, email text CONSTRAINT one_email UNIQUE)"])
    const module = yield* moduleOf(`
      export const renamed = Table.make("renamed", Struct({ id: Int, email: String }), { key: "id", unique: { one_email: "email" } })
      export const bills = Table.make("billing.bills", Struct({ id: Int, payer: Int }), {
        key: "id", checks: { vague: true }, references: { payer: { from: "payer", to: renamed } } })
      export const plainBills = Table.make("billing.bills", Struct({ id: Int, payer: Int }), { key: "id" })`)
    const { stdout } = yield* run(["verify", module, "--sql"], url)
    expect(stdout.match(/^--.*?(:|widest)/gm)).toEqual([
      '-- Table "renamed" is not created:',
      '-- Check "vague" of "billing.bills" is not added:',
      '-- Table "billing.bills" is created from the widest',
      '-- Reference "payer" of "billing.bills" is not added:'
    ])
    yield* onPostgres(url, stdout)
    yield* execute(url, ["DROP TABLE old", "ALTER TABLE billing.bills ADD CONSTRAINT vague CHECK (id > 0)"])
    yield* onPostgres(url, (yield* run(["verify", module, "--sql"], url)).stdout)
    expect(yield* run(["verify", module], url)).toEqual({
      ...clean,
      code: 1,
      stdout: expect.stringMatching(/^Reference "payer" .* is not declared.*\n$/)
    })
  }).pipe(Effect.scoped)
)
