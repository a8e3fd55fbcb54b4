import { execFile } from "node:child_process"
import * as fs from "node:fs"
import { join, resolve } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Schema, type Scope } from "effect"
import { type Database, MemoryDatabase, Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { run } from "../../src/cli/command.ts"
import { unqualifiedName } from "../../src/table/Column.ts"
import { create, outcome, storeOf } from "../../src/testing/conformance/kit.ts"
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

/** Creates tables, pulls them, and loads the module. */
export const pulledFrom = Effect.fnUntraced(function* (url: string, statements: ReadonlyArray<string>) {
  yield* execute(url, statements)
  const { stdout: source } = yield* run(["pull"], url)
  const module = yield* save(source)
  const exported: Record<string, Table.Table> = yield* Effect.promise(() => import(module))
  return { source, module, exported, findings: (yield* run(["verify", module], url)).stdout }
})

export const at = <A, E>(url: string, program: Effect.Effect<A, E, Database | SqlClient.SqlClient>) =>
  Effect.provide(program, DatabaseUrl.layer(url), { local: true })

export const inMemory = <A, E>(program: Effect.Effect<A, E, Database>) =>
  Effect.provide(program, MemoryDatabase.layer, { local: true })

export const messageOf = <R>(failing: Effect.Effect<unknown, unknown, R>) =>
  Effect.map(Effect.flip(failing), (error) => (error as Error).message)

/** How inserting each row ends. */
export const inserting = (table: Table.Table, ...rows: Array<object>) =>
  Effect.flatMap(storeOf(table), (store) => Effect.forEach(rows, (row) => outcome(store.insert(row))))

export const fidelityCases = (engine: Engine, database: Effect.Effect<string, never, Scope.Scope>) => {
  const time = { pg: "timestamptz", sqlite: "datetime", mysql: "datetime" }[engine]

  it.live(`on ${engine}, a default is the same in memory and after Table.create, or is refused by name`, () =>
    Effect.gen(function* () {
      const url = yield* database
      const later = {
        pg: "now() + interval '1 hour'",
        sqlite: "datetime('now', '+1 hour')",
        mysql: "now() + interval 1 hour"
      }
      const { exported, findings, source } = yield* pulledFrom(url, [
        `CREATE TABLE posts (id integer PRIMARY KEY, seen ${time} DEFAULT CURRENT_TIMESTAMP, note varchar(9) DEFAULT NULL)`,
        `CREATE TABLE tokens (id integer PRIMARY KEY, expires ${time} NOT NULL DEFAULT (${later[engine]}))`,
        "CREATE TABLE squares (id integer PRIMARY KEY, side integer, area integer GENERATED ALWAYS AS (side * side) STORED)"
      ])
      const { posts, squares, tokens } = exported
      expect(findings).toBe("")
      expect(source).toMatch(/\/\/ - the default of "expires", .*(hour|01:00)/)
      expect(source).toMatch(/\/\/ - the formula of "area", .*side/)

      const post = Effect.flatMap(create(posts!), (store) => store.insert({ id: 1, note: null }))
      for (const stored of [at(url, post), inMemory(post), at(yield* database, post)])
        expect(yield* stored).toMatchObject({ seen: expect.any(Date) })

      const empty = yield* database
      for (const [table, field] of [
        [tokens!, '"expires"'],
        [squares!, '"area"']
      ] as const) {
        const insert = Effect.flatMap(create(table), (store) => store.insert({ id: 1, side: 3 }))
        yield* at(url, insert)
        expect(yield* inMemory(messageOf(insert))).toContain(field)
        expect(yield* at(empty, messageOf(Table.create(table)))).toContain(field)
      }
      expect(yield* inMemory(inserting(tokens!, { id: 1, expires: new Date() }))).toEqual(["ok"])
    }).pipe(Effect.scoped)
  )

  it.live(`on ${engine}, a column that ignores case has the same duplicates in memory, as a key or a target too`, () =>
    Effect.gen(function* () {
      const url = yield* database
      const text = { pg: "citext", sqlite: "text COLLATE NOCASE", mysql: "varchar(9) COLLATE utf8mb4_general_ci" }[
        engine
      ]
      const { exported, findings } = yield* pulledFrom(url, [
        ...(engine === "pg" ? ["CREATE EXTENSION citext"] : []),
        `CREATE TABLE users (id ${text} PRIMARY KEY, mail ${text}, code ${text}, CONSTRAINT by_mail UNIQUE (mail), CONSTRAINT by_code UNIQUE (code))`,
        `CREATE TABLE posts (id integer PRIMARY KEY, code ${text}, FOREIGN KEY (code) REFERENCES users (code))`
      ])
      expect(findings).toBe("")
      const row = (id: string, mail: string, code: string) => ({ id, mail, code })
      const writes = Effect.gen(function* () {
        const users = exported["users"]!
        const ends = yield* inserting(
          users,
          row("a", "a", "a"),
          row("b", "A", "b"),
          row("A", "c", "c"),
          row("d", "d", "A")
        )
        const upserted = yield* (yield* storeOf(users)).upsert(row("e", "A", "e"), { on: "by_mail" } as never)
        return [...ends.map((end) => end.replace("_any_case", "")), (upserted as { id: string }).id]
      })
      const expected = ["ok", "Duplicate/by_mail", "Duplicate/users_pkey", "Duplicate/by_code", "a"]
      const copy = yield* database
      if (engine === "pg") yield* execute(copy, ["CREATE EXTENSION citext"])
      const tables = [exported["users"]!, exported["posts"]!]
      yield* at(copy, Effect.forEach([...tables, ...tables], Table.create))
      for (const ends of [at(url, writes), inMemory(writes), at(copy, writes)]) expect(yield* ends).toEqual(expected)
      expect(yield* at(copy, Effect.forEach(tables, Table.verify))).toEqual([[], []])
    }).pipe(Effect.scoped)
  )

  it.live(`on ${engine}, a unique index that serves as the key has the key's duplicates`, () =>
    Effect.gen(function* () {
      const url = yield* database
      const { exported } = yield* pulledFrom(url, [
        "CREATE TABLE likes (a integer NOT NULL, b integer NOT NULL, n integer)",
        "CREATE UNIQUE INDEX by_pair ON likes (b, a)"
      ])
      const writes = Effect.gen(function* () {
        const store = yield* storeOf(exported["likes"]!)
        const row = { a: 1, b: 2, n: 1 }
        return [...(yield* inserting(exported["likes"]!, row, row)), yield* store.upsert({ ...row, n: 2 })]
      })
      for (const ends of [at(url, writes), inMemory(writes)])
        expect(yield* ends).toMatchObject(["ok", "Duplicate/likes_pkey", { n: 2 }])
    }).pipe(Effect.scoped)
  )

  it.live(`on ${engine}, a view and a table without a key have models, and a view can be declared`, () =>
    Effect.gen(function* () {
      const url = yield* database
      const { exported } = yield* pulledFrom(url, [
        "CREATE TABLE teams (id integer PRIMARY KEY, name varchar(9) NOT NULL, since date, fee decimal(6, 2))",
        "CREATE TABLE logs (line_1 varchar(9))",
        "CREATE VIEW team_sizes AS SELECT id, name, since, fee, count(*) AS member_count FROM teams GROUP BY id, name, since, fee"
      ])
      yield* execute(url, ["INSERT INTO teams VALUES (1, 'a', '2026-01-31', 1.25)", "INSERT INTO logs VALUES ('x')"])
      const all = (model: string, from: string) =>
        Effect.flatMap(storeOf(exported["teams"]!), (store) =>
          store.custom("all", { Result: exported[model] as never, sql: (sql) => sql`SELECT * FROM ${sql(from)}` })()
        )
      expect(yield* at(url, all("Log", "logs"))).toMatchObject([{ line_1: "x" }])
      expect(yield* at(url, all("TeamSize", "team_sizes"))).toMatchObject([
        { id: 1, name: "a", since: "2026-01-31", memberCount: engine === "sqlite" ? 1 : 1n }
      ])
      const verify = (fields: Schema.Struct.Fields) =>
        at(url, Table.verify(Table.make("team_sizes", Schema.Struct({ ...fields, id: Schema.Int }), { key: "id" })))
      expect(yield* verify({ name: Schema.String })).toEqual([])
      expect(yield* verify({ other: Schema.String })).toMatchObject([{ name: "other" }])
    }).pipe(Effect.scoped)
  )

  it.live(`on ${engine}, an error keeps the server's reason, and no value`, () =>
    Effect.gen(function* () {
      const url = yield* database
      const { exported } = yield* pulledFrom(url, ["CREATE TABLE t (id integer PRIMARY KEY)"])
      const failing = (text: string) =>
        at(
          url,
          Effect.flatMap(storeOf(exported["t"]!), (store) =>
            messageOf(store.custom("q", { Result: Schema.Struct({}), sql: (sql) => sql.unsafe(text) })())
          )
        )
      expect(yield* failing("SELECT id FROM t, t AS u")).toContain("ambiguous")
      expect(yield* failing("SELECT id FROM t UNION SELECT 1, 2")).toMatch(/number of (result )?columns/)
      const mistyped = yield* failing("SELECT id FROM t WHERE 1 'hunter2'")
      expect(mistyped).toContain("syntax")
      expect(mistyped).not.toContain("hunter2")
      if (engine === "sqlite") return
      for (const password of ["hunter2", ""]) {
        const { stderr } = yield* run(["pull"], Object.assign(new URL(url), { username: "nobody", password }).href)
        expect(stderr).toContain("password")
        expect(stderr).not.toMatch(/verify|hunter2/)
      }
    }).pipe(Effect.scoped)
  )
}
