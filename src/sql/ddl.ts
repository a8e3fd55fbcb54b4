import type { Description, Index } from "../table/Column.ts"
import type { Dialect } from "./Dialect.ts"
import { namesOf } from "./Writer.ts"

/** The statements that create a table and its indexes, unless they exist. */
export const ddl = (dialect: Dialect, table: Description): ReadonlyArray<string> => {
  const { quote } = dialect
  const name = namesOf(dialect, table).table
  const list = ({ columns }: Index): string => `(${columns.map((column) => quote(column.name)).join(", ")})`
  const lines = [
    ...table.columns.map(
      (column) => `${quote(column.name)} ${dialect.columnType(column, table)}${column.nullable ? "" : " NOT NULL"}`
    ),
    `CONSTRAINT ${quote(table.key.name)} PRIMARY KEY ${list(table.key)}`,
    ...table.unique.map((index) => `CONSTRAINT ${quote(index.name)} UNIQUE ${list(index)}`),
    ...table.references.map(
      (index) =>
        `CONSTRAINT ${quote(index.name)} FOREIGN KEY ${list(index)} REFERENCES ${namesOf(dialect, index.target).table} ${list(index.target.key)}`
    )
  ]
  return [
    `CREATE TABLE IF NOT EXISTS ${name} (\n  ${lines.join(",\n  ")}\n)`,
    ...table.indexes.map((index) => `CREATE INDEX IF NOT EXISTS ${quote(index.name)} ON ${name} ${list(index)}`)
  ]
}
