/** Which rows an operation is about. */
import type { Column, Description, Predicate, Value } from "../table/Column.ts"

/** A search for a text, which is never empty. It needs the feature "text search". */
export interface TextSearch {
  readonly _tag: "TextSearch"
  readonly column: Column
  readonly is: "contains" | "startsWith" | "endsWith"
  readonly text: string
  readonly ignoreCase: boolean
}

/** The column equals `selected` in a matching row of `table`. NULL equals nothing. It needs the feature "subqueries". */
export interface InSubquery {
  readonly _tag: "InSubquery"
  readonly column: Column
  readonly table: Description
  readonly selected: Column
  readonly where: Condition
}

/** All or any of its parts. */
export interface Junction {
  readonly _tag: "And" | "Or"
  readonly parts: ReadonlyArray<Condition>
  /** The same as `parts`, for a backend with a shorter way to say it: the time falls in one of these milliseconds. */
  readonly milliseconds?: { readonly column: Column; readonly values: ReadonlyArray<Value> } | undefined
}

/** A `Predicate`, which is all that a table may declare, or what only a query may ask for. It is never unknown. */
export type Condition =
  | Junction
  | { readonly _tag: "Not"; readonly part: Condition }
  | Extract<Predicate, { readonly column: Column }>
  | TextSearch
  | InSubquery

/** Those within other subqueries too. */
export const subqueriesIn = (where: Condition): ReadonlyArray<InSubquery> => {
  if ("parts" in where) return where.parts.flatMap(subqueriesIn)
  if (where._tag === "Not") return subqueriesIn(where.part)
  return where._tag === "InSubquery" ? [where, ...subqueriesIn(where.where)] : []
}

/** Times are compared by their millisecond if either model sees no more. */
export const comparesMilliseconds = ({ column, selected }: InSubquery): boolean =>
  column.kind === "timestamp" && (column.milliseconds === true || selected.milliseconds === true)
