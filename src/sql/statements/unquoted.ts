/** A statement without its strings, quoted names and comments, whose words are not keywords. */
import type { Family } from "../Dialect.ts"

const plain = (mark: string): string => `${mark}[^${mark}]*${mark}`
/** A doubled mark is part of it, since what follows that has escapes too. */
const escaped = (mark: string): string => `${mark}[^${mark}\\\\]*(?:(?:\\\\.|${mark}${mark})[^${mark}\\\\]*)*${mark}`

const letter = "a-z_\\u0080-\\uffff"
const dollarQuoted = `(?<tag>\\$(?:[${letter}][${letter}\\d]*)?\\$).*?\\k<tag>`

const lexer = (quoted: ReadonlyArray<string>, comment: string): RegExp =>
  new RegExp(`(?<quoted>${quoted.join("|")})|(?<comment>${comment})|[${letter}][${letter}\\d$]*`, "gis")

/** A comment that starts with an exclamation mark holds code. */
const mysql = (...strings: Array<string>): RegExp =>
  lexer([...strings, plain("`")], "(?:#|--\\s)[^\\n]*|/\\*(?!M?!).*?\\*/")

/** Where MySQL's strings end depends on the session's `sql_mode`, so it has a lexer for each. */
const lexers: Record<Family, ReadonlyArray<RegExp>> = {
  pg: [lexer([`e${escaped("'")}`, plain("'"), plain('"'), dollarQuoted], "--[^\\r\\n]*|/\\*")],
  sqlite: [lexer([plain("'"), plain('"'), plain("`"), "\\[[^\\]]*\\]"], "--[^\\n]*|/\\*.*?\\*/")],
  mysql: [mysql(escaped("'"), escaped('"')), mysql(escaped("'"), plain('"')), mysql(plain("'"), plain('"'))]
}

/** PostgreSQL nests comments. Elsewhere one that seems not to close ends at its first end mark. */
export const commentLength = (text: string): number => {
  let depth = 0
  for (const mark of text.matchAll(/\/\*|\*\//g)) if ((depth += mark[0] === "/*" ? 1 : -1) === 0) return mark.index + 2
  return text.includes("*/", 2) ? text.indexOf("*/", 2) + 2 : text.length
}

const read = (text: string, tokens: RegExp): string => {
  let result = ""
  let end = 0
  for (let token = tokens.exec(text); token !== null; token = tokens.exec(text)) {
    const { comment, quoted } = token.groups!
    if (comment === undefined && quoted === undefined) continue
    if (comment === "/*") tokens.lastIndex = token.index + commentLength(text.slice(token.index))
    result += text.slice(end, token.index) + (quoted === undefined ? " " : " _ ")
    end = tokens.lastIndex
  }
  return result + text.slice(end)
}

/** One result for each way in which the server may read the text. An engine that we do not know may read it in any. */
export const unquoted = (text: string, family: Family | undefined): ReadonlyArray<string> =>
  (family ? lexers[family] : Object.values(lexers).flat()).map((tokens) => read(text, tokens))
