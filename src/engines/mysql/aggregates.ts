import type { Aggregates } from "../../sql/Engine.ts"

export const toMillisecond = (expression: string): string =>
  `(${expression} - INTERVAL MICROSECOND(${expression}) % 1000 MICROSECOND)`

/** A sum is given 22 more digits than its column, but at most 65. What does not fit is cut without an error. */
const maxPrecision = 65 - 22

const total = (expression: string): { readonly expression: string } => ({
  expression: `CAST(SUM(${expression}) AS CHAR)`
})

export const aggregates: Aggregates = {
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
