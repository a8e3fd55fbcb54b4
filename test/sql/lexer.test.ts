import { expect, it } from "@effect/vitest"
import { inAnyMode } from "../../src/engines/mysql/lexicalRules.ts"
import { statementsOf } from "../../src/engines/mysql/rawStatements.ts"
import { lexicalRules as postgres } from "../../src/engines/postgres/lexicalRules.ts"
import { lexicalRules as sqlite } from "../../src/engines/sqlite/lexicalRules.ts"
import { codeOf, type LexicalRules, tokensOf } from "../../src/sql/lexer.ts"
import { firstWord } from "../../src/sql/statements/text.ts"

const mysql = inAnyMode[0]!

it.each<[string, LexicalRules, ReadonlyArray<string>]>([
  ["a 'b''c' \"d\" -- e\n;", postgres, ["a", "'b''c'", '"d"', ";"]],
  ["e'\\''\n'\\'' date'\\' x", postgres, ["e'\\''\n'\\''", "date", "'\\'", "x"]],
  ["$a$ $$ $a$ b$$ $1", postgres, ["$a$ $$ $a$", "b$$", "$1"]],
  ["a /* /* */ b */ c", postgres, ["a", "c"]],
  ["a /* /* */ [b c] `d`", sqlite, ["a", "[b c]", "`d`"]],
  ["1--1 # a\n/*!50000 b */ /* c */ '\\''", mysql, ["1", "-", "-", "1", "b", "'\\''"]],
  ["a 'b; c", sqlite, ["a", "'b; c"]]
])("%j is cut by its engine's rules", (text, rules, expected) => {
  expect(Array.from(tokensOf(text, rules), (token) => token.text)).toEqual(expected)
})

it("on MySQL, an empty comment does not hide the next line", () => {
  expect(statementsOf("SELECT 1; --\nCOMMIT", "").map(firstWord)).toEqual(["select", "commit"])
})

it.each(["/* ", "/* /* */", "$a", "$a$ $b", "[", "'\\", "e'\\", "' \n"])(
  "a long run of %j is read to its end",
  (piece) => {
    const text = `${piece.repeat(2 ** 17 / piece.length)} last`
    for (const rules of [postgres, sqlite, mysql]) expect(codeOf(text, rules, () => "").endsWith("last")).toBe(true)
    expect(firstWord(`${"/* /* */".repeat(2 ** 14)} SELECT ${text}`)).toBe("select")
  }
)
