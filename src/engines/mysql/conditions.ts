/** Text searches and subqueries on MySQL, where a column's collation decides what equals what. */
import { toRegex } from "../../backend/letterCase.ts"
import type { Syntax, Operand } from "../../sql/Engine.ts"
import { like, prefixRange } from "../../sql/statements/textSearch.ts"

const inCollation = (expression: string, collation = "utf8mb4_bin"): string =>
  `CONVERT(${expression} USING utf8mb4) COLLATE ${collation}`

/** Those of our own tables. Any other pads with spaces, or sorts by more than the code point. */
const sortsByCodePoint = (collation = ""): boolean => /^utf8mb4_(nopad|0900)_bin$/.test(collation)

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
