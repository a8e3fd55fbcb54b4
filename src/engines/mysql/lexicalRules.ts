/** Where a string ends depends on the session's `sql_mode`. */
import type { LexicalRules } from "../../sql/lexer.ts"

export const executableComment: RegExp = /\/\*M?!\d*/

/** Some servers run the code in an executable comment, and others skip it. */
interface Readings {
  readonly running: LexicalRules
  readonly skipping: LexicalRules
}

const withEscapesIn = (marks: string): Readings => {
  const quotes = ["'", '"', "`"].map((close) => ({ open: new RegExp(close), close, escapes: marks.includes(close) }))
  const skipping = { quotes, lineComment: /(?:#|--(?=\s))[^\n]*/ }
  return { running: { ...skipping, executableComment }, skipping }
}

const usual = withEscapesIn(`'"`)
const ansiQuotes = withEscapesIn("'")
const noEscapes = withEscapesIn("")

export const readingsIn = (mode: string): Readings =>
  mode.includes("NO_BACKSLASH_ESCAPES") ? noEscapes : mode.includes("ANSI_QUOTES") ? ansiQuotes : usual

export const inAnyMode: ReadonlyArray<LexicalRules> = [usual.running, ansiQuotes.running, noEscapes.running]
