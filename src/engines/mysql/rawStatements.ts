/** What a raw text would do to its transaction, as far as its first words tell. */
import { firstWord } from "../../sql/statements/text.ts"

const quotedBy = (mark: string, escapes: boolean): string =>
  escapes ? `${mark}(?:[^${mark}\\\\]|\\\\.)*${mark}` : `${mark}[^${mark}]*${mark}`

/** The driver takes several statements in one text. Where their strings end depends on the session's `sql_mode`. */
export const statementsOf = (text: string, mode: string): ReadonlyArray<string> => {
  const escapes = !mode.includes("NO_BACKSLASH_ESCAPES")
  const strings = `${quotedBy("'", escapes)}|${quotedBy('"', escapes && !mode.includes("ANSI_QUOTES"))}`
  const without = (comment: string): string =>
    text.replace(
      new RegExp(`${strings}|(\`[^\`]*\`)|(?:#|--\\s)[^\\n]*|${comment}`, "gs"),
      (_, name?: string) => ` ${name?.replace(/\W/g, "") ?? ""} `
    )
  const readings = [without("/\\*(?!M?!).*?\\*/").replace(/\/\*M?!\d*|\*\//g, " ")]
  // Such a comment holds code, which some servers run and others skip.
  if (/\/\*M?!/.test(text)) readings.push(without("/\\*.*?\\*/"))
  return readings.flatMap((reading) => reading.split(";")).filter((part) => part.trim() !== "")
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
