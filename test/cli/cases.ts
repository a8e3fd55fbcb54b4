import { execFile } from "node:child_process"
import * as fs from "node:fs"
import { join, resolve } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, type Scope } from "effect"
import type { Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { run } from "../../src/cli/command.ts"
import { unqualifiedName } from "../../src/table/Column.ts"
import { storeOf } from "../../src/testing/conformance/kit.ts"
import { awkward, django, type Engine, label, prisma, rails } from "./schemas.ts"

/** Inside the project, so that a module there finds the packages that it imports. */
export const scratch = Effect.acquireRelease(
  Effect.sync(() => resolve(fs.mkdtempSync(".scratch-"))),
  (folder) => Effect.sync(() => fs.rmSync(folder, { recursive: true }))
)

export const execute = (url: string, statements: ReadonlyArray<string>) =>
  Effect.provide(
    SqlClient.SqlClient.use((sql) => Effect.forEach(statements, (text) => sql.unsafe(text).unprepared)),
    DatabaseUrl.layer(url),
    { local: true }
  )

export const save = (source: string) =>
  Effect.map(scratch, (folder) => {
    fs.writeFileSync(join(folder, "tables.ts"), source)
    return join(folder, "tables.ts")
  })

export const clean = { code: 0, stdout: "", stderr: "" }

const typeErrors = (module: string) =>
  Effect.callback<string>((resume) => {
    const config = join(module, "../tsconfig.json")
    fs.writeFileSync(config, JSON.stringify({ extends: "../tsconfig.json", include: ["tables.ts"] }))
    execFile("node_modules/.bin/tsc", ["-p", config], (error, stdout) =>
      resume(Effect.succeed(error ? stdout || error.message : ""))
    )
  })

/** Every row as the database itself prints it, so that a lost microsecond shows. */
const dump = (engine: Engine, { columns, name }: Table.Table) =>
  SqlClient.SqlClient.use((sql) => {
    const mark = engine === "mysql" ? "`" : '"'
    const quote = (text: string) => mark + text.replaceAll(mark, mark + mark) + mark
    const list = columns.map((_, at) => `CAST(${quote(_.name)} AS ${engine === "mysql" ? "CHAR" : "text"}) AS c${at}`)
    return Effect.map(sql.unsafe(`SELECT ${list.join(", ")} FROM ${quote(unqualifiedName({ name }))}`).values, (rows) =>
      rows.map((row) => JSON.stringify(row)).sort()
    )
  })

export const pullCases = (engine: Engine, database: Effect.Effect<string, never, Scope.Scope>) =>
  it.live(`on ${engine}, a pulled module compiles, verifies, reads every row and writes it back unchanged`, () =>
    Effect.gen(function* () {
      const url = yield* database
      yield* execute(
        url,
        [rails, prisma, django, awkward].flatMap((schema) => schema(engine))
      )
      const pulled = yield* run(["pull"], url)
      expect(pulled.stderr.match(/^Table ".*?"/gm)).toEqual(['Table "no key\\nthrow 9"', 'Table "roles_users"'])
      expect(pulled.stdout).toContain('// Table "roles_users" is left out: it has no primary key')
      expect(yield* run(["pull", url], undefined)).toEqual(pulled)
      for (const expected of [
        "export class User extends Model.Class<User>",
        'key: ["followerId", "followedId"]',
        'fk_rails_1: { from: "userId", to: users, onDelete: "cascade" }',
        'columnNames: "as written"',
        "to: (): Table.Table => member",
        'target: "Team_slug_key"',
        "stock_range: { stock: { gte: 0, lte: 500 } }",
        "sku_long: true",
        'state_known: { state: { in: ["new", "sold"] } }',
        ...(engine === "mysql" ? [] : ['{ fields: "email", where: { deletedAt: null }, ignoreCase: true }']),
        ...(engine === "sqlite" ? [] : ['role: withDefault(Schema.Literals(["USER", "ADMIN"]))'])
      ])
        expect(pulled.stdout).toContain(expected)

      const module = yield* save(pulled.stdout)
      expect(yield* typeErrors(module)).toBe("")
      const dangling = expect.stringMatching(/^Table "pointer" refers to "dropped", which is missing.*\n$/)
      expect(yield* run(["verify", module], url)).toEqual(
        engine === "sqlite" ? { ...clean, code: 1, stdout: dangling } : clean
      )

      const exported: Record<string, Table.Table> = yield* Effect.promise(() => import(module))
      const tables = Object.values(exported).filter((value) => typeof value !== "function")
      expect(tables).toHaveLength(19)
      yield* Effect.gen(function* () {
        for (const table of tables) {
          const store = yield* storeOf(table)
          const before = yield* dump(engine, table)
          const rows = yield* store.findMany()
          expect(rows).toHaveLength(before.length)
          for (const row of rows) yield* store.update(row)
          expect(yield* dump(engine, table)).toEqual(before)
        }
        const users = yield* storeOf(exported["users"]!)
        const required = { addressLine1: null, deletedAt: null, createdAt: new Date(0), lastIp: null }
        expect(yield* users.insert(required)).toMatchObject({ email: "", admin: false })
        expect(yield* (yield* storeOf(exported["schema"]!)).findMany()).toMatchObject([{ mood: label }])
      }).pipe(Effect.provide(DatabaseUrl.layer(url), { local: true }))

      const chosen = yield* run(["pull", "--table", "comments"], url)
      expect(chosen.stdout.match(/^export const \w+/gm)).toEqual(["export const users", "export const comments"])
      expect(yield* run(["verify", yield* save(chosen.stdout)], url)).toEqual(clean)
    }).pipe(Effect.scoped)
  )
