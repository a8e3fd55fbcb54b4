/** Variables that are set for one statement alone, so that the session stays as the user's raw statements expect it. */
import { tokensOf } from "../../sql/lexer.ts"
import { readingsIn } from "./lexicalRules.ts"

export type Settings = Readonly<Record<string, string | number>>

/** A TIMESTAMP, and a default such as `now()`, follow the session's zone. */
export const inUtc: Settings = { time_zone: "'+00:00'" }

/** What a store's statement relies on, whatever the session has: above all, that no value or result is cut to fit. */
export const forStores: Settings = {
  ...inUtc,
  sql_mode: "'STRICT_ALL_TABLES,ERROR_FOR_DIVISION_BY_ZERO'",
  sql_select_limit: "18446744073709551615",
  sql_auto_is_null: 0
}

/** Where the keyword of the outermost query ends. Those of a `WITH` clause come earlier, in parentheses. */
const hintPosition = (text: string): number | undefined => {
  let depth = 0
  let hasWith = false
  for (const { start, text: token } of tokensOf(text, readingsIn("").skipping)) {
    if (token === "(") depth++
    else if (token === ")") depth--
    else if (/^with$/i.test(token)) hasWith = true
    else if (/^(select|insert|replace|update|delete)$/i.test(token) && (depth === 0 || !hasWith))
      return start + token.length
  }
  return undefined
}

/** MariaDB takes a prefix, and MySQL hints. Each reads the other's as a comment. */
export const withSettings = (text: string, both: Settings, mariaDb: Settings = {}, mysql: Settings = {}): string => {
  const pairs = (own: Settings): Array<string> => Object.entries({ ...both, ...own }).map((pair) => pair.join("="))
  const prefix = `/*M! SET STATEMENT ${pairs(mariaDb).join(", ")} FOR */ `
  const at = hintPosition(text)
  if (at === undefined) return prefix + text
  const hints = pairs(mysql)
    .map((pair) => `SET_VAR(${pair})`)
    .join(" ")
  // Only the first comment of hints is read, so the statement's own is joined.
  const own = /^\s*\/\*\+/.exec(text.slice(at))?.[0]
  return `${prefix}${text.slice(0, at)} /*+ ${hints} ${own ? "" : "*/"}${text.slice(at + (own?.length ?? 0))}`
}
