/** What only the text of a `CREATE TABLE` or `CREATE INDEX` tells, because no pragma does. */
import { firstList, is, itemsOf, outlineOf, type Term, termsOf, textOf, unquote } from "../../sql/schema/terms.ts"
import { lexicalRules } from "./lexicalRules.ts"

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
  /** What each generated column is computed from. */
  readonly computed: ReadonlyMap<string, string>
  /** The definitions, of columns or constraints, with a clause that no declaration can say. */
  readonly unsayable: ReadonlyArray<string>
  /** Those of them that replace or skip a row in place of refusing it. */
  readonly lenient: ReadonlyArray<string>
  /** A write that collides with a row deletes it. */
  readonly replacesRows: boolean
}

/** All the clauses of SQLite's grammar that a declaration has no word for. */
const clauses =
  /(?<!NOT) DEFERRABLE INITIALLY DEFERRED| ON CONFLICT (?!ABORT)| ON UPDATE (?!NO ACTION|RESTRICT)| COLLATE (?!BINARY)/

export const tableDefinition = (sql: string): TableDefinition => {
  const constraints: Array<Constraint> = []
  const caseBlind: Array<string> = []
  const computed = new Map<string, string>()
  const items = itemsOf(firstList(termsOf(sql, lexicalRules)), lexicalRules)
  const having = (clause: RegExp): ReadonlyArray<string> =>
    items.filter((item) => clause.test(outlineOf(item))).map(textOf)
  for (const item of items) {
    const column = /^(constraint|primary|unique|check|foreign)$/i.test(item[0]!.text)
      ? undefined
      : unquote(item[0]!.text)
    item.forEach((term, at) => {
      const next = unquote(item[at + 1]?.text ?? "").toLowerCase()
      if (column !== undefined && is(term, "collate") && next === "nocase") caseBlind.push(column)
      if (column !== undefined && is(term, "as")) computed.set(column, firstList(item.slice(at)) ?? "")
      const word = term.text.toLowerCase()
      if (!["primary", "unique", "check", column === undefined ? "foreign" : "references"].includes(word)) return
      const text = firstList(item.slice(at)) ?? ""
      constraints.push({
        type: word === "references" ? "foreign" : word,
        name: is(item[at - 2], "constraint") ? unquote(item[at - 1]!.text) : undefined,
        columns: column === undefined ? itemsOf(text, lexicalRules).map(([name]) => unquote(name!.text)) : [column],
        text: text.trim()
      })
    })
  }
  return {
    constraints,
    caseBlind,
    computed,
    unsayable: having(clauses),
    lenient: having(/ ON CONFLICT (REPLACE|IGNORE)/),
    replacesRows: having(/(?<!NULL) ON CONFLICT REPLACE/).length > 0
  }
}

/** SQLite reports a check without a name by its text, or by just the quoted name that this starts with. */
export const reportedAs = (check: string): string =>
  /^['"`[]/.test(check) ? unquote(termsOf(check, lexicalRules)[0]!.text) : check

const numeric = /^(COUNT|SUM|TOTAL|AVG|ROUND|LENGTH|ABS|RANK|ROW_NUMBER) \(\)|^\d| [-+*/%] /

const isNumber = (terms: ReadonlyArray<Term>): boolean =>
  is(terms[0], "coalesce") || is(terms[0], "ifnull")
    ? itemsOf(firstList(terms), lexicalRules).some(isNumber)
    : numeric.test(outlineOf(terms)) && !/[|>]/.test(outlineOf(terms))

/** The columns of a view that arithmetic or a function makes a number. SQLite gives them no type. */
export const numbersIn = (view: string): ReadonlyArray<string> => {
  const terms = termsOf(view, lexicalRules)
  const [start, end] = ["select", "from"].map((word) => terms.find((term) => is(term, word))?.start)
  const list = view.slice(start, end).replace(/^select(\s+distinct\b)?/i, "")
  return itemsOf(list, lexicalRules).flatMap((item) => (isNumber(item) ? unquote(item.at(-1)!.text) : []))
}

export interface IndexDefinition {
  /** For each of its parts, the column if the part is `lower(column)`. */
  readonly lowered: ReadonlyArray<string | undefined>
  readonly where: string | undefined
}

const loweredColumn = ([first, second, third]: ReadonlyArray<Term>): string | undefined => {
  if (first?.inner !== undefined && second === undefined) return loweredColumn(termsOf(first.inner, lexicalRules))
  const inside = termsOf(second?.inner ?? "", lexicalRules)
  const ends = third === undefined || /^(asc|desc|collate)$/i.test(third.text)
  return is(first, "lower") && inside.length === 1 && ends ? unquote(inside[0]!.text) : undefined
}

export const indexDefinition = (sql: string): IndexDefinition => {
  const terms = termsOf(sql, lexicalRules)
  const where = terms.find((term) => is(term, "where"))
  return {
    lowered: itemsOf(firstList(terms), lexicalRules).map(loweredColumn),
    where: where && sql.slice(where.start + where.text.length).trim()
  }
}
