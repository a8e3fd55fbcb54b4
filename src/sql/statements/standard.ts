/** What several engines have in common. */
import { invalidValue } from "../../errors/StorageError.ts"
import { type Column, type Description, pathOf, type Value } from "../../table/Column.ts"
import { parseTimestamp } from "../../table/scalars.ts"
import type { Catalog, Syntax } from "../Engine.ts"

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`

/** A table's name, with its schema if it has one. */
export const quotePath = (name: string): string => pathOf(name).map(quote).join(".")

export const statement = (name: string, lines: ReadonlyArray<string>): string =>
  `CREATE TABLE IF NOT EXISTS ${name} (\n  ${lines.join(",\n  ")}\n)`

export const createTable: Catalog["createTable"] = ({ columns, indexes, key, name, references, unique }) => [
  statement(name, [...columns, key, ...unique, ...references]),
  ...indexes.map((index) => `CREATE INDEX IF NOT EXISTS ${index.name} ON ${name} ${index.columns}`)
]

/** For an engine that sorts NULL first. */
export const nullsLast: Syntax["orderBy"] = (expression, { column, descending }) => {
  const direction = descending ? " DESC" : ""
  return `${column.nullable ? `${expression} IS NULL${direction}, ` : ""}${expression}${direction}`
}

export const finite = (value: number, column: Column, table: Description): number => {
  if (Number.isFinite(value)) return value
  throw invalidValue(table.name, column.field, "this database holds only finite floats")
}

/** Also reads a `BIT`, which arrives as bytes. */
export const toBoolean = (raw: unknown): boolean => (raw instanceof Uint8Array ? raw.some(Boolean) : Number(raw) !== 0)

/** For an engine that gives booleans as numbers, and bigints and timestamps as text. */
export const parse: Syntax["parse"] = (raw, { kind }) => {
  switch (kind) {
    case "boolean":
      return toBoolean(raw)
    case "int":
      return Number(raw)
    case "bigint":
      return BigInt(raw as string)
    case "timestamp":
      return BigInt(parseTimestamp(raw as string)!)
    default:
      return raw as Value
  }
}

/** What stands before a table's own name: `"archive".`, or nothing. */
export const schemaOf = ({ name }: Description): string =>
  pathOf(name)
    .slice(0, -1)
    .map((part) => `${quote(part)}.`)
    .join("")
