import type { Backend } from "../backend/Backend.ts"
import { lacks } from "../backend/features.ts"
import type { Insert } from "../backend/Operation.ts"
import type { Column, Row } from "../table/Column.ts"
import { getField } from "../table/properties.ts"
import type { Fields } from "./input.ts"
import type { Narrowing } from "./Narrowing.ts"

/**
 * One insert for each run of rows that leave the same fields to the database. The rows keep their order, because
 * generated keys show it, and a row may point at an earlier one. `given` holds them as the caller wrote them.
 */
export const leavingOut = <A extends Insert>(
  backend: Backend,
  whole: A,
  given: ReadonlyArray<Fields>,
  narrowing?: Narrowing
): ReadonlyArray<A> => {
  const { onConflict, rows, table } = whole
  const optional = table.columns.filter((column) => column.optional && !narrowing?.values.has(column))
  const omittedBy = (row: Fields): ReadonlyArray<Column> =>
    optional.filter(({ field }) => getField(row, field) === undefined)
  if (!backend.features?.includes("defaults")) {
    // Such a backend has no defaults, so NULL is what a nullable column takes.
    const required = given.flatMap(omittedBy).find((column) => !column.nullable)
    if (required !== undefined) throw lacks(backend, table, "defaults", required.field)
    return [whole]
  }
  const runs: Array<{ readonly omitted: ReadonlyArray<Column>; readonly rows: Array<Row> }> = []
  rows.forEach((row, at) => {
    const omitted = omittedBy(given[at]!)
    const last = runs.at(-1)
    if (last?.omitted.length === omitted.length && omitted.every((column, at) => column === last.omitted[at]))
      last.rows.push(row)
    else runs.push({ omitted, rows: [row] })
  })
  return runs.map(({ omitted, rows }) => ({
    ...whole,
    rows,
    omitted: omitted.length > 0 ? omitted : undefined,
    // A field that an upsert leaves out keeps its value in a row that exists.
    onConflict: onConflict?.update
      ? { ...onConflict, update: onConflict.update.filter((column) => !omitted.includes(column)) }
      : onConflict
  }))
}
