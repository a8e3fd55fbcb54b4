/** `verify --sql` on each engine. A schema is plain data here, so that a test can take parts of it away. */
import * as fs from "node:fs"
import { expect, it } from "@effect/vitest"
import { Effect, Random, Schema, type Scope } from "effect"
import { Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { run } from "../../src/cli/command.ts"
import { script } from "../../src/cli/script.ts"
import { storeOf } from "../../src/testing/conformance/kit.ts"
import { clean, execute, save, scratch } from "./cases.ts"
import { awkward, django, type Engine, prisma, rails } from "./schemas.ts"

export type Apply = (url: string, text: string) => Effect.Effect<unknown, unknown>

interface Field {
  readonly schema: Schema.Top
  readonly value: (row: number) => unknown
  readonly options?: object
}

const text = (row: number) => `v${row % 3}`
const pointer = { schema: Schema.NullOr(Schema.Int), value: (row: number) => (row === 1 ? null : 1) }

const fields: Record<string, Field> = {
  code: { schema: Schema.String, value: (row) => `c${row}` },
  note: { schema: Schema.NullOr(Schema.String), value: text },
  plan: { schema: Schema.String, value: text, options: { default: "it's; \\ é\n-- free" } },
  'odd\n; "é` ?': { schema: Schema.NullOr(Schema.String), value: text, options: { length: 20 } },
  seats: { schema: Schema.Int, value: (row) => row - 2, options: { default: 5 } },
  rank: { schema: Schema.Int, value: (row) => row },
  open: { schema: Schema.Boolean, value: (row) => row === 1, options: { default: true } },
  seen: { schema: Schema.Date, value: (row) => new Date(row), options: { generate: "now" } },
  token: { schema: Schema.String, value: () => crypto.randomUUID(), options: { kind: "uuid", generate: "uuid" } },
  parent: pointer,
  owner: { schema: Schema.Int, value: () => 2, options: { default: 1 } },
  link: { schema: Schema.NullOr(Schema.String), value: () => "c2" }
}

interface Part {
  readonly table: number
  readonly list: "unique" | "indexes" | "checks" | "references"
  readonly name: string
  readonly needs: ReadonlyArray<string>
  readonly options: unknown
  readonly to?: number
  /** The rows break it, so only the later schema can have it. */
  readonly isBroken?: boolean
}

interface Shape {
  /** The fields of each table that there is. */
  readonly tables: ReadonlyArray<ReadonlyArray<string> | undefined>
  readonly parts: ReadonlyArray<Part>
}

const some = <A>(all: ReadonlyArray<A>, share: number) =>
  Effect.filter(all, () => Effect.map(Random.next, (roll) => roll < share))

/** Without the parts that lack a field or a target. */
const whole = ({ parts, tables }: Shape): Shape => {
  const kept = parts.filter(
    ({ needs, table, to = table }) => tables[to] && tables[table] && needs.every((_) => tables[table]!.includes(_))
  )
  const hasTarget = ({ needs, to }: Part) =>
    to === undefined || needs[0] !== "link" || kept.some((_) => _.table === to && _.name.endsWith("code"))
  return { tables, parts: kept.filter(hasTarget) }
}

const shapes = Effect.fnUntraced(function* (engine: Engine, prefix: string) {
  const tables = yield* Effect.forEach([0, 1, 2, 3], () => some(Object.keys(fields), 0.8))
  const parts: Array<Part> = []
  for (const table of tables.keys()) {
    const add = (list: Part["list"], name: string, needs: Array<string>, options: unknown = needs, rest = {}) =>
      parts.push({ table, list, name: `${prefix}${table}_${name}`, needs, options, ...rest })
    add("unique", "code", ["code"])
    add("unique", "token", ["token"])
    add("unique", "pair", ["rank", "plan"])
    add("unique", "note", ["note"], "note", { isBroken: true })
    if (engine !== "mysql") {
      add("unique", "open", ["plan", "open"], { fields: "plan", where: { open: true }, ignoreCase: true })
      add("unique", "blind", ["code"], { fields: "code", ignoreCase: true })
    }
    add("indexes", "by\nname", ['odd\n; "é` ?', "seen"])
    add("indexes", "by_note", ["note"])
    add("checks", "range", ["seats"], { seats: { gte: -1, lt: 10 } })
    add("checks", "few", ["seats"], { seats: { gt: 0, lt: 3 } }, { isBroken: true })
    add("checks", "both", ["rank", "note"], { rank: { gt: 0 }, note: { ne: "x" } })
    for (const from of ["parent", "owner", "link"]) {
      const to = yield* Random.nextIntBetween(0, 3)
      const options = from === "link" ? { target: `${prefix}${to}_code` } : from === "parent" && { onDelete: "cascade" }
      add("references", from, [from], { from, ...options }, { to })
    }
  }
  const after = whole({ tables, parts: yield* some(parts, 0.7) })
  const existing = yield* some(tables, 0.7)
  const before = whole({
    tables: yield* Effect.forEach(tables, (names) => (existing.includes(names) ? some(names, 0.6) : Effect.undefined)),
    parts: yield* some(
      after.parts.filter((part) => !part.isBroken),
      0.5
    )
  })
  return { before, after }
})

const declare = (prefix: string, { parts, tables }: Shape): ReadonlyArray<Table.Table> => {
  const made: Array<Table.Table | undefined> = tables.map((names, at) => {
    if (names === undefined) return undefined
    const model = Schema.Struct({ id: Schema.Int, ...Object.fromEntries(names.map((_) => [_, fields[_]!.schema])) })
    const lists = Map.groupBy(
      parts.filter(({ table }) => table === at),
      ({ list }) => list
    )
    const entryOf = ({ name, options, to }: Part) => [
      name,
      to === undefined ? options : { ...(options as object), to: () => made[to] }
    ]
    return Table.make(
      `${prefix}${at}`,
      model as never,
      {
        key: "id",
        columns: Object.fromEntries(names.map((name) => [name, fields[name]!.options ?? {}])),
        ...Object.fromEntries(Array.from(lists, ([list, own]) => [list, Object.fromEntries(own.map(entryOf))]))
      } as never
    )
  })
  return made.filter((table) => table !== undefined)
}

/** References may form cycles, so they are not checked row by row. */
const fill = Effect.fnUntraced(function* (tables: ReadonlyArray<Table.Table>, engine: Engine) {
  const sql = yield* SqlClient.SqlClient
  // Each round creates at least one more of those whose targets exist.
  for (const table of [...tables, ...tables, ...tables]) yield* Effect.ignore(Table.create(table))
  for (const table of tables) yield* Table.create(table)
  const [off, on] = {
    pg: ["SET session_replication_role = replica", "RESET session_replication_role"],
    mysql: ["SET foreign_key_checks = 0", "SET foreign_key_checks = 1"],
    sqlite: ["PRAGMA defer_foreign_keys = ON", "SELECT 1"]
  }[engine]
  yield* withTransaction(
    Effect.gen(function* () {
      yield* sql.unsafe(off!).unprepared
      for (const table of tables) {
        const rowOf = (id: number) =>
          Object.fromEntries(table.columns.map(({ field }) => [field, fields[field] ? fields[field].value(id) : id]))
        yield* (yield* storeOf(table)).insertMany([1, 2, 3, 4].map(rowOf))
      }
      yield* sql.unsafe(on!).unprepared
    })
  )
})

const rowsOf = (tables: ReadonlyArray<Table.Table>) =>
  Effect.forEach(tables, (table) => Effect.flatMap(storeOf(table), (store) => store.findMany()))

const statementsOf = (text: string) => text.replace(/^(-- .*\n)*\n?/, "")

const commentsOf = (text: string) => /^(-- .*\n)*/.exec(text)![0]

export const moduleOf = (source: string) =>
  save(
    `import { Schema } from "effect"\nimport { Table } from "effect-transact"\nconst { Int, NullOr, String, Struct } = Schema\n${source}`
  )

export const migrationCases = (
  engine: Engine,
  seeds: number,
  database: Effect.Effect<string, never, Scope.Scope>,
  apply: Apply
) => {
  it.live(`on ${engine}, after the statements, verify finds only what was commented on, and no row has changed`, () =>
    Effect.gen(function* () {
      const url = yield* database
      const on = Effect.provide(DatabaseUrl.layer(url), { local: true })
      let printed = ""
      for (let seed = 0; seed < seeds; seed++) {
        const prefix = `s${seed}t`
        const shape = yield* Random.withSeed(shapes(engine, prefix), seed)
        const [before, after] = [declare(prefix, shape.before), declare(prefix, shape.after)]
        const [rows, text] = yield* on(
          Effect.andThen(fill(before, engine), Effect.all([rowsOf(before), script(after)]))
        )
        printed += text
        yield* Effect.mapError(apply(url, text), (error) => new Error(`Seed ${seed}:\n${text}`, { cause: error }))
        const [found, again, kept] = yield* on(
          Effect.all([Effect.forEach(after, Table.verify), script(after), rowsOf(before)])
        )
        const uncommented = found
          .flat()
          .filter(
            ({ name, table }) =>
              !commentsOf(text).includes(`${name ? `"${name}" of ` : "Table "}"${table}"`.replaceAll("\n", " "))
          )
        expect({ seed, uncommented, again: statementsOf(again), kept }, text).toEqual({
          seed,
          uncommented: [],
          again: "",
          kept: rows
        })
      }
      for (const expected of [
        /^CREATE TABLE/m,
        /^ALTER .* ADD COLUMN/m,
        /^CREATE INDEX/m,
        /^ALTER .* REFERENCES/m,
        /rows would break it/
      ])
        expect(printed).toMatch(expected)
      expect(printed.match(/.*could not be tried.*|^[^-\n].*\b(DROP|RENAME|MODIFY)\b/gm)).toBeNull()
    }).pipe(Effect.scoped)
  )

  it.live(`on ${engine}, it adds all that needs no backfill, and comments on renames, types and backfills`, () =>
    Effect.gen(function* () {
      const url = yield* database
      yield* execute(url, [
        "CREATE TABLE users (id int NOT NULL PRIMARY KEY, nick varchar(20), age varchar(20))",
        "INSERT INTO users VALUES (1, 'a', '1'), (2, 'b', '2')",
        "CREATE TABLE visits (id int NOT NULL)"
      ])
      const module = yield* moduleOf(`
        const teams = Table.make("teams", Struct({ id: Int, boss: Int }), {
          key: "id", references: { teams_boss: { from: "boss", to: () => users } } })
        export const visits = Table.make("visits", Struct({ id: Int }), { key: "id" })
        export const users = Table.make("users", Struct({ id: Int, email: NullOr(String), team: NullOr(Int), seats: Int, code: String, age: NullOr(Int) }), {
          key: "id", columns: { seats: { default: 1 }, code: { name: "code\\nDROP TABLE users; --" } },
          unique: { users_email: "email", users_code: "code" }, indexes: { users_by_team: "team" },
          checks: { users_seats: { seats: { gt: 0 } } }, references: { users_team: { from: "team", to: teams } } })`)
      const plain = yield* run(["verify", module], url)
      expect(plain.stdout).toMatch(/^Column "email" .* See verify --sql\.$/m)
      const { stdout, ...rest } = yield* run(["verify", module, "--sql"], url)
      expect([rest, yield* run(["verify", module], url)]).toEqual([{ code: 1, stderr: "" }, plain])
      expect(commentsOf(stdout).trim().split("\n")).toEqual(
        [
          /^-- Column "age" of "users" is .* declared with kind "int"/,
          /^-- Column "nick" of "users" is not declared/,
          /^-- Column "code DROP TABLE users; --" of "users" is not added: it needs a backfill/,
          /^-- Unique constraint "users_code" of "users" is not added: it needs the column "code/
        ].map((pattern) => expect.stringMatching(pattern))
      )
      const file = `${yield* scratch}/next.sql`
      expect(yield* run(["verify", module, "--sql", "--out", file], url)).toEqual({ ...clean, code: 1 })
      expect(fs.readFileSync(file, "utf8")).toBe(stdout)

      yield* apply(url, stdout)
      expect((yield* run(["verify", module], url)).stdout.match(/^.*?" of/gm)).toEqual([
        'Column "code DROP TABLE users; --" of',
        'Column "age" of',
        'Unique constraint "users_code" of'
      ])
      expect(yield* run(["verify", module, "--sql", "--table", "visits"], url)).toEqual(clean)
      // Under our collation, these are no duplicates.
      yield* execute(url, ["INSERT INTO users (id, email) VALUES (3, 'a'), (4, 'A'), (5, 'a ')"])
    }).pipe(Effect.scoped)
  )

  it.live(
    `on ${engine}, a pulled module alters nothing where it came from, and can be built in an empty database`,
    () =>
      Effect.gen(function* () {
        const [source, empty] = [yield* database, yield* database]
        yield* execute(
          source,
          [rails, prisma, django, awkward].flatMap((schema) => schema(engine))
        )
        yield* execute(empty, ["SELECT 1"])
        const module = yield* save((yield* run(["pull"], source)).stdout)
        expect((yield* run(["verify", module, "--sql"], source)).stdout).not.toMatch(
          /^(ALTER|CREATE .*INDEX)|is not added/m
        )
        const { stdout } = yield* run(["verify", module, "--sql"], empty)
        yield* apply(empty, stdout)
        const found = (yield* run(["verify", module], empty)).stdout
        const subjects: Array<string> = found.match(/^.*?"(?= (?!of ))/gm) ?? []
        expect(subjects.filter((subject) => !commentsOf(stdout).includes(subject))).toEqual([])
        expect(stdout.match(/^CREATE TABLE/gm)?.length).toBeGreaterThan(10)
      }).pipe(Effect.scoped)
  )
}
