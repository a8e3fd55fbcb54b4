/** What a store asks of a backend, as plain data. Values are already checked and encoded. */
import type * as Effect from "effect/Effect"
import type { BrokenReference, Duplicate } from "../errors/expected.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Column, Description, Index, Row, Value } from "../table/Column.ts"
import type { Condition } from "./Condition.ts"

/** The ways in which an operation can fail. */
export type OperationError = StorageError | Duplicate | BrokenReference

export type { Condition }

/** One step of an ordering. NULL sorts after every value, and text by code point. */
export interface Sort {
  readonly column: Column
  readonly descending: boolean
}

/** Sets a column to `value`, or adds `value` to it. One with `milliseconds` stays as it is if it reads as `value`. */
export interface Change {
  readonly column: Column
  readonly value: Value
  readonly add: boolean
}

/** The row lock that a read takes, and what it does about a row that another transaction holds. */
export interface RowLock {
  readonly mode: "update" | "share"
  readonly ifLocked: "wait" | "skip" | "fail"
}

interface Filtered {
  readonly table: Description
  readonly where: Condition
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

/**
 * Groups, counts, adds and compares. Only a backend with the feature "aggregates" is given one. Its result has a row
 * for each group, in order: the values of `groupBy`, the count, and those of `sum`, `min` and `max`. A sum is the text
 * of an exact decimal, whatever the column's kind, or of a float that is not finite.
 */
export interface Aggregate extends Filtered {
  readonly _tag: "Aggregate"
  readonly groupBy: ReadonlyArray<Column>
  readonly sum: ReadonlyArray<Column>
  readonly min: ReadonlyArray<Column>
  readonly max: ReadonlyArray<Column>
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
   *
   * Only a built-in backend is given `where`, which the stored row must match too, or `update` with several rows, of
   * which no two collide.
   */
  readonly onConflict?:
    | { readonly target: Index; readonly update?: ReadonlyArray<Column>; readonly where?: Condition }
    | undefined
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

/** Takes an advisory lock until the transaction ends. */
export interface Lock {
  readonly _tag: "Lock"
  readonly name: string
}

/** A statement made with the engine's own client. The session only has to run it in its turn. */
export interface Native {
  readonly _tag: "Native"
  readonly text: string
  /** Whether it is known to write, or may. */
  readonly writes?: boolean | undefined
  readonly run: Effect.Effect<Result, OperationError>
}

/** What can also run outside a transaction. */
export type Read = Select | Count | Aggregate

/** One step of a transaction. It happens whole, or fails and aborts the transaction. */
export type Operation = Read | Insert | Update | Delete | Lock | Native

/** The rows that an operation read or returned, and how many it counted or wrote. */
export interface Result {
  readonly rows: ReadonlyArray<Row>
  readonly count: number
}

export const nothing: Result = { rows: [], count: 0 }

export const isWrite = (operation: Operation): operation is Insert | Update | Delete =>
  operation._tag === "Insert" || operation._tag === "Update" || operation._tag === "Delete"

/** Names an operation for a message. It holds no values. */
export const describe = (operation: Operation): string => {
  switch (operation._tag) {
    case "Select":
      return `a ${operation.lock ? "locking " : ""}read of "${operation.table.name}"`
    case "Count":
      return `a count of "${operation.table.name}"`
    case "Aggregate":
      return `an aggregate of "${operation.table.name}"`
    case "Insert":
      return `an insert into "${operation.table.name}"`
    case "Update":
      return `an update of "${operation.table.name}"`
    case "Delete":
      return `a delete from "${operation.table.name}"`
    case "Lock":
      return "an advisory lock"
    case "Native":
      return "a SQL statement"
  }
}

export const nextVersion = (column: Column): Change => ({ column, value: column.kind === "int" ? 1 : 1n, add: true })
