/** What a raw text would do to a SQLite connection. Some drivers run every statement of a text, so each is read. */
import { tokensOf } from "../../sql/lexer.ts"
import { unquote } from "../../sql/schema/terms.ts"
import { lexicalRules } from "./lexicalRules.ts"

/** As in SQLite, only ASCII letters lose their case. */
const folded = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase())

/** The tokens of one statement, without their quotes and their case. */
export type Words = ReadonlyArray<string>

/** A trigger's body has semicolons of its own, and lasts until an END that follows one. */
const isInTrigger = (words: Words): boolean =>
  /^create (temp |temporary )?trigger\b/.test(words.slice(0, 3).join(" ")) &&
  !(words.at(-2) === ";" && words.at(-1) === "end")

export const statementsOf = (text: string): ReadonlyArray<Words> => {
  const statements: Array<Array<string>> = [[]]
  for (const { text: word } of tokensOf(text, lexicalRules)) {
    const words = statements.at(-1)!
    if (word === ";" && !isInTrigger(words)) statements.push([])
    else words.push(folded(unquote(word)))
  }
  return statements
}

/** A name at `start`, which may follow its schema's, and the words after it. */
const named = (words: Words, start: number): Words => words.slice(words[start + 1] === "." ? start + 2 : start)

/** The value that the statement gives to a pragma that is on or off. SQLite takes a word that it does not know for off. */
export const switches = (words: Words, pragma: string): boolean | undefined => {
  const [name, , value] = words[0] === "pragma" ? named(words, 1) : []
  return name === pragma && value !== undefined ? /^(on|yes|true|[1-9]\d?)$/.test(value) : undefined
}

export const droppedTable = (words: Words): string | undefined =>
  words[0] === "drop" && words[1] === "table" ? named(words, words[2] === "if" ? 4 : 2)[0] : undefined

export const newTableName = (words: Words): string | undefined => {
  const [, verb, to, name] = words[0] === "alter" ? named(words, 2) : []
  return verb === "rename" && to === "to" ? name : undefined
}

/** Whether the statement may give a column a new value in a row that exists. */
export const overwrites = (words: Words, table: string, column: string): boolean => {
  if (!words.includes(folded(table))) return false
  if (words.some((word, at) => word === "replace" && words[at + 1] === "into")) return true
  const isTarget = (word: string, at: number): boolean =>
    word === folded(column) && ["set", ","].includes(words[at - 1]!) && words[at + 1] === "="
  // `SET (a, b) = …` is not looked into.
  return words.some((word, at) => isTarget(word, at) || (word === "set" && words[at + 1] === "("))
}
