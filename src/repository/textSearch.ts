/** From `contains`, `startsWith` and `endsWith` to a condition. It throws `InvalidValue`. */
import type { Condition, TextSearch } from "../backend/Condition.ts"
import { equals, not } from "../backend/predicates.ts"
import { invalidValue } from "../errors/StorageError.ts"
import type { Column, Description } from "../table/Column.ts"

/** Ignoring case takes a pattern, and each engine limits the size of those. */
const maxIgnoringCase = 1000

export const isTextOperator = (name: string): name is TextSearch["is"] =>
  name === "contains" || name === "startsWith" || name === "endsWith"

/** The text is only part of a value, so the field's Schema has no say in it. */
export const toTextSearch = (
  table: Description,
  column: Column,
  is: TextSearch["is"],
  text: unknown,
  ignoreCase: boolean
): Condition => {
  const refuse = (problem: string): never => {
    throw invalidValue(table.name, column.field, `\`${is}\` ${problem}`)
  }
  if (column.kind !== "text") return refuse(`needs a field of kind "text", and this one is "${column.kind}"`)
  if (typeof text !== "string") return refuse("takes a string; if there may be none, use `optionalFilter`")
  if (text.includes("\0") || !text.isWellFormed()) return refuse("cannot look for NUL or half a surrogate pair")
  if (ignoreCase && Array.from(text.slice(0, 2 * maxIgnoringCase + 1)).length > maxIgnoringCase)
    return refuse(`takes at most ${maxIgnoringCase} characters with \`ignoreCase\``)
  return text === "" ? not(equals(column, null)) : { _tag: "TextSearch", column, is, text, ignoreCase }
}
