/** Operations as a user's own `Backend` sees them. It switches over these unions exhaustively, so they never gain a case. */
import type { Column, Description, Index, Predicate, Row } from "../table/Column.ts"
import type { Change, Lock, Native, RowLock, Sort } from "./Operation.ts"
import type * as Internal from "./Operation.ts"

export type { OperationError, Result } from "./Operation.ts"

interface Filtered {
  readonly table: Description
  readonly where: Predicate
}

export interface Select extends Filtered {
  readonly _tag: "Select"
  readonly orderBy: ReadonlyArray<Sort>
  /** Only rows that sort after these values, one for each step of `orderBy`. */
  readonly after?: Row | undefined
  readonly limit?: number | undefined
  /** How many rows to skip first. Only a backend with the feature "offset" is given any. */
  readonly offset?: number | undefined
  readonly lock?: RowLock | undefined
}

export interface Count extends Filtered {
  readonly _tag: "Count"
  /** Counting may stop here. */
  readonly limit?: number | undefined
}

export interface Insert {
  readonly _tag: "Insert"
  readonly table: Description
  /** Whole rows, with `null` in the generated columns. */
  readonly rows: ReadonlyArray<Row>
  /**
   * Optional columns that all of these rows leave to the database. Their cells hold the declared default, or `null`.
   * Only a backend with the feature "defaults" is given any.
   */
  readonly omitted?: ReadonlyArray<Column> | undefined
  readonly returning: boolean
  /**
   * For a single row that collides on `target`. With `update`, those columns of the stored row take the new values,
   * provided that the versions (if any) are equal, and its version goes up. Otherwise nothing is written or returned.
   */
  readonly onConflict?: { readonly target: Index; readonly update?: ReadonlyArray<Column> } | undefined
}

export interface Update extends Filtered {
  readonly _tag: "Update"
  /** Never empty, and never a column of the key. */
  readonly changes: ReadonlyArray<Change>
  readonly returning: boolean
}

export interface Delete extends Filtered {
  readonly _tag: "Delete"
}

/** One step of a transaction. It happens whole, or fails and aborts the transaction. */
export type Operation = Select | Count | Insert | Update | Delete | Lock | Native

/**
 * Only a backend that lists the feature is given what these types leave out: a text search or a subquery among the
 * conditions, or an aggregate, which it gets as a `Count` with more members.
 */
export function toPublished(operation: Internal.Read): Select | Count
export function toPublished(operation: Internal.Operation): Operation
export function toPublished(operation: Internal.Operation): Operation {
  return (operation._tag === "Aggregate" ? { ...operation, _tag: "Count" } : operation) as Operation
}
