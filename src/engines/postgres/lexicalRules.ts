import type { LexicalRules } from "../../sql/lexer.ts"

export const lexicalRules: LexicalRules = {
  quotes: [
    // Two strings with only a line break between them are one, so the second has the escapes of the first.
    { open: /[eE]'(?<![\w$\u0080-\uffff]..)/, close: "'", escapes: true, resumes: /(?:[ \t]*[\r\n]\s*)?'/ },
    { open: /'/, close: "'" },
    { open: /"/, close: '"' }
  ],
  dollarQuotes: true,
  lineComment: /--[^\r\n]*/,
  nestedComments: true
}

export const readings: ReadonlyArray<LexicalRules> = [lexicalRules]
