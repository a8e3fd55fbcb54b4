import type { Column, Description } from "../table/Column.ts"
import { cannotCreate } from "./features.ts"

/**
 * How a table that we create fills a column that inserts leave out, and that has no declared default. Throws
 * `Unsupported` if every insert leaves it out, and only the user's own DDL could say.
 */
export const generator = (table: Description, column: Column): "sequence" | "random" | "now" | undefined => {
  const { generate, generated, kind, nullable, optional } = column
  if (generate !== undefined) return generate === "uuid" ? "random" : generate === "database" ? undefined : generate
  if (!(generated || optional) || nullable || column.default !== undefined) return undefined
  const identifies =
    table.key.columns.includes(column) ||
    table.unique.some(({ columns, where }) => !where && columns.length === 1 && columns[0] === column)
  if ((kind === "int" || kind === "bigint") && (generated || identifies)) return "sequence"
  if (kind === "uuid") return "random"
  if (kind === "timestamp") return "now"
  if (optional) return undefined
  throw cannotCreate(
    table,
    `nothing says how to generate "${column.field}". An integer, a uuid and a timestamp can be generated; for anything else, declare its \`default\`, write the table's SQL yourself, or give the field a value on insert`
  )
}
