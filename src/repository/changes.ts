/** From a user's changes to what a backend takes. All of it throws `InvalidValue`. */
import type { Condition } from "../backend/Condition.ts"
import { type Change, nextVersion } from "../backend/Operation.ts"
import { equals } from "../backend/predicates.ts"
import { invalidValue } from "../errors/StorageError.ts"
import { type Description, type Index, isNumeric } from "../table/Column.ts"
import type { Field } from "../table/Field.ts"
import { getField } from "../table/properties.ts"
import { cellOf } from "../table/rowCodec.ts"
import { mappingOf } from "../table/Table.ts"
import { choice, fieldOf, type Fields, isPlain, settings } from "./input.ts"
import type { Narrowing } from "./Narrowing.ts"

/** What an update sets, and the version that it expects to find. */
export interface Edit {
  readonly changes: ReadonlyArray<Change>
  readonly expected: Condition | undefined
}

/** Takes over `changes`. A value for the version is the one to expect, and the version itself goes up. */
const withVersion = (table: Description, changes: Array<Change>): Edit => {
  const { version } = table
  if (version === undefined) return { changes, expected: undefined }
  const at = changes.findIndex((change) => change.column === version)
  const given = at < 0 ? undefined : changes.splice(at, 1)[0]
  if (given?.add) throw invalidValue(table.name, version.field, "the version goes up by itself")
  return { changes: changes.concat(nextVersion(version)), expected: given && equals(version, given.value) }
}

export const replacement = (table: Description, row: Fields, narrowing?: Narrowing): Edit => {
  const { version } = table
  const changes = mappingOf(table).update.map((field): Change => ({
    column: field.column,
    value: cellOf(field, row, narrowing?.values),
    add: false
  }))
  if (version === undefined) return { changes, expected: undefined }
  const expected = equals(version, fieldOf(table, version.field).encode(getField(row, version.field)))
  return { changes: changes.concat(nextVersion(version)), expected }
}

const toChange = (table: Description, { column, encode }: Field, value: unknown): Change => {
  if (value === undefined) {
    const problem = "undefined could mean two things; leave the field out to keep it, or use null to clear it"
    throw invalidValue(table.name, column.field, problem)
  }
  if (value === null && column.nullable) return { column, value, add: false }
  if (!isNumeric(column.kind) || !isPlain(value)) return { column, value: encode(value), add: false }
  const amount = "increment" in value && Object.keys(value).length === 1 ? encode(value["increment"], true) : null
  if (amount === null) throw invalidValue(table.name, column.field, "expected a value, or { increment } with a number")
  return { column, value: amount, add: true }
}

const unchangeable = (table: Description, name: string): never => {
  const { field } = fieldOf(table, name).column
  throw invalidValue(table.name, field, "it is part of the key, or the model's update variant leaves it out")
}

export const toEdit = (table: Description, given: Fields): Edit => {
  const { changeable } = mappingOf(table)
  const changes = Object.keys(given).map((name) =>
    toChange(table, changeable.get(name) ?? unchangeable(table, name), given[name])
  )
  return withVersion(table, changes)
}

/** The constraint on which `insertIfAbsent` and `upsert` look for an existing row. */
export const toTarget = (table: Description, options: unknown = {}): Index => {
  const { on } = settings(table, "the options", options, ["on"])
  // A generated value never collides.
  const usable = [table.key, ...table.unique].filter((index) => !index.columns.some((column) => column.generated))
  if (on === undefined && (usable[0] === table.key || usable.length === 1)) return usable[0]!
  if (usable.length === 0)
    throw invalidValue(table.name, "on", "the key is generated, and no unique constraint is declared")
  const name = choice(
    table,
    "on",
    on,
    usable.map((index) => index.name)
  )
  return usable.find((index) => index.name === name)!
}
