import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Table } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { run } from "../../src/cli/command.ts"
import { create, outcome, storeOf } from "../../src/testing/conformance/kit.ts"
import {
  at,
  execute,
  fidelityCases,
  inMemory,
  inserting,
  messageOf,
  pullCases,
  pulledFrom,
  save
} from "../cli/cases.ts"
import { mysqlUrl } from "../support/databases.ts"

pullCases("mysql", mysqlUrl)
fidelityCases("mysql", mysqlUrl)

it.live("verify knows a unique constraint by its name, and by its columns' collation", () =>
  Effect.gen(function* () {
    const url = yield* mysqlUrl
    yield* execute(url, [
      "CREATE TABLE t (id int PRIMARY KEY, exact text COLLATE utf8mb4_bin NOT NULL, UNIQUE KEY one (exact(100)))"
    ])
    const findings = (name: string, ignoreCase: boolean) =>
      Table.verify(
        Table.make("t", Schema.Struct({ id: Schema.Int, exact: Schema.String }), {
          key: "id",
          unique: { [name]: { fields: "exact", ignoreCase } }
        })
      ).pipe(Effect.provide(DatabaseUrl.layer(url), { local: true }))
    expect(yield* findings("one", false)).toEqual([])
    expect(yield* findings("one", true)).toMatchObject([{ message: expect.stringContaining("heeds case") }])
    expect(yield* findings("two", false)).toMatchObject([{ message: expect.stringContaining('is named "one"') }])
  }).pipe(Effect.scoped)
)

it.live(
  "ON UPDATE CURRENT_TIMESTAMP moves with an update that changes the row, in memory and after Table.create too",
  () =>
    Effect.gen(function* () {
      const url = yield* mysqlUrl
      const { exported, findings } = yield* pulledFrom(url, [
        "CREATE TABLE pages (id int PRIMARY KEY, n int, edited timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP)"
      ])
      expect(findings).toBe("")
      const edits = Effect.gen(function* () {
        const store = yield* create(exported["pages"]!)
        const row = (yield* store.insert({ id: 1, n: 1, edited: new Date("2020-01-01") })) as object
        const rows = [yield* store.update(row), yield* store.update({ ...row, n: 2 })] as Array<{ edited: Date }>
        return rows.map(({ edited }) => edited > new Date("2021-01-01"))
      })
      for (const moved of [at(url, edits), inMemory(edits), at(yield* mysqlUrl, edits)])
        expect(yield* moved).toEqual([false, true])
    }).pipe(Effect.scoped)
)

it.live("an emoji, which the catalogue shows as a question mark, is not declared as one", () =>
  Effect.gen(function* () {
    const url = yield* mysqlUrl
    const { exported, findings } = yield* pulledFrom(url, [
      "CREATE TABLE votes (id int PRIMARY KEY, way enum('👍', 'no'), icon varchar(9) DEFAULT '😀') CHARSET utf8mb4"
    ])
    expect(findings).toBe("")
    const vote = Effect.flatMap(storeOf(exported["votes"]!), (store) => store.insert({ id: 1, way: "👍" }))
    expect(yield* at(url, vote)).toMatchObject({ way: "👍", icon: "😀" })
    expect(yield* inMemory(messageOf(vote))).toContain('"icon"')
  }).pipe(Effect.scoped)
)

it.live("a role that may only read sees rules and checks as the owner does, and is told what is hidden from it", () =>
  Effect.gen(function* () {
    const url = yield* mysqlUrl
    const name = new URL(url).pathname.slice(1)
    const reader = Object.assign(new URL(url), { username: name, password: "" }).href
    const user = `${name}@'${new URL(url).hostname}'`
    yield* Effect.acquireRelease(execute(url, [`CREATE USER ${user}`]), () =>
      Effect.orDie(execute(url, [`DROP USER ${user}`]))
    )
    const { exported, findings, source } = yield* pulledFrom(url, [
      "CREATE TABLE teams (id int PRIMARY KEY, secret int) ",
      "CREATE TABLE players (id int PRIMARY KEY, n int CHECK (n > 0), FOREIGN KEY (id) REFERENCES teams (id) ON DELETE CASCADE)",
      "CREATE TABLE logs (id int PRIMARY KEY) ENGINE = MyISAM",
      `GRANT SELECT ON players TO ${user}`,
      `GRANT SELECT (id) ON teams TO ${user}`
    ])
    expect(findings).toMatch(/^Table "logs" uses the storage engine MyISAM.*\n$/)
    expect(yield* at(url, inserting(exported["players"]!, { id: 1, n: 0 }))).toEqual([
      expect.stringMatching(/^BrokenCheck/)
    ])
    const { stdout } = yield* run(["pull"], reader)
    expect(stdout).toContain(source.slice(source.indexOf("export const players")))
    expect(stdout).toContain('// Table "teams" is partly hidden')
    const wrong = yield* save(stdout.replace(', onDelete: "cascade"', ""))
    expect((yield* run(["verify", wrong], reader)).stdout).toMatch(/partly hidden.*\n.*ON DELETE CASCADE/)
  }).pipe(Effect.scoped)
)

for (const [set, held, foreign] of [
  ["utf8mb3", "é", "😀"],
  ["latin1", "€", "😀"],
  ["latin1", "é", "ж"],
  ["ascii", "b", "é"],
  ["gbk", "中", "😀"]
] as const) {
  it.live(`${foreign} equals nothing in a column of ${set}`, () =>
    Effect.gen(function* () {
      const url = yield* mysqlUrl
      yield* execute(url, [`CREATE TABLE t (id varchar(9) PRIMARY KEY, note text) CHARACTER SET ${set}`])
      const table = Table.make("t", Schema.Struct({ id: Schema.String, note: Schema.NullOr(Schema.String) }), {
        key: "id"
      })
      const answers = Effect.gen(function* () {
        const store = yield* storeOf(table)
        yield* store.insertMany([
          { id: "?", note: "?" },
          { id: held, note: null }
        ])
        const tests = [
          held,
          foreign,
          { ne: foreign },
          { in: [foreign] },
          { in: [held, foreign] },
          { notIn: [foreign] },
          { contains: foreign },
          { startsWith: foreign, ignoreCase: true },
          { gt: `?${foreign}` },
          { lte: `?${foreign}` }
        ]
        const filters = tests.flatMap((test) => [{ id: test }, { note: test }, { not: { note: test } }])
        return [
          ...(yield* Effect.forEach(filters, (filter) =>
            Effect.map(store.findMany({ where: filter }), (rows) => rows.length)
          )),
          yield* outcome(store.get(foreign)),
          yield* outcome(store.patch(foreign, { note: "a" })),
          yield* outcome(store.delete(foreign)),
          yield* store.updateWhere({ note: { gt: `?${foreign}` } }, { note: "a" }),
          yield* store.deleteWhere({ id: { in: [foreign, held] } })
        ]
      })
      expect(yield* at(url, answers)).toEqual(yield* inMemory(answers))
      expect(yield* at(url, inserting(table, { id: foreign, note: null }))).toEqual(["StorageError/InvalidValue"])
    }).pipe(Effect.scoped)
  )
}
