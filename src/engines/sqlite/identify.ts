import type { Diagnosis } from "../../sql/Dialect.ts"
import { bareName } from "../../table/Column.ts"

/** Names may hold dots and commas, so "table.a, table.b" cannot be split. Each constraint's own list is tried instead. */
export const identify =
  (message: string): Diagnosis["identify"] =>
  (table) =>
    // Ours that ignore case are on expressions, and are reported by name.
    [table.key, ...table.unique.toSorted((a, b) => Number(a.ignoreCase ?? false) - Number(b.ignoreCase ?? false))].find(
      ({ columns }) =>
        message.endsWith(`constraint failed: ${columns.map(({ name }) => `${bareName(table)}.${name}`).join(", ")}`)
    )
