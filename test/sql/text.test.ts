import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { dialects } from "../../src/engines/builtIn.ts"
import { fromDialect } from "../../src/engines/fromDialect.ts"
import { lexicalRules } from "../../src/engines/postgres/lexicalRules.ts"
import type { Dialect } from "../../src/sql/Dialect.ts"
import { describeRaw, isQuery } from "../../src/sql/statements/text.ts"
import { pg } from "../support/databases.ts"

const onPostgres = [
  "'delete'",
  "'it''s an update'",
  "'\\', 'insert'",
  "E'\\' delete'",
  "E'a''\\' delete'",
  "$$ delete $$",
  "$a$ $$ ' merge $a$",
  '1 AS "update"',
  "1 AS delete",
  "1 -- don't delete\n",
  "1 /* a /* b */ delete */"
]

it.live("a WITH query streams through a cursor, whatever its strings, names and comments say", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const cursors = sql`SELECT count(*)::int FROM pg_cursors WHERE name LIKE 'effect_transact%'`.values
    const openWhile = (text: string) =>
      withTransaction(Stream.runCollect(Stream.mapEffect(sql.unsafe(text).stream, () => cursors)))
    for (const list of onPostgres)
      expect(yield* openWhile(`WITH a AS (SELECT ${list}) SELECT 1 FROM a`), list).toEqual([[[1]]])

    yield* sql`CREATE TABLE t (n integer)`
    for (const list of onPostgres) {
      const write = `WITH a AS (SELECT ${list}), b AS (INSERT INTO t VALUES (1) RETURNING n) SELECT ${list} FROM b`
      expect(yield* openWhile(write), list).toEqual([[[0]]])
    }
    expect(yield* sql`SELECT * FROM t`).toHaveLength(onPostgres.length)
  }).pipe(Effect.provide(pg()))
)

it.each([
  ["pg", "SELECT t.update FROM t FOR NO KEY UPDATE", true],
  ["pg", "SELECT a$b$ FROM t) DELETE FROM t WHERE (a$b$", false],
  ["pg", "SELECT 1 # 2) DELETE FROM t WHERE (true", false],
  ["pg", "SELECT date'\\') DELETE FROM t WHERE ('' = ''", false],
  ["mysql", "SELECT 'delete', `update`, \"insert\" # merge\n", true],
  ["mysql", "SELECT replace(a, 'b', 'c') FROM t FOR UPDATE", true],
  ["mysql", "SELECT 'it\\'s') DELETE FROM t WHERE ('' = ''", false],
  ["mysql", "SELECT '\\') DELETE FROM t WHERE ('' = ''", false],
  ["mysql", "SELECT 1--1) DELETE FROM t WHERE (1", false],
  ["mysql", "SELECT 1) /*! DELETE FROM t WHERE 1 IN */ (SELECT 1", false],
  ["sqlite", "SELECT [delete], `update`", true],
  ["sqlite", "SELECT 1 /* /* */) DELETE FROM t WHERE (1 /* */", false],
  ["sqlite", "SELECT 1) REPLACE INTO t VALUES (1", false],
  [undefined, "SELECT 'delete'", true],
  [undefined, "SELECT $$) DELETE FROM t WHERE ($$", false]
] as const)("on %s, whether WITH a AS (%s) only reads is %s", (family, inner, expected) => {
  const { syntax } = fromDialect(family ? dialects[family] : ({ name: "Unknown" } as Dialect))
  expect(isQuery(`WITH a AS (${inner})`, syntax.readings)).toBe(expected)
})

it("a raw statement is named by its verb and first table, and by no value", () => {
  const named = [
    `update only app."Accounts" set note = 'from secret'`,
    "SELECT trim(a FROM secret), b IS DISTINCT FROM secret /* from secret */ FROM accounts FOR UPDATE",
    "WITH gone AS (DELETE FROM old RETURNING *) INSERT INTO archive SELECT 7 FROM gone",
    "SELECT pay('secret')"
  ].map((text) => describeRaw(text, [lexicalRules]))
  expect(named).toEqual([
    'a SQL statement (UPDATE on app."Accounts")',
    "a SQL statement (SELECT on accounts)",
    "a SQL statement (WITH on archive)",
    "a SQL statement"
  ])
})
