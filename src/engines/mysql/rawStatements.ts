/** What a raw text would do to its transaction, as far as its first words tell. */
import { codeOf } from "../../sql/lexer.ts"
import { firstWord } from "../../sql/statements/text.ts"
import { executableComment, readingsIn } from "./lexicalRules.ts"

/** A variable's name may be quoted. */
const nameIn = (quoted: string): string => (quoted.startsWith("`") ? quoted.replace(/\W/g, "") : "")

/** The driver takes several statements in one text. */
export const statementsOf = (text: string, mode: string): ReadonlyArray<string> => {
  const { running, skipping } = readingsIn(mode)
  const readings = executableComment.test(text) ? [running, skipping] : [skipping]
  return readings.flatMap((rules) => codeOf(text, rules, nameIn).split(";")).filter((part) => part.trim() !== "")
}

/** Functions and triggers may not commit, so whatever these call, they stay in the transaction. */
const harmless = /^(select|insert|update|delete|replace|with|values|table|show|explain|describe|desc|do)$/

/** Nearly every other statement commits first, or can run one that does. */
export const cannotCommit = (statement: string): boolean => {
  const word = firstWord(statement)
  if (word !== "set")
    return harmless.test(word) || /^\s*(create(\s+or\s+replace)?|drop)\s+temporary\s+table\b/i.test(statement)
  if (/^\s*set\s+statement\b/i.test(statement)) return cannotCommit(statement.replace(/^.*?(\bfor\b|$)/is, ""))
  // With another `sql_mode` we would misread the texts that follow.
  return !/^\s*set\s+(password|default\s+role)\b|\b(autocommit|sql_mode)\s*:?=/i.test(statement)
}
