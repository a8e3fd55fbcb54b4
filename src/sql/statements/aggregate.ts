/**
 * An aggregate as one statement. Where an engine cannot add or compare a column exactly, the statement groups by that
 * column too, and those smaller groups are joined here.
 */
import { Groups } from "../../backend/Groups.ts"
import { wholeMillisecond } from "../../backend/milliseconds.ts"
import type { Aggregate, Result } from "../../backend/Operation.ts"
import { undecodableRow } from "../../errors/StorageError.ts"
import { Unfit } from "../../table/cell.ts"
import type { Column, Value } from "../../table/Column.ts"
import type { Syntax } from "../Engine.ts"

/** One column of the statement's result. */
interface Output {
  readonly expression: string
  readonly column: Column
  /** What it contributes to, and the place of `column` in that list. */
  readonly to: "groupBy" | "sum" | "min" | "max"
  readonly at: number
  /** It is a column's own value, by which the rows are grouped. */
  readonly isKey: boolean
  /** For a part of a sum, which comes as text: what to multiply it by. */
  readonly weight?: bigint
}

const outputsOf = (syntax: Syntax, operation: Aggregate, table: string): ReadonlyArray<Output> => {
  const { extreme, groupable, sum } = syntax.aggregates!
  const stored = (column: Column): string => {
    const name = `${table}.${syntax.quote(column.name)}`
    return syntax.compared?.(name, column) ?? name
  }
  const byValue = (to: Output["to"], column: Column, at: number): Output => {
    const expression = to === "groupBy" ? groupable(stored(column), column) : stored(column)
    return { expression, column, to, at, isKey: true }
  }
  const ends = (to: "min" | "max"): ReadonlyArray<Output> =>
    operation[to].map((column, at) => {
      const expression = extreme(to, syntax.sortable?.(stored(column), column) ?? stored(column), column)
      return expression === undefined ? byValue(to, column, at) : { expression, column, to, at, isKey: false }
    })
  return [
    ...operation.groupBy.map((column, at) => byValue("groupBy", column, at)),
    ...operation.sum.flatMap(
      (column, at): ReadonlyArray<Output> =>
        sum(stored(column), column)?.map((part) => ({ weight: 1n, ...part, column, to: "sum", at, isKey: false })) ?? [
          byValue("sum", column, at)
        ]
    ),
    ...ends("min"),
    ...ends("max")
  ]
}

const clause = (words: string, list: ReadonlyArray<unknown>): string =>
  list.length === 0 ? "" : ` ${words} ${list.join(", ")}`

/** `table` qualifies a column, and `rows` is the `FROM` and the `WHERE`. The groups come first, and the count last. */
export const aggregateText = (syntax: Syntax, operation: Aggregate, table: string, rows: string): string => {
  const outputs = outputsOf(syntax, operation, table)
  const inner = [...outputs.map(({ expression }, at) => `${expression} AS c${at}`), "count(*) AS n"]
  const keys = outputs.flatMap(({ isKey }, at) => (isKey ? [at + 1] : []))
  const groups = operation.groupBy.map((_, at) => `totals.c${at}`)
  const outer = outputs.map(({ column, to, weight }, at) => {
    const value = `totals.c${at}`
    if (weight !== undefined) return value
    if (column.kind !== "text" || keys.length === groups.length) return syntax.select(value, column)
    // Only the engine knows a column's collation, so it settles on one text for all the parts of a group.
    const choice = to === "groupBy" ? "first_value" : to
    return syntax.select(`${choice}(${value}) OVER (${clause("PARTITION BY", groups)})`, column)
  })
  const order = operation.groupBy.map((column, at) =>
    syntax.orderBy(syntax.sortable?.(`totals.c${at}`, column) ?? `totals.c${at}`, { column, descending: false })
  )
  return `SELECT ${[...outer, "totals.n"].join(", ")} FROM (SELECT ${inner.join(", ")} ${rows}${clause("GROUP BY", keys)}) AS totals${clause("ORDER BY", order)}`
}

/** Throws `UndecodableRow`. */
export const aggregateResult = (
  syntax: Syntax,
  operation: Aggregate,
  rows: ReadonlyArray<ReadonlyArray<unknown>>
): Result => {
  const outputs = outputsOf(syntax, operation, "")
  const groups = new Groups(operation)
  let current: Column | undefined
  const parse = (raw: unknown, column: Column): Value => {
    current = column
    return raw === null ? null : syntax.parse(raw, column)
  }
  // Not every engine can cut a time to the millisecond that the model sees.
  const seen = (value: Value, column: Column): Value =>
    column.milliseconds && typeof value === "bigint" ? wholeMillisecond(value) : value
  try {
    for (const row of rows) {
      const group = groups.of(operation.groupBy.map((column, at) => seen(parse(row[at], column), column)))
      const count = Number(row[outputs.length])
      group.count += count
      outputs.forEach(({ at, column, to, weight }, position) => {
        current = column
        if (weight !== undefined) group.sums[at]!.add(row[position] as string | null, weight)
        else if (to === "sum") group.sums[at]!.add(parse(row[position], column), BigInt(count))
        else if (to !== "groupBy") group.offer(to, at, parse(row[position], column))
      })
    }
  } catch (cause) {
    const advice = cause instanceof Unfit ? cause.message : `A stored value is no ${current?.kind}. Correct the row.`
    throw undecodableRow(operation.table.name, current?.field, cause, advice)
  }
  return groups.result()
}
