/** What several dialects have in common. */
import { invalidValue } from "../../errors/StorageError.ts"
import type { Column, Description } from "../../table/Column.ts"
import type { Dialect } from "../Dialect.ts"

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`

export const statement = (name: string, lines: ReadonlyArray<string>): string =>
  `CREATE TABLE IF NOT EXISTS ${name} (\n  ${lines.join(",\n  ")}\n)`

export const createTable: Dialect["createTable"] = ({ columns, indexes, key, name, references, unique }) => [
  statement(name, [...columns, key, ...unique, ...references]),
  ...indexes.map((index) => `CREATE INDEX IF NOT EXISTS ${index.name} ON ${name} ${index.columns}`)
]

/** For an engine that sorts NULL first. */
export const nullsLast: Dialect["orderBy"] = (expression, { column, descending }) => {
  const direction = descending ? " DESC" : ""
  return `${column.nullable ? `${expression} IS NULL${direction}, ` : ""}${expression}${direction}`
}

export const finite = (value: number, column: Column, table: Description): number => {
  if (Number.isFinite(value)) return value
  throw invalidValue(table.name, column.field, "this database holds only finite floats")
}
