import { storageError } from "../errors/StorageError.ts"
import type { Column, Description } from "../table/Column.ts"

/**
 * How a table that we create fills a column that inserts leave out. Throws `Unsupported` if only the user's own DDL
 * could say.
 */
export const generator = (column: Column, table: Description): "sequence" | "random" | "now" | undefined => {
  if (!column.generated || column.nullable) return undefined
  const isKey = table.key.columns.length === 1 && table.key.columns[0] === column
  if (isKey && (column.kind === "int" || column.kind === "bigint")) return "sequence"
  if (column.kind === "uuid") return "random"
  if (column.kind === "timestamp") return "now"
  throw storageError(
    "Unsupported",
    `Table "${table.name}" cannot be created: nothing says how to generate "${column.field}". An integer key, a uuid and a timestamp can be generated; for anything else, write the table's SQL yourself, or give the field a value on insert.`
  )
}
