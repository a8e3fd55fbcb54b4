/** The values that the database gives to columns. */
import { generator } from "../../backend/generated.ts"
import { invalidValue } from "../../errors/StorageError.ts"
import type { Column, Description, Value } from "../../table/Column.ts"
import type { Heap } from "./Heap.ts"

/** The time and the random numbers for generated columns: the caller's, so that a test controls them. */
export interface Sources {
  readonly now: () => number
  readonly random: () => number
}

export const generate = (heap: Heap, table: Description, column: Column, sources: Sources): Value => {
  if (column.default !== undefined) return column.default.value
  const digit = (of: string): string => of[Math.floor(sources.random() * of.length)]!
  switch (generator(table, column)) {
    case "sequence": {
      const next = (heap.sequences.get(column.name) ?? 0) + 1
      heap.sequences.set(column.name, next)
      return column.kind === "int" ? next : BigInt(next)
    }
    case "now":
      return BigInt(Math.floor(sources.now())) * 1000n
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
