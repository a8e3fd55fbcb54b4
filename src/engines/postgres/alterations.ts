import * as Effect from "effect/Effect"
import type { Query } from "../../sql/Dialect.ts"
import type { Alterations } from "../../sql/migration/Alterations.ts"
import { quote, quotePath } from "../../sql/statements/standard.ts"
import { type Description, foldsCase } from "../../table/Column.ts"
import { catalog, createUnicode, definitions, isLowered } from "./catalog.ts"

const nameOf = (table: Description): string => quotePath(table.name)

const asciiOnly = `SELECT attname::text FROM pg_attribute JOIN pg_collation c ON c.oid = attcollation
  WHERE attrelid = to_regclass($1) AND collname IN ('C', 'POSIX')`

export const alterations = (query: Query): Alterations => ({
  addsConstraints: true,
  sharedNames: ["key", "unique", "index"],
  ownerOf: (table, name) => definitions.indexOwner!(query, table, name),
  createIndex: (table, _, { columns }, name) =>
    `CREATE INDEX ${name} ON ${nameOf(table)} (${columns.map((column) => quote(column.name)).join(", ")})`,
  prepare: (table, column) => [
    ...(column.format === "citext" ? ["CREATE EXTENSION IF NOT EXISTS citext"] : []),
    ...(isLowered(table, column) ? [createUnicode(table)] : [])
  ],
  caveats: (table, index) =>
    Effect.map(query(asciiOnly, [nameOf(table)]), (rows) =>
      rows
        .filter(([name]) => index.columns.some((column) => column.name === name && foldsCase(index, column)))
        .map(
          ([name]) =>
            `ignores the case of A to Z only. For every letter, give "${name}" a collation such as "pg_c_utf8" or "C.utf8"`
        )
    ),
  cast: (expression, table, column) =>
    `(${expression})::${catalog.columnType({ ...column, generated: false, optional: false, generate: undefined }, { ...table, unique: [] })}`
})
