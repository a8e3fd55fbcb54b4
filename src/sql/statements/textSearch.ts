/** What the engines' ways of searching a text have in common. */
import type { TextSearch } from "../../backend/Condition.ts"

type Add = (text: string) => string

/** The first text, by code point, that comes after all that start with `prefix`. */
const successor = (prefix: string): string | undefined => {
  const characters = Array.from(prefix)
  const at = characters.findLastIndex((character) => character !== "\u{10FFFF}")
  if (at < 0) return undefined
  const code = characters[at]!.codePointAt(0)!
  // Surrogates are no characters.
  return characters.slice(0, at).join("") + String.fromCodePoint(code === 0xd7ff ? 0xe000 : code + 1)
}

/** For an expression that sorts by code point. Unlike `LIKE`, it uses an index in a plan made without the values. */
export const prefixRange = (expression: string, prefix: string, add: Add): string => {
  const next = successor(prefix)
  const from = `${expression} >= ${add(prefix)}`
  return next === undefined ? from : `(${from} AND ${expression} < ${add(next)})`
}

/** `anything` is the engine's wildcard, which goes wherever other text may stand. */
export const padded = ({ is }: TextSearch, pattern: string, anything: string): string =>
  (is === "startsWith" ? "" : anything) + pattern + (is === "endsWith" ? "" : anything)

/** It names its own escape character, because the meaning of a backslash depends on the server's settings. */
export const like = (expression: string, search: TextSearch, add: Add): string =>
  `${expression} LIKE ${add(padded(search, search.text.replace(/[!%_]/g, "!$&"), "%"))} ESCAPE '!'`
