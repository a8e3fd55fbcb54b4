/** Text searches, subqueries and lists on MySQL, where a column's collation decides what equals what. */
import * as Hex from "effect/encoding/Hex"
import { toRegex } from "../../backend/letterCase.ts"
import type { Operand, Syntax } from "../../sql/Engine.ts"
import { like, prefixRange } from "../../sql/statements/textSearch.ts"
import type { Column } from "../../table/Column.ts"

const inCollation = (expression: string, collation = "utf8mb4_bin"): string =>
  `CONVERT(${expression} USING utf8mb4) COLLATE ${collation}`

/** A column of a narrow character set, as it can be compared with any text. */
export const widened = (expression: string, collation = ""): string =>
  inCollation(expression, collation.endsWith("_ci") ? "utf8mb4_general_ci" : undefined)

/** Those of our own tables. Any other pads with spaces, or sorts by more than the code point. */
export const sortsByCodePoint = (collation = ""): boolean => /^utf8mb4_(nopad|0900)_bin$/.test(collation)

export const textSearch: NonNullable<Syntax["textSearch"]> = (expression, search, add, collation) => {
  const isExact = sortsByCodePoint(collation)
  const exact = isExact ? expression : inCollation(expression)
  // The flags override the server's `default_regex_flags`, and `$` would also match before a final line break.
  if (search.ignoreCase) return `${exact} REGEXP ${add(`(?-imx)${toRegex(search, "\\z")}`)}`
  return isExact && search.is === "startsWith" ? prefixRange(exact, search.text, add) : like(exact, search, add)
}

const asBytes = ({ expression }: Operand): string => `CAST(CONVERT(${expression} USING utf8mb4) AS BINARY)`

export const subqueries: NonNullable<Syntax["subqueries"]> = {
  copiesWrittenTable: true,
  comparable: (outer, inner) => {
    const isText = [outer, inner].some(({ column }) => column.kind === "text" || column.kind === "uuid")
    if (!isText || outer.collation === inner.collation) return [outer.expression, inner.expression]
    // In the outer column's collation, as a list would be. A narrower character set would turn letters into "?".
    return outer.collation?.startsWith("utf8mb4_")
      ? [outer.expression, inCollation(inner.expression, outer.collation)]
      : [asBytes(outer), asBytes(inner)]
  }
}

/** Hexadecimal keeps a text data under every `sql_mode` and character set. */
const literal = (param: unknown): string => {
  if (typeof param === "number") return param.toExponential()
  if (param instanceof Uint8Array) return `x'${Hex.encode(param)}'`
  const text = String(param)
  return /^[\w .:-]*$/.test(text) ? `'${text}'` : `_utf8mb4 x'${Hex.encode(text)}'`
}

const lengthOf = (param: unknown): number => (param as { length?: number }).length ?? 0

/** A list is a plain `IN`: only that compares as `=` does, in the column's collation, and uses its index to write. */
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
