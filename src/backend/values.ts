/** Comparing and changing values, and testing rows, as PostgreSQL does under the "C" collation. */
import * as BigDecimal from "effect/BigDecimal"
import { invalidValue } from "../errors/StorageError.ts"
import { bigint, decimal, int, Unfit } from "../table/cell.ts"
import { type Column, type Description, type Index, type Kind, pick, type Row, type Value } from "../table/Column.ts"
import { trimDecimal } from "../table/scalars.ts"
import type { Condition, TextSearch } from "./Condition.ts"
import { lower, toRegex } from "./letterCase.ts"
import { isSeenAs, wholeMillisecond } from "./milliseconds.ts"
import type { Change, Sort } from "./Operation.ts"

/** A row by column name, so that two declarations of one table share their data. A column never written is NULL. */
export type Tuple = Readonly<Record<string, Value>>

const noProperties: object = Object.create(null)

/** It inherits nothing, so any column name is safe. V8 would keep `Object.create(null)` itself as a slower hash table. */
export const newTuple = (): Record<string, Value> => Object.create(noProperties)

export const valuesOf = (tuple: Tuple, columns: ReadonlyArray<Column>): Row =>
  columns.map((column) => tuple[column.name] ?? null)

/** UTF-16 puts surrogates before U+E000 to U+FFFF; by code point they come after. */
const unit = (code: number): number => (code >= 0xd800 && code < 0xe000 ? code + 0x2800 : code)

const compareText = (a: string, b: string): number => {
  for (let at = 0; at < a.length && at < b.length; at++) {
    if (a.charCodeAt(at) !== b.charCodeAt(at)) return unit(a.charCodeAt(at)) - unit(b.charCodeAt(at))
  }
  return a.length - b.length
}

const compareBytes = (a: Uint8Array, b: Uint8Array): number => {
  const at = a.findIndex((byte, index) => byte !== b[index])
  return at < 0 || at >= b.length ? a.length - b.length : a[at]! - b[at]!
}

/** NULL is last, and NaN just before it. */
export const compare = (kind: Kind, a: Value, b: Value): number => {
  if (a === b) return 0
  if (a === null || b === null) return a === null ? 1 : -1
  if (kind === "text") return compareText(a as string, b as string)
  if (kind === "bytes") return compareBytes(a as Uint8Array, b as Uint8Array)
  if (kind === "decimal")
    return BigDecimal.Order(BigDecimal.fromStringUnsafe(a as string), BigDecimal.fromStringUnsafe(b as string))
  return a < b ? -1 : a > b ? 1 : Number(Number.isNaN(a)) - Number(Number.isNaN(b))
}

/** Compares as many values as `b` has. */
export const compareAll = (columns: ReadonlyArray<Column>, a: Row, b: Row): number => {
  for (let at = 0; at < b.length; at++) {
    const order = compare(columns[at]!.kind, a[at]!, b[at]!)
    if (order !== 0) return order
  }
  return 0
}

export const ordering =
  (orderBy: ReadonlyArray<Sort>) =>
  (a: Tuple, b: Tuple): number => {
    for (const { column, descending } of orderBy) {
      const order = compare(column.kind, a[column.name] ?? null, b[column.name] ?? null)
      if (order !== 0) return descending ? -order : order
    }
    return 0
  }

/** Equal values have equal identities. */
const identity = (kind: Kind, value: Value): string =>
  kind === "decimal" ? trimDecimal(value as string) : String(value)

/** Text holds no NUL, so the parts cannot run together. */
export const identityOf = (columns: ReadonlyArray<Column>, values: Row): string =>
  columns.length === 1
    ? identity(columns[0]!.kind, values[0]!)
    : columns.map((column, at) => identity(column.kind, values[at]!)).join("\0")

const holds = {
  "=": (order: number) => order === 0,
  "<": (order: number) => order < 0,
  "<=": (order: number) => order <= 0,
  ">": (order: number) => order > 0,
  ">=": (order: number) => order >= 0
}

export type Test = (tuple: Tuple) => boolean

