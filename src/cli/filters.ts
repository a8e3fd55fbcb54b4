/** Writes values and predicates as a user would in a declaration. */
import type { Column, Predicate, Value } from "../table/Column.ts"
import { type Entry, list, object, quoted, type Source } from "./source.ts"

export interface PulledColumn extends Column {
  /** Its field holds a number, although its kind is "bigint". */
  readonly isNumber?: boolean | undefined
}

/** A stored value, as the type that the pulled field has. */
export const valueSource = (value: Value, { isNumber, kind }: PulledColumn): string => {
  if (kind === "decimal") return `BigDecimal.fromStringUnsafe(${quoted(value as string)})`
  return typeof value === "string"
    ? quoted(value)
    : typeof value === "bigint" && !isNumber
      ? `${value}n`
      : String(value)
}

const operators = { "=": "eq", "<": "lt", "<=": "lte", ">": "gt", ">=": "gte" } as const

type Test = readonly [field: string, operator: string, operand: Source]

const testOf = (predicate: Predicate): Test | undefined => {
  if ("parts" in predicate) return undefined
  if (predicate._tag === "Not") {
    const test = testOf(predicate.part)
    if (test === undefined) return undefined
    const [field, operator, operand] = test
    return operator === "eq" || operator === "in" ? [field, operator === "eq" ? "ne" : "notIn", operand] : undefined
  }
  const { column } = predicate
  if (predicate._tag === "IsNull") return [column.field, "eq", "null"]
  return predicate._tag === "In"
    ? [column.field, "in", list(predicate.values.map((value) => valueSource(value, column)))]
    : [column.field, operators[predicate.is], valueSource(predicate.value, column)]
}

export const filterSource = (predicate: Predicate): Source => {
  if (predicate._tag === "Or") return object([["or", list(predicate.parts.map(filterSource))]])
  if (predicate._tag === "Not" && !testOf(predicate)) return object([["not", filterSource(predicate.part)]])
  const fields = new Map<string, Map<string, Source>>()
  let either: Source | undefined
  const others: Array<Source> = []
  for (const part of predicate._tag === "And" ? predicate.parts : [predicate]) {
    const test = testOf(part)
    if (part._tag === "Or" && either === undefined) either = list(part.parts.map(filterSource))
    else if (test === undefined || fields.get(test[0])?.has(test[1])) others.push(filterSource(part))
    else fields.set(test[0], (fields.get(test[0]) ?? new Map()).set(test[1], test[2]))
  }
  const entries = Array.from(fields, ([field, tests]): Entry => [
    field,
    (tests.size === 1 && tests.get("eq")) || object(Array.from(tests))
  ])
  return object([...entries, ["or", either], ["and", others.length > 0 ? list(others) : undefined]])
}
