import { invalidValue } from "../../errors/StorageError.ts"
import type { Aggregates, Syntax } from "../../sql/Engine.ts"
import { finite, nullsLast, parse } from "../../sql/statements/standard.ts"
import type { Column } from "../../table/Column.ts"
import { formatTimestamp, trimDecimal } from "../../table/scalars.ts"
import { definitions, typeOf } from "./catalog.ts"
import { inList, subqueries, textSearch } from "./conditions.ts"
import { inAnyMode } from "./lexicalRules.ts"
import { quote } from "./names.ts"

/** Compared with a string, a number column would be compared as a float. */
const cast = (placeholder: string, column: Column): string =>
  column.kind === "decimal"
    ? `CAST(${placeholder} AS ${typeOf(column)})`
    : column.kind === "bigint"
      ? `CAST(${placeholder} AS SIGNED)`
      : placeholder

const bind: Syntax["bind"] = (value, column, table) => {
  switch (column.kind) {
    case "boolean":
      return Number(value)
    case "bigint":
      return String(value)
    case "float":
      return finite(value as number, column, table)
    case "timestamp":
      return formatTimestamp(value as bigint)
        .replace("T", " ")
        .slice(0, -1)
    case "decimal":
      if (column.scale !== undefined || /^-?\d{1,35}(\.\d{1,30})?$/.test(trimDecimal(value as string))) return value
      throw invalidValue(
        table.name,
        column.field,
        "this database holds 35 digits before the point and 30 after it; declare precision and scale for another split"
      )
    // The driver takes only a Buffer for bytes, and runs only where there is one.
    case "bytes":
      return Buffer.from(value as Uint8Array)
    default:
      return value
  }
}

const toMillisecond = (expression: string): string =>
  `(${expression} - INTERVAL MICROSECOND(${expression}) % 1000 MICROSECOND)`

/** A sum is given 22 more digits than its column, but at most 65. What does not fit is cut without an error. */
const maxPrecision = 65 - 22

const total = (expression: string): { readonly expression: string } => ({
  expression: `CAST(SUM(${expression}) AS CHAR)`
})

const aggregates: Aggregates = {
  groupable: (expression, { milliseconds }) => (milliseconds ? toMillisecond(expression) : expression),
  sum: (expression, { kind, precision = 65, scale = 30 }) => {
    if (kind === "float") return undefined
    if (kind !== "decimal" || precision <= maxPrecision) return [total(expression)]
    if (precision - scale > maxPrecision) return undefined
    const whole = `TRUNCATE(${expression}, 0)`
    return [
      total(`CAST(${whole} AS DECIMAL(${maxPrecision}, 0))`),
      total(`CAST(${expression} - ${whole} AS DECIMAL(${scale + 1}, ${scale}))`)
    ]
  },
  extreme: (end, expression) => `${end}(${expression})`
}

export const syntax: Syntax = {
  readings: inAnyMode,
  returning: false,
  defaultValues: "() VALUES ()",
  checksSums: true,
  cursors: false,
  parsesJson: true,
  maxParameters: 65535,
  quote,
  placeholder: (_, column) => (column === undefined ? "?" : cast("?", column)),
  textSearch,
  subqueries,
  orderBy: nullsLast,
  // Only ranges keep an update from locking the rows between the times, so they are used for as long as they fit.
  milliseconds: {
    maxRanges: Infinity,
    of: toMillisecond
  },
  aggregates,
  lockClause: ({ ifLocked, mode }) =>
    (mode === "update" ? "FOR UPDATE" : "/*M! LOCK IN SHARE MODE */ /*!80001 FOR SHARE */") +
    { wait: "", skip: " SKIP LOCKED", fail: " NOWAIT" }[ifLocked],
  inList: inList(cast),
  // `affectedRows` leaves out the rows that an update did not change, if the client was told to.
  matched: (raw) => {
    const { affectedRows, info } = raw as { affectedRows: number; info?: string }
    return Math.max(affectedRows, Number(/\d+/.exec(info ?? "")?.[0] ?? 0))
  },
  generatedKey: (raw) => (raw as { insertId: unknown }).insertId,

  bind,
  select: (expression, { kind, name }) => {
    if (["bigint", "decimal", "timestamp", "date", "json"].includes(kind)) return `CAST(${expression} AS CHAR)`
    // The driver drops the connection over a result named like `__proto__`. Rows are read by position.
    return name.startsWith("__") ? `${expression} AS renamed` : expression
  },
  parse: (raw, column) =>
    column.kind === "decimal" && column.scale === undefined ? trimDecimal(raw as string) : parse(raw, column),
  definitions
}