const finds = (search: TextSearch): ((text: string) => boolean) => {
  if (search.ignoreCase) {
    const regex = new RegExp(toRegex(search), "u")
    return (text) => regex.test(text)
  }
  const method = search.is === "contains" ? "includes" : search.is
  return (text) => text[method](search.text)
}

export const toTest = (where: Condition): Test => {
  if (where._tag === "InSubquery") throw new Error("A subquery must be read before a row is tested against it.")
  if (where._tag === "Or" && where.milliseconds !== undefined) {
    const { name } = where.milliseconds.column
    const times = new Set(where.milliseconds.values)
    return ({ [name]: time }) => typeof time === "bigint" && (times.has(time) || times.has(wholeMillisecond(time)))
  }
  if (where._tag === "Not") {
    const part = toTest(where.part)
    return (tuple) => !part(tuple)
  }
  if ("parts" in where) {
    const parts = where.parts.map(toTest)
    return where._tag === "And"
      ? (tuple) => parts.every((part) => part(tuple))
      : (tuple) => parts.some((part) => part(tuple))
  }
  const { kind, name } = where.column
  const present = (tuple: Tuple): boolean => (tuple[name] ?? null) !== null
  if (where._tag === "IsNull") return (tuple) => !present(tuple)
  if (where._tag === "Compare" && where.lowered)
    return (tuple) => present(tuple) && lower(tuple[name] as string) === lower(where.value as string)
  if (where._tag === "Compare")
    return (tuple) => present(tuple) && holds[where.is](compare(kind, tuple[name]!, where.value))
  if (where._tag === "TextSearch") {
    const isFound = finds(where)
    return (tuple) => present(tuple) && isFound(String(tuple[name]))
  }
  const listed = new Set(where.values.map((value) => identity(kind, value)))
  return (tuple) => present(tuple) && listed.has(identity(kind, tuple[name]!))
}

export const tupleOf = (columns: ReadonlyArray<Column>, row: Row): Tuple => {
  const tuple = newTuple()
  columns.forEach(({ name }, at) => (tuple[name] = row[at]!))
  return tuple
}

/** SQL's logic, in which a comparison with NULL is neither true nor false. A check refuses only what is false. */
export const verdict = (where: Condition, tuple: Tuple): boolean | undefined => {
  if (where._tag === "Not") {
    const part = verdict(where.part, tuple)
    return part === undefined ? undefined : !part
  }
  if ("parts" in where) {
    const parts = where.parts.map((part) => verdict(part, tuple))
    const decisive = where._tag === "Or"
    return parts.includes(decisive) ? decisive : parts.includes(undefined) ? undefined : !decisive
  }
  const compares = where._tag === "Compare" || (where._tag === "In" && where.values.length > 0)
  return compares && (tuple[where.column.name] ?? null) === null ? undefined : toTest(where)(tuple)
}

/** A column's value after a change, for an engine that cannot work it out itself. Throws `InvalidValue` on overflow. */
export const applyChange = (table: Description, { add, column, value }: Change, current: Value): Value => {
  if (!add) return column.milliseconds && isSeenAs(column, current, value) ? current : value
  if (current === null) return null
  try {
    if (column.kind === "bigint") return bigint((current as bigint) + (value as bigint))
    if (column.kind === "decimal") {
      return decimal(
        BigDecimal.sum(BigDecimal.fromStringUnsafe(current as string), BigDecimal.fromStringUnsafe(value as string)),
        column
      )
    }
    const sum = (current as number) + (value as number)
    if (!Number.isFinite(sum) && Number.isFinite(current) && Number.isFinite(value))
      throw new Unfit("the sum is too large")
    return column.kind === "int" ? int(sum) : sum
  } catch (cause) {
    throw invalidValue(table.name, column.field, (cause as Error).message, cause)
  }
}

/** Whether a row that is about to be inserted gets an entry in a unique index, with no NULL in it. */
export const canCollide = (table: Description, { columns, where }: Index, row: Row): boolean => {
  const stored = table.columns.map((column) =>
    column.generated && column.default ? column.default.value : row[column.index]!
  )
  return !pick(row, columns).includes(null) && (!where || toTest(where)(tupleOf(table.columns, stored)))
}
