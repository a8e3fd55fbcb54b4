/** What only the text of a `CREATE TABLE` or `CREATE INDEX` tells, because no pragma does. */
import { tokensOf } from "../../sql/lexer.ts"
import { lexicalRules } from "./lexicalRules.ts"
import { unquote } from "./script.ts"

/** A word as it is written, or all that a pair of parentheses holds. */
interface Term {
  readonly text: string
  readonly start: number
  readonly inner?: string
}

const termsOf = (sql: string): ReadonlyArray<Term> => {
  const terms: Array<Term> = []
  let [depth, start] = [0, 0]
  for (const { start: index, text } of tokensOf(sql, lexicalRules)) {
    if (text === "(") {
      if (depth++ === 0) start = index
    } else if (text === ")") {
      if (--depth === 0) terms.push({ text: "(", start, inner: sql.slice(start + 1, index) })
    } else if (depth === 0) terms.push({ text, start: index })
  }
  return terms
}

const itemsOf = (list: string | undefined): ReadonlyArray<ReadonlyArray<Term>> => {
  const items: Array<Array<Term>> = [[]]
  for (const term of termsOf(list ?? "")) {
    if (term.text === ",") items.push([])
    else items.at(-1)!.push(term)
  }
  return items.filter((item) => item.length > 0)
}

const firstList = (terms: ReadonlyArray<Term>): string | undefined => terms.find(({ text }) => text === "(")?.inner

const is = (term: Term | undefined, word: string): boolean => term?.text.toLowerCase() === word

export interface Constraint {
  readonly type: string
  readonly name: string | undefined
  readonly columns: ReadonlyArray<string>
  /** What its parentheses hold: for a check, the condition. */
  readonly text: string
}

export interface TableDefinition {
  readonly constraints: ReadonlyArray<Constraint>
  /** The columns that are declared `COLLATE NOCASE`. */
  readonly caseBlind: ReadonlyArray<string>
}

export const tableDefinition = (sql: string): TableDefinition => {
  const constraints: Array<Constraint> = []
  const caseBlind: Array<string> = []
  for (const item of itemsOf(firstList(termsOf(sql)))) {
    const column = /^(constraint|primary|unique|check|foreign)$/i.test(item[0]!.text)
      ? undefined
      : unquote(item[0]!.text)
    item.forEach((term, at) => {
      const next = unquote(item[at + 1]?.text ?? "").toLowerCase()
      if (column !== undefined && is(term, "collate") && next === "nocase") caseBlind.push(column)
      const word = term.text.toLowerCase()
      if (!["primary", "unique", "check", column === undefined ? "foreign" : "references"].includes(word)) return
      const text = firstList(item.slice(at)) ?? ""
      constraints.push({
        type: word === "references" ? "foreign" : word,
        name: is(item[at - 2], "constraint") ? unquote(item[at - 1]!.text) : undefined,
        columns: column === undefined ? itemsOf(text).map(([name]) => unquote(name!.text)) : [column],
        text: text.trim()
      })
    })
  }
  return { constraints, caseBlind }
}

export interface IndexDefinition {
  /** For each of its parts, the column if the part is `lower(column)`. */
  readonly lowered: ReadonlyArray<string | undefined>
  readonly where: string | undefined
}

const loweredColumn = ([first, second, third]: ReadonlyArray<Term>): string | undefined => {
  if (first?.inner !== undefined && second === undefined) return loweredColumn(termsOf(first.inner))
  const inside = termsOf(second?.inner ?? "")
  const ends = third === undefined || /^(asc|desc|collate)$/i.test(third.text)
  return is(first, "lower") && inside.length === 1 && ends ? unquote(inside[0]!.text) : undefined
}

export const indexDefinition = (sql: string): IndexDefinition => {
  const terms = termsOf(sql)
  const where = terms.find((term) => is(term, "where"))
  return {
    lowered: itemsOf(firstList(terms)).map(loweredColumn),
    where: where && sql.slice(where.start + where.text.length).trim()
  }
}
