/** The little that we need to know about a raw statement, read off its first words. */
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import { codeOf, type LexicalRules, tokensOf } from "../lexer.ts"

/** Any engine's comments may come first. If one seems not to close, they do not nest. */
const flat: LexicalRules = { quotes: [], lineComment: /(?:--|#)[^\r\n]*/ }
const nested: LexicalRules = { ...flat, nestedComments: true }

const afterComments = (text: string, rules: LexicalRules): string => {
  for (const token of tokensOf(text, rules)) {
    if (token.kind === "unclosed") return rules === nested ? afterComments(text, flat) : ""
    if (token.text !== "(" && token.text !== ";") return text.slice(token.start)
  }
  return ""
}

const start = (text: string): string => (/^\s*[a-z]/i.test(text) ? text.trimStart() : afterComments(text, nested))

export const firstWord = (text: string): string => /^[a-z]*/i.exec(start(text))![0].toLowerCase()

/** Such a word is a name after a dot or AS, and a lock after FOR. */
const write = /\b(?=(insert|update|delete|merge|replace\s+into)\b)(?<!(\.|\bas|\bfor|\bno\s+key)\s*)/i
const mayWrite = /\b(insert|update|delete|merge|replace)\b/i

/** Whether the statement only reads, unless it calls a function that writes, in each way that the server may read it. */
export const isQuery = (text: string, readings: ReadonlyArray<LexicalRules>): boolean => {
  const word = firstWord(text)
  return word === "with"
    ? !mayWrite.test(text) || !readings.some((rules) => write.test(codeOf(text, rules, () => "_")))
    : word === "select" || word === "values" || word === "table"
}

const name = /(?:[\p{L}_][\p{L}\d_$]*|"[^"]+"|`[^`]+`)/u.source
const firstTable = new RegExp(
  ` (?:(?<!distinct )from|into|(?<!(?:for|key) )update) (?:only )?(${name}(?: \\. ${name})?)`,
  "iu"
)

/** Names a raw statement for a message, by its verb and its first table. The rest of its text may hold values. */
export const describeRaw = (text: string, [rules = flat]: ReadonlyArray<LexicalRules>): string => {
  // What is in parentheses may have a FROM of another kind, as in `trim(… FROM …)`.
  let [depth, outermost] = [0, ""]
  for (const token of tokensOf(text, rules)) {
    if (token.text === "(") depth++
    if (depth === 0) outermost += token.kind === "code" || /^["`]/.test(token.text) ? ` ${token.text}` : " ?"
    if (token.text === ")") depth--
  }
  const table = firstTable.exec(outermost.slice(0, 10_000))?.[1]?.replaceAll(" . ", ".")
  return table ? `a SQL statement (${firstWord(text).toUpperCase()} on ${table})` : "a SQL statement"
}

/** Hooks and events follow only the savepoints that we know of, so a raw one would undo half of the work. */
export const isSavepoint = (text: string): boolean => /^(savepoint|release|rollback)$/.test(firstWord(text))

/** Whether the statement would start or end a transaction or a savepoint. */
export const isBoundary = (text: string): boolean =>
  isSavepoint(text) ||
  /^(begin(?!\s+not\s+atomic)|start\s+transaction|commit|end|abort|prepare\s+transaction|xa)\b/i.test(start(text))

export const boundaryError = (): StorageError =>
  storageError(
    "Unsupported",
    "A SQL statement tried to start or end a transaction or a savepoint inside withTransaction, which would split its work in two. Use a nested withTransaction, or Transaction.begin."
  )
