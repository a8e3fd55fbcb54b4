/** Text searches and subqueries on SQLite, whose `LIKE` ignores the case of A to Z and of nothing else. */
import { inAnyCase } from "../../backend/letterCase.ts"
import type { Syntax, Operand } from "../../sql/Engine.ts"
import { padded, prefixRange } from "../../sql/statements/textSearch.ts"
import { hasSpellings, meaning } from "./spelling.ts"

export const textSearch: NonNullable<Syntax["textSearch"]> = (expression, search, add) => {
  const { ignoreCase, is, text } = search
  if (ignoreCase) {
    const pattern = inAnyCase(text, (character) => character.replace(/[*?[]/, "[$&]"))
    return `${expression} GLOB ${add(padded(search, pattern, "*"))}`
  }
  if (is === "startsWith") return prefixRange(`${expression} COLLATE BINARY`, text, add)
  return is === "contains"
    ? `instr(${expression}, ${add(text)}) > 0`
    : `substr(${expression}, -length(${add(text)})) = ${add(text)}`
}

/** A decimal with more digits than a float has equals none, though it would be rounded to one. */
const asFloat = (decimal: string): string =>
  `iif(length(trim(replace(replace(${decimal}, '-', ''), '.', ''), '0')) <= 17, CAST(${decimal} AS REAL), NULL)`

export const subqueries: NonNullable<Syntax["subqueries"]> = {
  comparable: (outer, inner) => {
    const hasFloat = outer.column.format === "number" || inner.column.format === "number"
    // Two columns may spell one value in different ways.
    const side = ({ column, expression }: Operand): string => {
      if (!hasSpellings(column)) return expression
      const meant = meaning(expression, column)
      return hasFloat && column.format === undefined ? asFloat(meant) : meant
    }
    return [side(outer), side(inner)]
  }
}
