import type { Syntax } from "../../sql/Engine.ts"
import { quote } from "../../sql/statements/standard.ts"
import { aggregates, toMillisecond } from "./aggregates.ts"
import { toArray } from "./arrays.ts"
import { definitions } from "./catalog.ts"
import { subqueries, textSearch } from "./conditions.ts"
import { readings } from "./lexicalRules.ts"
import { assigned, bind, compared, parse, select, selectDefault } from "./values.ts"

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
