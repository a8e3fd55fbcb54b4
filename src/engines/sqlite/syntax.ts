import * as Hex from "effect/encoding/Hex"
import type { Syntax } from "../../sql/Engine.ts"
import { nullsLast, quote } from "../../sql/statements/standard.ts"
import { compared } from "./adapt.ts"
import { aggregates } from "./aggregates.ts"
import { definitions } from "./catalog.ts"
import { subqueries, textSearch } from "./conditions.ts"
import { decimalKey } from "./decimalKey.ts"
import { bind, parse } from "./formats.ts"
import { lexicalRules } from "./lexicalRules.ts"
import { assigned, toMillisecond } from "./spelling.ts"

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
