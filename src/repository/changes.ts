/** From a user's changes to what a backend takes. All of it throws `InvalidValue`. */
import type { Condition } from "../backend/Condition.ts"
import { type Change, nextVersion } from "../backend/Operation.ts"
import { equals } from "../backend/predicates.ts"
import { invalidValue } from "../errors/StorageError.ts"
import { type Description, type Index, isNumeric } from "../table/Column.ts"
import { getField } from "../table/properties.ts"
import { mappingOf } from "../table/Table.ts"
import { choice, fieldOf, type Fields, isPlain, settings } from "./input.ts"

/** What an update sets, and the version that it expects to find. */
export interface Edit {
  readonly changes: ReadonlyArray<Change>
  readonly expected: Condition | undefined
}

const withVersion = (table: Description, changes: ReadonlyArray<Change>): Edit => {
  const { version } = table
  if (version === undefined) return { changes, expected: undefined }
  const given = changes.find((change) => change.column === version)
  if (given?.add) throw invalidValue(table.name, version.field, "the version goes up by itself")
  return {
    changes: [...changes.filter((change) => change !== given), nextVersion(version)],
    expected: given && equals(version, given.value)
  }
}

export const replacement = (table: Description, row: Fields): Edit => {
  const { version } = table
  const fields = mappingOf(table).update.filter(({ column }) => column !== version)
  const all = version === undefined ? fields : [...fields, fieldOf(table, version.field)]
  return withVersion(
    table,
    all.map(({ column, encode }) => ({ column, value: encode(getField(row, column.field)), add: false }))
  )
}

export const toEdit = (table: Description, changes: Fields): Edit =>
  withVersion(
    table,
    Object.entries(changes).map(([name, value]): Change => {
      const { column } = fieldOf(table, name)
      const field = mappingOf(table).update.find((field) => field.column === column)
      if (field === undefined)
        throw invalidValue(table.name, name, "it is part of the key, or the model's update variant leaves it out")
      if (value === undefined)
        throw invalidValue(
          table.name,
          name,
          "undefined could mean two things; leave the field out to keep it, or use null to clear it"
        )
      if (value === null && column.nullable) return { column, value, add: false }
      if (!isNumeric(column.kind) || !isPlain(value)) return { column, value: field.encode(value), add: false }
      const amount =
        "increment" in value && Object.keys(value).length === 1 ? field.encode(value["increment"], true) : null
      if (amount === null) throw invalidValue(table.name, name, "expected a value, or { increment } with a number")
      return { column, value: amount, add: true }
    })
  )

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
