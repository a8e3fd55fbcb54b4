/**
 * Which letters differ only in case: Unicode's simple case folding, in which one letter never stands for two. It is
 * worked out here and sent as a pattern, because what an engine knows about case depends on its locale.
 */
import type { TextSearch } from "./Condition.ts"

/** No later plane of Unicode has letters with a case. */
const lastCased = 0x1ffff

const oneLetter = (changed: string, letter: string): string => (Array.from(changed).length === 1 ? changed : letter)

/** The dotless i of Turkish has I for its capital, and would otherwise find a plain i. */
const fold = (letter: string): string => {
  const upper = letter === "ı" ? letter : oneLetter(letter.toUpperCase(), letter)
  return oneLetter(upper.toLowerCase(), upper)
}

let byFold: ReadonlyMap<string, ReadonlyArray<string>> | undefined

function* casedLetters(): Generator<string, void> {
  const hasCase = /\p{Changes_When_Casemapped}/u
  for (let code = 0; code <= lastCased; code++) {
    const letter = String.fromCodePoint(code)
    if (hasCase.test(letter)) yield letter
  }
}

/** The text, with a class such as `[Üü]` for each letter that has a case, and `literal` for any other character. */
export const inAnyCase = (text: string, literal: (character: string) => string): string =>
  Array.from(text, (character) => {
    const variants = (byFold ??= Map.groupBy(casedLetters(), fold)).get(fold(character)) ?? []
    return variants.length > 1 ? `[${variants.join("")}]` : literal(character)
  }).join("")

/** A regular expression for a search that ignores case. `end` is how the engine spells the very end of a text. */
export const toRegex = ({ is, text }: TextSearch, end = "$"): string =>
  (is === "startsWith" ? "^" : "") +
  inAnyCase(text, (character) => character.replace(/[\\^$.*+?()[\]{}|]/, "\\$&")) +
  (is === "endsWith" ? end : "")

/** As PostgreSQL's `lower`: one letter for one, whatever stands around it. JavaScript differs for İ and a final Σ. */
export const lower = (text: string): string => text.replaceAll("İ", "i").replaceAll("Σ", "σ").toLowerCase()
