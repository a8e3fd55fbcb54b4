import type { Column, Predicate, Row, Value } from "../table/Column.ts"
import type { Condition } from "./Condition.ts"
import type { Sort } from "./Operation.ts"

export const and = (parts: ReadonlyArray<Condition>): Condition =>
  parts.length === 1 ? parts[0]! : { _tag: "And", parts }

export const or = (parts: ReadonlyArray<Condition>): Condition =>
  parts.length === 1 ? parts[0]! : { _tag: "Or", parts }

export const not = (part: Condition): Condition => ({ _tag: "Not", part })

export const equals = (column: Column, value: Value): Condition =>
  value === null ? { _tag: "IsNull", column } : { _tag: "Compare", column, is: "=", value }

export const allEqual = (columns: ReadonlyArray<Column>, values: Row): Condition =>
  and(columns.map((column, index) => equals(column, values[index]!)))

/** The conditions that must all hold. */
export function conjuncts(where: Predicate): ReadonlyArray<Predicate>
export function conjuncts(where: Condition): ReadonlyArray<Condition>
export function conjuncts(where: Condition): ReadonlyArray<Condition> {
  return where._tag === "And" ? where.parts.flatMap(conjuncts) : [where]
}

/** The values that `where` fixes for the leading `columns`, as far as it fixes them. */
export const pinned = (where: Condition, columns: ReadonlyArray<Column>): Row => {
  const parts = conjuncts(where)
  const values: Array<Value> = []
  for (const { name } of columns) {
    const part = parts.find((part) => part._tag === "Compare" && part.is === "=" && part.column.name === name)
    if (part?._tag !== "Compare") break
    values.push(part.value)
  }
  return values
}

/** The rows that sort after `values`, spelt out for an engine that cannot compare whole rows. */
export const sortsAfter = (orderBy: ReadonlyArray<Sort>, values: Row): Condition => {
  const { column, descending } = orderBy[0]!
  const value = values[0]!
  const beyond = (is: "<" | "<=" | ">" | ">="): Condition => {
    const compare: Condition = { _tag: "Compare", column, is, value }
    return column.nullable && !descending ? or([compare, equals(column, null)]) : compare
  }
  const past = value !== null ? beyond(descending ? "<" : ">") : descending ? not(equals(column, null)) : or([])
  if (orderBy.length === 1) return past
  const either = or([past, and([equals(column, value), sortsAfter(orderBy.slice(1), values.slice(1))])])
  // The bound is redundant, but it is what lets an index start in the right place.
  return value === null ? either : and([beyond(descending ? "<=" : ">="), either])
}

export const columnsIn = (where: Condition): ReadonlyArray<Column> =>
  "parts" in where ? where.parts.flatMap(columnsIn) : where._tag === "Not" ? columnsIn(where.part) : [where.column]
