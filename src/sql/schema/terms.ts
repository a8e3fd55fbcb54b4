/** Takes apart the text of a `CREATE TABLE` or `CREATE INDEX`, for what a catalogue shows in no other way. */
import { type LexicalRules, tokensOf } from "../lexer.ts"

/** A word as it is written, or all that a pair of parentheses holds. */
export interface Term {
  readonly text: string
  readonly start: number
  readonly inner?: string
}

export const termsOf = (sql: string, rules: LexicalRules): ReadonlyArray<Term> => {
  const terms: Array<Term> = []
  let [depth, start] = [0, 0]
  for (const { start: index, text } of tokensOf(sql, rules)) {
    if (text === "(") {
      if (depth++ === 0) start = index
    } else if (text === ")") {
      if (--depth === 0) terms.push({ text: "(", start, inner: sql.slice(start + 1, index) })
    } else if (depth === 0) terms.push({ text, start: index })
  }
  return terms
}

export const itemsOf = (list: string | undefined, rules: LexicalRules): ReadonlyArray<ReadonlyArray<Term>> => {
  const items: Array<Array<Term>> = [[]]
  for (const term of termsOf(list ?? "", rules)) {
    if (term.text === ",") items.push([])
    else items.at(-1)!.push(term)
  }
  return items.filter((item) => item.length > 0)
}

export const firstList = (terms: ReadonlyArray<Term>): string | undefined =>
  terms.find(({ text }) => text === "(")?.inner

export const is = (term: Term | undefined, word: string): boolean => term?.text.toLowerCase() === word

/** The terms as text again, on one line. */
export const textOf = (terms: ReadonlyArray<Term>): string =>
  terms.map(({ inner, text }) => (inner === undefined ? text : `(${inner})`)).join(" ")

/** The terms in capitals, with `_` for a quoted one and `()` for a list, so that a pattern sees only keywords. */
export const outlineOf = (terms: ReadonlyArray<Term>): string =>
  terms.map(({ text }) => (text === "(" ? "()" : /^['"`[]/.test(text) ? "_" : text.toUpperCase())).join(" ")

export const unquote = (word: string): string =>
  /^['"`[]./s.test(word) ? word.slice(1, -1).replaceAll(word[0]! + word[0]!, word[0] === "[" ? "[[" : word[0]!) : word
