import type { LexicalRules } from "../../sql/lexer.ts"

export const lexicalRules: LexicalRules = {
  quotes: [
    { open: /'/, close: "'" },
    { open: /"/, close: '"' },
    { open: /`/, close: "`" },
    { open: /\[/, close: "]" }
  ],
  lineComment: /--[^\n]*/
}
