import * as Hex from "effect/encoding/Hex"
import { inAnyCase } from "../../backend/letterCase.ts"
import type { Aggregates, Operand, Syntax } from "../../sql/Engine.ts"
import { nullsLast, quote } from "../../sql/statements/standard.ts"
import { padded, prefixRange } from "../../sql/statements/textSearch.ts"
import { compared } from "./adapt.ts"
import { definitions } from "./catalog.ts"
import { bind, decimalKey, holdsMicros, parse } from "./formats.ts"
import { lexicalRules } from "./lexicalRules.ts"
import { assigned, hasSpellings, meaning, toMillisecond } from "./spelling.ts"

const aggregates: Aggregates = {
  groupable: (expression, column) =>
    column.milliseconds && holdsMicros(column) ? toMillisecond(expression, column.format) : expression,
  // SQLite adds only floats, which round, and integers of 64 bits. So an integer is added in two halves.
  sum: (expression, { kind }) =>
    kind === "int" || kind === "bigint"
      ? [
          { expression: `CAST(sum(${expression} >> 32) AS TEXT)`, weight: 2n ** 32n },
          { expression: `CAST(sum(${expression} & 4294967295) AS TEXT)` },
          // Those operators would take any value for an integer. This part is NULL, or makes the sum unreadable.
          { expression: `max(CASE WHEN ${expression} <> CAST(${expression} AS INTEGER) THEN 'no integer' END)` }
        ]
      : undefined,
  // What a decimal's text sorts by is not the decimal.
  extreme: (end, expression, { format, kind }) =>
    kind === "decimal" && format === undefined ? undefined : `${end}(${expression})`
}

/** `LIKE` is of no use: it ignores the case of A to Z, and of nothing else. */
const textSearch: NonNullable<Syntax["textSearch"]> = (expression, search, add) => {
  const { ignoreCase, is, text } = search
  if (ignoreCase) {
    const pattern = inAnyCase(text, (character) => character.replace(/[*?[]/, "[$&]"))
    return `${expression} GLOB ${add(padded(search, pattern, "*"))}`
  }
  if (is === "startsWith") return prefixRange(`${expression} COLLATE BINARY`, text, add)
  return is === "contains"
    ? `instr(${expression}, ${add(text)}) > 0`
    : `substr(${expression}, -length(${add(text)})) = ${add(text)}`
}

/** A decimal with more digits than a float has equals none, though it would be rounded to one. */
const asFloat = (decimal: string): string =>
  `iif(length(trim(replace(replace(${decimal}, '-', ''), '.', ''), '0')) <= 17, CAST(${decimal} AS REAL), NULL)`

const subqueries: NonNullable<Syntax["subqueries"]> = {
  comparable: (outer, inner) => {
    const hasFloat = outer.column.format === "number" || inner.column.format === "number"
    // Two columns may spell one value in different ways.
    const side = ({ column, expression }: Operand): string => {
      if (!hasSpellings(column)) return expression
      const meant = meaning(expression, column)
      return hasFloat && column.format === undefined ? asFloat(meant) : meant
    }
    return [side(outer), side(inner)]
  }
}

export const syntax: Syntax = {
  readings: [lexicalRules],
  returning: true,
  defaultValues: "DEFAULT VALUES",
  checksSums: false,
  cursors: false,
  parsesJson: false,
  maxParameters: 32766,
  quote,
  placeholder: () => "?",
  sortable: (expression, { format, kind }) =>
    kind === "decimal" && format === undefined
      ? `(SELECT ${decimalKey("v")} FROM (SELECT ${expression} AS v))`
      : expression,
  compared,
  assigned,
  assignsTimes: true,
  milliseconds: { maxRanges: 500, of: (expression, { format }) => toMillisecond(expression, format) },
  aggregates,
  textSearch,
  subqueries,
  orderBy: nullsLast,
  // A transaction that may write holds the whole database from its start.
  lockClause: () => "",
  inList: (expression, column, params, add) => {
    const items = params.map((param) =>
      param instanceof Uint8Array
        ? `"${Hex.encode(param)}"`
        : typeof param === "string"
          ? JSON.stringify(param)
          : // Without an exponent a large float would be read as an integer, and another one at that.
            typeof param === "number" && column.kind !== "int" && column.kind !== "boolean"
            ? (param as number).toExponential()
            : String(param)
    )
    return `${expression} IN (SELECT ${column.kind === "bytes" ? "unhex(value)" : "value"} FROM json_each(${add(`[${items.join(",")}]`)}))`
  },
  matched: (raw) => Number((raw as { changes: number | bigint }).changes),

  bind,
  select: (expression, { kind }) => {
    const text = `CAST(${expression} AS TEXT)`
    // As text, a float may lose its last digits.
    if (kind === "decimal") return `iif(typeof(${expression}) = 'real', ${expression}, ${text})`
    return kind === "bigint" || kind === "json" ? text : expression
  },
  parse,
  definitions
}
