/** SQLite 3.41 and later, through `@effect/sql-sqlite-node`. `bare.ts` adapts it to other drivers. */
import * as Hex from "effect/encoding/Hex"
import type { Dialect } from "../../sql/Dialect.ts"
import { nullsLast, quote } from "../../sql/statements/standard.ts"
import { adapt, compared } from "./adapt.ts"
import { aggregates } from "./aggregates.ts"
import { subqueries, textSearch } from "./conditions.ts"
import { control } from "./control.ts"
import { tables } from "./ddl.ts"
import { decimalKey } from "./decimalKey.ts"
import { diagnose } from "./diagnose.ts"
import { bind, parse } from "./formats.ts"
import { forTable } from "./forTable.ts"
import { inspect, listTables } from "./inspect.ts"
import { assigned, toMillisecond } from "./spelling.ts"
import { sender } from "./watch.ts"

export const sqlite: Dialect = {
  name: "SQLite",
  family: "sqlite",
  capabilities: () => ({
    connections: 1,
    snapshots: false,
    rowLocks: false,
    deferrable: false,
    unboundedNumbers: false,
    transactionalDdl: true,
    settings: false,
    replicas: false
  }),
  control,
  diagnose,
  namesDuplicateColumns: true,
  inspect,
  listTables,
  forTable,
  sender,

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
  adapt,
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

  ...tables
}
