/** Checks on what callers pass to a store. They throw `InvalidValue`. */
import { invalidValue } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"
import type { Field } from "../table/Field.ts"
import { mappingOf } from "../table/Table.ts"

export type Fields = Readonly<Record<string, unknown>>

/** An object literal, as opposed to a value such as a `Date` or an `Option`. */
export const isPlain = (value: unknown): value is Fields => {
  if (typeof value !== "object" || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

export const record = (table: Description, what: string, value: unknown): Fields => {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields
  throw invalidValue(table.name, undefined, `${what} must be an object`)
}

/** An object whose keys are all among `known`, so that a misspelt one is not silently dropped. */
export const settings = (table: Description, what: string, value: unknown, known: ReadonlyArray<string>): Fields => {
  const fields = record(table, what, value)
  const unknown = Object.keys(fields).find((key) => !known.includes(key))
  if (unknown === undefined) return fields
  throw invalidValue(table.name, undefined, `${what} has no "${unknown}"; it takes ${known.join(", ")}`)
}

export const choice = <const A extends string>(
  table: Description,
  name: string,
  value: unknown,
  choices: ReadonlyArray<A>
): A => {
  if (choices.includes(value as A)) return value as A
  throw invalidValue(table.name, name, `expected ${choices.map((choice) => `"${choice}"`).join(" or ")}`)
}

export const fieldOf = (table: Description, name: string): Field => {
  const { fields } = mappingOf(table)
  const field = fields.get(name)
  if (field !== undefined) return field
  throw invalidValue(table.name, name, `there is no such field; the fields are ${Array.from(fields.keys()).join(", ")}`)
}
