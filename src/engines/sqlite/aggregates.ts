import type { Aggregates } from "../../sql/Engine.ts"
import { holdsMicros } from "./formats.ts"
import { toMillisecond } from "./spelling.ts"

export const aggregates: Aggregates = {
  groupable: (expression, column) =>
    column.milliseconds && holdsMicros(column) ? toMillisecond(expression, column.format) : expression,
  // SQLite adds only floats, which round, and integers of 64 bits. So an integer is added in two halves.
  sum: (expression, { kind }) =>
    kind === "int" || kind === "bigint"
      ? [
          { expression: `CAST(sum(${expression} >> 32) AS TEXT)`, weight: 2n ** 32n },
          { expression: `CAST(sum(${expression} & 4294967295) AS TEXT)` },
          // Those operators would take any value for an integer. This part is NULL, or spoils the sum.
          { expression: `max(CASE WHEN ${expression} <> CAST(${expression} AS INTEGER) THEN 'no integer' END)` }
        ]
      : undefined,
  // What a decimal's text sorts by is not the decimal.
  extreme: (end, expression, { format, kind }) =>
    kind === "decimal" && format === undefined ? undefined : `${end}(${expression})`
}
