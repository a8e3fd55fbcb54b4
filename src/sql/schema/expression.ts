/** Reads the simple conditions of partial indexes and checks, in the spellings of all built-in engines. */
import { type LexicalRules, tokensOf } from "../lexer.ts"

export type Comparison = "=" | "<>" | "<" | "<=" | ">" | ">="

export type Expression =
  | { readonly _tag: "Name"; readonly name: string; readonly cast?: string }
  | { readonly _tag: "Literal"; readonly text: string }
  | { readonly _tag: "List"; readonly items: ReadonlyArray<Expression> }
  | { readonly _tag: "And" | "Or"; readonly parts: ReadonlyArray<Expression> }
  | { readonly _tag: "Not" | "IsNull"; readonly part: Expression }
  | { readonly _tag: "In"; readonly part: Expression; readonly list: Expression }
  | { readonly _tag: "Compare"; readonly is: Comparison; readonly left: Expression; readonly right: Expression }

class Unreadable extends Error {}

const spellings: LexicalRules = {
  quotes: [
    { open: /(?:_utf8\w*)?'/, close: "'" },
    { open: /"/, close: '"' },
    { open: /`/, close: "`" },
    // Other brackets belong to an array.
    { open: /\[(?=[A-Za-z_][\w ]*\])/, close: "]" }
  ],
  compounds: /-?\d+(?:\.\d+)?|::|<>|[!=<>]=/
}

const comparisons: ReadonlyMap<string, Comparison> = new Map([
  ...(["=", "<>", "<", "<=", ">", ">="] as const).map((is) => [is, is] as const),
  ["==", "="],
  ["!=", "<>"]
])

const maxDepth = 24

const unquote = (text: string): string => text.slice(1, -1).replaceAll(text[0]!.repeat(2), text[0]!)

/** Gives `undefined` for anything but comparisons, lists and tests for NULL, joined by AND, OR and NOT. */
export const parseExpression = (text: string): Expression | undefined => {
  const found = Array.from(tokensOf(text, spellings))
  if (found.at(-1)?.kind === "unclosed") return undefined
  const tokens = found.map((token) => token.text)
  let at = 0
  let depth = 0
  const fail = (): never => {
    throw new Unreadable()
  }
  const take = (...words: Array<string>): boolean => {
    const found = words.every((word, ahead) => tokens[at + ahead]?.toUpperCase() === word)
    if (found) at += words.length
    return found
  }
  const not = (part: Expression): Expression => ({ _tag: "Not", part })

  const list = (end: string): Expression => {
    const items = [operand()]
    while (take(",")) items.push(operand())
    return take(end) ? { _tag: "List", items } : fail()
  }

  const atom = (): Expression => {
    if (take("ARRAY", "[")) return list("]")
    if (take("(")) {
      const inner = ++depth > maxDepth ? fail() : either()
      depth--
      return take(")") ? inner : fail()
    }
    const next = tokens[at++] ?? fail()
    // Engines disagree about what a backslash means.
    if (/^(_utf8\w*)?'[^\\]*'$/.test(next)) return { _tag: "Literal", text: unquote(next.slice(next.indexOf("'"))) }
    if (/^(-?\d|(true|false)$)/i.test(next)) return { _tag: "Literal", text: next.toLowerCase() }
    if (/^["`[]./s.test(next)) return { _tag: "Name", name: unquote(next) }
    return /^[\p{L}_][\p{L}\d_$]*$/u.test(next) && !/^null$/i.test(next) ? { _tag: "Name", name: next } : fail()
  }

  const operand = (): Expression => {
    let value = atom()
    while (take("::")) {
      let cast = tokens[at++] ?? fail()
      if (take(".")) cast = tokens[at++] ?? fail()
      if (!take("VARYING")) take("PRECISION")
      take("[", "]")
      if (value._tag === "Name") value = value.cast === undefined ? { ...value, cast } : fail()
    }
    return value
  }

  const test = (): Expression => {
    if (take("NOT")) return tokens[at]?.toUpperCase() === "NOT" ? fail() : not(test())
    const left = operand()
    if (take("IS")) {
      const negated = take("NOT")
      const isNull: Expression = { _tag: "IsNull", part: left }
      const holds: Expression = take("NULL")
        ? isNull
        : { _tag: "And", parts: [not(isNull), { _tag: "Compare", is: "=", left, right: operand() }] }
      return negated ? not(holds) : holds
    }
    if (take("IN", "(")) return { _tag: "In", part: left, list: list(")") }
    if (take("NOT", "IN", "(")) return not({ _tag: "In", part: left, list: list(")") })
    if (take("=", "ANY")) return { _tag: "In", part: left, list: operand() }
    if (take("<>", "ALL")) return not({ _tag: "In", part: left, list: operand() })
    if (take("BETWEEN")) {
      const from: Expression = { _tag: "Compare", is: ">=", left, right: operand() }
      return take("AND")
        ? { _tag: "And", parts: [from, { _tag: "Compare", is: "<=", left, right: operand() }] }
        : fail()
    }
    const is = comparisons.get(tokens[at] ?? "")
    if (is === undefined) return left
    at++
    return { _tag: "Compare", is, left, right: operand() }
  }

  const joined = (_tag: "And" | "Or", part: () => Expression): Expression => {
    const parts = [part()]
    while (take(_tag.toUpperCase())) parts.push(part())
    return parts.length === 1 ? parts[0]! : { _tag, parts }
  }
  const either = (): Expression => joined("Or", () => joined("And", test))

  try {
    take("CHECK")
    const whole = either()
    take("NOT", "VALID")
    return at === tokens.length ? whole : undefined
  } catch (error) {
    if (error instanceof Unreadable) return undefined
    throw error
  }
}
