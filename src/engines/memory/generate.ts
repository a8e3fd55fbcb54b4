/** The values that the database gives to columns. */
import { generator } from "../../backend/generated.ts"
import type { Change } from "../../backend/Operation.ts"
import { compare, type Tuple } from "../../backend/values.ts"
import { invalidValue, storageError } from "../../errors/StorageError.ts"
import type { Column, Description, Value } from "../../table/Column.ts"
import type { Heap } from "./Heap.ts"

/** The time and the random numbers for generated columns: the caller's, so that a test controls them. */
export interface Sources {
  readonly now: () => number
  readonly random: () => number
}

const now = (sources: Sources): bigint => BigInt(Math.floor(sources.now())) * 1000n

/** The changes that columns with `onUpdate` add to an update. As in MySQL, there are none if the row stays as it was. */
export const stamps = (
  { columns }: Description,
  before: Tuple,
  changes: ReadonlyArray<Change>,
  sources: Sources
): ReadonlyArray<Change> => {
  const stamped = columns.filter((column) => column.onUpdate && !changes.some((change) => change.column === column))
  const alters = ({ add, column, value }: Change): boolean =>
    add ? Number(value) !== 0 : compare(column.kind, value, before[column.name] ?? null) !== 0
  return stamped.length > 0 && changes.some(alters)
    ? stamped.map((column) => ({ column, value: now(sources), add: false }))
    : []
}

export const generate = (heap: Heap, table: Description, column: Column, sources: Sources): Value => {
  if (column.default !== undefined) return column.default.value
  if (column.generate === "database") {
    throw storageError(
      "Unsupported",
      `Only the real database can compute "${column.field}" of "${table.name}", so the memory database wrote nothing. Give the field a value, declare a \`default\` to stand in for its \`generate\`, or test this on a SQL database.`
    )
  }
  const digit = (of: string): string => of[Math.floor(sources.random() * of.length)]!
  switch (generator(table, column)) {
    case "sequence": {
      const next = (heap.sequences.get(column.name) ?? 0) + 1
      heap.sequences.set(column.name, next)
      return column.kind === "int" ? next : BigInt(next)
    }
    case "now":
      return now(sources)
    case "random":
      return "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx".replace(/[xy]/g, (mark) =>
        digit(mark === "x" ? "0123456789abcdef" : "89ab")
      )
    default:
      if (column.nullable) return null
      throw invalidValue(
        table.name,
        column.field,
        "it has no value, and the memory database knows no default for it; declare one in `columns`"
      )
  }
}
