/** The little that we need to know about a raw statement, read off its first words. */
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import type { Family } from "../Dialect.ts"
import { commentLength, unquoted } from "./unquoted.ts"

const leading = /^(?:[\s(;]+|(?:--|#)[^\r\n]*)*/

const start = (text: string): string => {
  let rest = text.replace(leading, "")
  while (rest.startsWith("/*")) rest = rest.slice(commentLength(rest)).replace(leading, "")
  return rest
}

export const firstWord = (text: string): string => /^[a-z]*/i.exec(start(text))![0].toLowerCase()

/** Such a word is a name after a dot or AS, and a lock after FOR. */
const write = /\b(?=(insert|update|delete|merge|replace\s+into)\b)(?<!(\.|\bas|\bfor|\bno\s+key)\s*)/i
const mayWrite = /\b(insert|update|delete|merge|replace)\b/i

/** Whether the statement only reads, unless it calls a function that writes. */
export const isQuery = (text: string, family: Family | undefined): boolean => {
  const word = firstWord(text)
  return word === "with"
    ? !mayWrite.test(text) || !unquoted(text, family).some((code) => write.test(code))
    : word === "select" || word === "values" || word === "table"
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
