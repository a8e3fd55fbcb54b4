import * as Effect from "effect/Effect"
import type { Dialect } from "../../sql/Dialect.ts"
import { pathOf } from "../../table/Column.ts"

/** Counts the rows of a write where SQLite's own count is not to be had. */
export const countsReturned: Pick<Dialect, "countClause" | "matched"> = {
  countClause: " RETURNING 1",
  matched: (raw) => (raw as ReadonlyArray<unknown>).length
}

/** SQLite counts no changes for a write to a view, whatever its triggers did. */
export const forTable: NonNullable<Dialect["forTable"]> = (query, table, inUse) => {
  const [name, schema = null] = pathOf(table.name).reverse()
  // In the order in which SQLite looks for a name.
  const text = `SELECT type FROM pragma_table_list(?) WHERE schema = coalesce(?, schema) COLLATE NOCASE
    ORDER BY schema <> 'temp', schema <> 'main'`
  return Effect.map(
    query(text, [name, schema]),
    ([found]) => found && (found[0] === "view" ? { ...inUse, ...countsReturned, isView: true } : inUse)
  )
}
