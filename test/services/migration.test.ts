import { execFileSync } from "node:child_process"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { run } from "../../src/cli/command.ts"
import { clean, execute } from "../cli/cases.ts"
import { type Apply, migrationCases, moduleOf } from "../cli/migrations.ts"
import { mysqlUrl } from "../support/databases.ts"
import { seedCount } from "../support/long.ts"

/** Through the engine's own shell, which may take its input for Latin-1. */
const apply: Apply = (url, input) =>
  Effect.try(() => {
    const { hostname, password, pathname, port, username } = new URL(url)
    const args = [
      "--no-defaults",
      "--default-character-set=latin1",
      `-h${hostname}`,
      `-P${port || 3306}`,
      `-u${username}`
    ]
    const env = { ...process.env, MYSQL_PWD: decodeURIComponent(password) }
    execFileSync("mariadb", [...args, pathname.slice(1)], { input, env, stdio: "pipe" })
  })

migrationCases("mysql", seedCount("MIGRATION_SEEDS", { short: 10, long: 100 }), mysqlUrl, apply)

it.live("a new column takes the type and collation of what it points at", () =>
  Effect.gen(function* () {
    const url = yield* mysqlUrl
    yield* execute(url, [
      "CREATE TABLE users (id int unsigned PRIMARY KEY)",
      "CREATE TABLE shops (id varchar(191) COLLATE utf8mb4_unicode_ci PRIMARY KEY)",
      "CREATE TABLE carts (id int PRIMARY KEY)"
    ])
    const module = yield* moduleOf(`
      const users = Table.make("users", Struct({ id: Int }), { key: "id" })
      const shops = Table.make("shops", Struct({ id: String }), { key: "id" })
      export const carts = Table.make("carts", Struct({ id: Int, shop: NullOr(String) }), {
        key: "id", references: { carts_shop: { from: "shop", to: shops } } })
      export const orders = Table.make("orders", Struct({ id: Int, buyer: Int }), {
        key: "id", references: { orders_buyer: { from: "buyer", to: users } } })`)
    const { stdout } = yield* run(["verify", module, "--sql"], url)
    expect(stdout).not.toContain("--")
    yield* apply(url, stdout)
    expect(yield* run(["verify", module], url)).toEqual(clean)
  }).pipe(Effect.scoped)
)
