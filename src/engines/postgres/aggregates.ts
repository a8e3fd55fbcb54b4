import type { Aggregates } from "../../sql/Engine.ts"

export const toMillisecond = (expression: string): string => `date_trunc('milliseconds', ${expression})`

export const aggregates: Aggregates = {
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
