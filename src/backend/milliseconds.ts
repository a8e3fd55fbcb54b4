/** A column holds microseconds, of which a `Date` shows only the millisecond. Such a value stands for all of them. */
import type { Column, Value } from "../table/Column.ts"
import type { Condition } from "./Condition.ts"
import { and, equals, or } from "./predicates.ts"

/** The last stored value that the model reads as `value`. */
export const lastSeenAs = (column: Column, value: Value): Value =>
  column.milliseconds && typeof value === "bigint" && value % 1000n === 0n ? value + 999n : value

/** The start of the millisecond that a time falls in, also before 1970. */
export const wholeMillisecond = (micros: bigint): bigint => micros - (((micros % 1000n) + 1000n) % 1000n)

export const isSeenAs = (column: Column, stored: Value, value: Value): boolean =>
  typeof stored === "bigint" &&
  typeof value === "bigint" &&
  stored >= value &&
  stored <= (lastSeenAs(column, value) as bigint)

/** The rows whose column the model reads as `value`. It is a range, so that an index serves it. */
export const seenAs = (column: Column, value: Value): Condition => {
  const last = lastSeenAs(column, value)
  if (last === value) return equals(column, value)
  return and([
    { _tag: "Compare", column, is: ">=", value },
    { _tag: "Compare", column, is: "<=", value: last }
  ])
}

export const seenAsOneOf = (column: Column, values: ReadonlyArray<Value>): Condition => {
  if (!column.milliseconds || values.length === 0) return { _tag: "In", column, values }
  const parts = values.map((value) => seenAs(column, value))
  return parts.length === 1 ? or(parts) : { _tag: "Or", parts, milliseconds: { column, values } }
}
