/** A list is a plain `IN`: only that compares as `=` does, in the column's collation, and uses its index to write. */
import * as Hex from "effect/encoding/Hex"
import type { Syntax } from "../../sql/Engine.ts"
import type { Column } from "../../table/Column.ts"

/** Hexadecimal keeps a text data under every `sql_mode` and character set. */
const literal = (param: unknown): string => {
  if (typeof param === "number") return param.toExponential()
  if (param instanceof Uint8Array) return `x'${Hex.encode(param)}'`
  const text = String(param)
  return /^[\w .:-]*$/.test(text) ? `'${text}'` : `_utf8mb4 x'${Hex.encode(text)}'`
}

const lengthOf = (param: unknown): number => (param as { length?: number }).length ?? 0

export const inList =
  (typed: (operand: string, column: Column) => string, needsEquals?: (column: Column) => boolean): Syntax["inList"] =>
  (expression, column, params, add, room = 64) => {
    // Padded to a power of two, because the server limits how many statements can be prepared.
    const length = 2 ** Math.ceil(Math.log2(params.length))
    const shortest = params.reduce((a, b) => (lengthOf(b) < lengthOf(a) ? b : a))
    const isExact = column.kind === "int" || column.kind === "bigint" || column.kind === "decimal"
    const items =
      length <= room
        ? Array.from({ length }, (_, at) => typed(add(params[at] ?? shortest), column))
        : // A statement takes only so many parameters.
          params.map((param) =>
            isExact && /^-?[\d.]+$/.test(String(param)) ? String(param) : typed(literal(param), column)
          )
    if (needsEquals?.(column)) return `(${items.map((item) => `${expression} = ${item}`).join(" OR ")})`
    return `${expression} IN (${items.join(", ")})`
  }
