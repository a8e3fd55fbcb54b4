import type { Description, Index } from "../table/Column.ts"
import type { Dialect, TableParts } from "./Dialect.ts"
import { namesOf } from "./Writer.ts"

/** The statements that create a table and its indexes, unless they exist. */
export const ddl = (dialect: Dialect, table: Description): ReadonlyArray<string> => {
  const { quote } = dialect
  const list = ({ columns }: Index): string => `(${columns.map((column) => quote(column.name)).join(", ")})`
  const parts: TableParts = {
    name: namesOf(dialect, table).table,
    columns: table.columns.map(
      (column) => `${quote(column.name)} ${dialect.columnType(column, table)}${column.nullable ? "" : " NOT NULL"}`
    ),
    key: `CONSTRAINT ${quote(table.key.name)} PRIMARY KEY ${list(table.key)}`,
    unique: table.unique.map((index) => `CONSTRAINT ${quote(index.name)} UNIQUE ${list(index)}`),
    references: table.references.map(
      (index) =>
        `CONSTRAINT ${quote(index.name)} FOREIGN KEY ${list(index)} REFERENCES ${namesOf(dialect, index.target).table} ${list(index.target.key)}`
    ),
    indexes: table.indexes.map((index) => ({ name: quote(index.name), columns: list(index) }))
  }
  return dialect.createTable(parts, table)
}
