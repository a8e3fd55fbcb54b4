import { toRegex } from "../../backend/letterCase.ts"
import type { Aggregates, Syntax } from "../../sql/Engine.ts"
import { quote } from "../../sql/statements/standard.ts"
import { like, prefixRange } from "../../sql/statements/textSearch.ts"
import { toArray } from "./arrays.ts"
import { definitions } from "./catalog.ts"
import { readings } from "./lexicalRules.ts"
import { assigned, bind, compared, parse, select, selectDefault } from "./values.ts"

const toMillisecond = (expression: string): string => `date_trunc('milliseconds', ${expression})`

const aggregates: Aggregates = {
  groupable: (expression, { milliseconds }) => (milliseconds ? toMillisecond(expression) : expression),
  sum: (expression, { kind }) => {
    // A float that is cast straight to a numeric keeps only 15 digits. The text of money has a currency sign.
    const cast = kind === "float" ? "::text::numeric" : kind === "decimal" ? "::numeric" : ""
    return [{ expression: `sum(${expression}${cast})::text` }]
  },
  // These three types have an order, but no `min` or `max`.
  extreme: (end, expression, { kind }) => {
    if (kind === "boolean") return `${end === "min" ? "bool_and" : "bool_or"}(${expression})`
    if (kind === "uuid") return `${end}(${expression}::text COLLATE "C")`
    if (kind === "bytes") return `decode(${end}(encode(${expression}, 'hex') COLLATE "C"), 'hex')`
    return `${end}(${expression})`
  }
}

const textSearch: NonNullable<Syntax["textSearch"]> = (expression, search, add) => {
  const exact = `(${expression}::text COLLATE "C")`
  if (search.ignoreCase) return `${exact} ~ ${add(toRegex(search))}`
  return search.is === "startsWith" ? prefixRange(exact, search.text, add) : like(exact, search, add)
}

const subqueries: NonNullable<Syntax["subqueries"]> = {
  prefersNotExists: true,
  comparable: (outer, inner) => {
    const columns = [outer.column, inner.column]
    if (columns.every(({ kind }) => kind !== "text") || columns.every(({ format }) => format === "citext"))
      return [outer.expression, inner.expression]
    // Two collations would clash, but the default one gives way to the outer column's.
    return [`${outer.expression}::text`, `${inner.expression}::text COLLATE "default"`]
  }
}

export const syntax: Syntax = {
  readings,
  returning: true,
  checksSums: true,
  comparesRows: true,
  cursors: true,
  parsesJson: true,
  // The protocol allows twice as many, but PGlite reads the count as a signed number.
  maxParameters: 32767,
  quote,
  placeholder: (position) => `$${position}`,
  textSearch,
  subqueries,
  orderBy: (expression, { descending }) => (descending ? `${expression} DESC` : expression),
  lockClause: ({ ifLocked, mode }) =>
    `FOR ${mode.toUpperCase()}${{ wait: "", skip: " SKIP LOCKED", fail: " NOWAIT" }[ifLocked]}`,
  inList: (expression, _, params, add) => `${expression} = ANY(${add(toArray(params))})`,
  // The empty subquery only gives the parameter its type, which for an existing table we cannot know.
  fromLists: (table, lists) =>
    `SELECT ${lists.map(({ add, column, params }) => `unnest(coalesce(${add(toArray(params))}, ARRAY(SELECT ${column} FROM ${table} WHERE false)))`).join(", ")}`,
  matched: (raw) => (raw as { rowCount?: number }).rowCount ?? (raw as { affectedRows: number }).affectedRows,

  bind,
  select,
  selectDefault,
  parse,
  compared,
  assigned,
  // The planner takes seconds over thousands of ranges.
  milliseconds: { maxRanges: 500, of: toMillisecond },
  aggregates,
  definitions
}

/** PGlite's decoder drops a byte-order mark from the start of a text, so no text may start with one. */
export const pgliteSyntax: Syntax = {
  ...syntax,
  select: (expression, column) => (column.kind === "text" ? `' ' || ` : "") + select(expression, column),
  parse: (raw, column) => (column.kind === "text" ? (raw as string).slice(1) : parse(raw, column))
}
