/** How SQLite creates a table. */
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import { cannotCreate } from "../../backend/features.ts"
import { generator } from "../../backend/generated.ts"
import type { Definitions } from "../../sql/Dialect.ts"
import type { Catalog } from "../../sql/Engine.ts"
import { quote, schemaOf, statement } from "../../sql/statements/standard.ts"
import { unqualifiedName, type Column, type Kind } from "../../table/Column.ts"
import { counted, decimalKey, randomUuid } from "./formats.ts"
import { inspect, listTables, listViews } from "./inspect.ts"

/** Decimals are text, because SQLite's NUMERIC is a float. */
const types: Partial<Record<Kind, string>> = {
  int: "INTEGER",
  bigint: "INTEGER",
  boolean: "INTEGER",
  float: "REAL",
  bytes: "BLOB"
}

const defaults = {
  sequence: "",
  random: ` DEFAULT (${randomUuid})`,
  now: " DEFAULT (strftime('%Y-%m-%dT%H:%M:%f000Z', 'now'))"
}

const typeOf = ({ format, kind }: Column): string => {
  if (format === undefined) return types[kind] ?? "TEXT"
  return format === "number" || counted[format] ? "NUMERIC" : "TEXT"
}

/** The present time, spelt as a column's format says. */
const nowIn = (format: NonNullable<Column["format"]>): string => {
  if (format === "julian") return "julianday('now')"
  if (format === "seconds") return "unixepoch()"
  if (format === "milliseconds") return "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)"
  if (format === "sqlite") return "datetime('now')"
  return `strftime('${format === "iso" ? "%Y-%m-%dT%H:%M:%fZ" : "%Y-%m-%d %H:%M:%f"}', 'now')`
}

export const catalog: Catalog = {
  inspect,
  listTables,
  listViews,
  namesDuplicateColumns: true,
  columnType: (column, table) => {
    const source = generator(table, column)
    if (source === "sequence" && table.key.columns.some((other) => other !== column))
      throw cannotCreate(
        table,
        `SQLite generates an integer only if it is the whole key, which "${column.field}" is not`
      )
    // A key that is spelt INTEGER counts up, whatever its default.
    if (column.default && table.key.columns.includes(column) && typeOf(column) === "INTEGER") return "BIGINT"
    if (source === "now" && column.format) return `${typeOf(column)} DEFAULT (${nowIn(column.format)})`
    return typeOf(column) + (source ? defaults[source] : "")
  },
  createTable: (parts, table) => {
    // Without it, the key of the last row would be given out again once that row is deleted.
    const key =
      generator(table, table.key.columns[0]!) === "sequence" ? parts.key.replace(/\)$/, " AUTOINCREMENT)") : parts.key
    // SQLite checks the last constraint first; a row that breaks two should name the same one as elsewhere.
    const [first, ...rest] = [key, ...parts.unique].reverse()
    // A reference stays within its table's schema and cannot name it. An index names it in place of its table.
    const references = parts.references.map((text, at) => {
      const { target } = table.references[at]!
      return schemaOf(target) === schemaOf(table)
        ? text.replace(` REFERENCES ${schemaOf(target)}`, " REFERENCES ")
        : text
    })
    return [
      statement(parts.name, [...parts.columns, first!, ...rest, ...references]),
      ...parts.indexes.map(
        ({ columns, name }) =>
          `CREATE INDEX IF NOT EXISTS ${schemaOf(table)}${name} ON ${quote(unqualifiedName(table))} ${columns}`
      )
    ]
  }
}

export const definitions: Definitions = {
  literal: (param) => {
    if (param instanceof Uint8Array) return `X'${Hex.encode(param)}'`
    return typeof param === "string" ? `'${param.replaceAll("'", "''")}'` : String(param)
  },
  sortable: (expression, { format, kind }) =>
    kind === "decimal" && format === undefined ? `(${decimalKey(expression)})` : expression,
  uniqueIndex: (name, definition, table) =>
    `CREATE UNIQUE INDEX IF NOT EXISTS ${schemaOf(table)}${name} ON ${quote(unqualifiedName(table))} ${definition}`,
  indexOwner: (query, table, index) =>
    Effect.map(
      query(
        `SELECT tbl_name FROM ${schemaOf(table)}sqlite_master WHERE type = 'index' AND name = ? COLLATE NOCASE AND tbl_name <> ? COLLATE NOCASE`,
        [index, unqualifiedName(table)]
      ),
      (rows) => rows[0]?.[0] as string | undefined
    )
}
