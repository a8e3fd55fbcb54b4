/** Puts a schedule into words. Unlike an error's message it shows values, which here are a test's own. */
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import type { Condition } from "../../backend/Condition.ts"
import type { Aggregate, Operation, Result } from "../../backend/Operation.ts"
import { isScan } from "../../engines/memory/Scan.ts"
import type { Column, Row, Value } from "../../table/Column.ts"
import { formatTimestamp } from "../../table/scalars.ts"

/** One line of a timeline. */
export interface Event {
  readonly actor: string
  text: string
}

const value = (value: Value, column?: Column): string => {
  if (column?.kind === "timestamp" && typeof value === "bigint") return formatTimestamp(value).replace(/\.?0*Z$/, "Z")
  return typeof value === "string" ? JSON.stringify(value) : String(value)
}

const row = (columns: ReadonlyArray<Column>, values: Row): string =>
  columns.map((column) => `${column.field} ${value(values[column.index]!, column)}`).join(", ")

const condition = (where: Condition): string => {
  if (where._tag === "Not") return `not (${condition(where.part)})`
  if ("parts" in where) return where.parts.map(condition).join(` ${where._tag.toLowerCase()} `)
  if (where._tag === "TextSearch")
    return `${where.column.field} ${where.is} ${value(where.text)}${where.ignoreCase ? " in any case" : ""}`
  if (where._tag === "InSubquery")
    return `${where.column.field} in ${where.table.name}.${where.selected.field} (${condition(where.where) || "all"})`
  const rest =
    where._tag === "IsNull"
      ? "is null"
      : where._tag === "In"
        ? `in [${where.values.map((each) => value(each, where.column)).join(", ")}]`
        : `${where.is} ${value(where.value, where.column)}`
  return `${where.column.field} ${rest}`
}

/** What each value in a row of the result is. */
const labels = (operation: Aggregate): ReadonlyArray<string> => [
  ...operation.groupBy.map(({ field }) => field),
  "count",
  ...(["sum", "min", "max"] as const).flatMap((part) => operation[part].map(({ field }) => `${part} ${field}`))
]

const totals = (operation: Aggregate, rows: ReadonlyArray<Row>): string => {
  if (rows.length !== 1) return `${rows.length} groups`
  return labels(operation)
    .map((label, at) => `${label} ${label.startsWith("sum ") ? rows[0]![at] : value(rows[0]![at]!)}`)
    .join(", ")
}

export const action = (operation: Operation): string => {
  if (operation._tag === "Lock") return `lock ${value(operation.name)}`
  if (operation._tag === "Native") return operation.text.replace(/\s+/g, " ").trim()
  if (isScan(operation)) return `${operation.title} (${operation.scanned.map(({ name }) => name).join(", ")})`
  const { columns, name } = operation.table
  if (operation._tag === "Insert")
    return `insert ${name} (${operation.rows.length === 1 ? row(columns, operation.rows[0]!) : `${operation.rows.length} rows`})`
  if (operation._tag === "Aggregate") {
    const groups = operation.groupBy.map(({ field }) => field).join(", ")
    return `aggregate ${name} (${condition(operation.where) || "all"})${groups && ` by ${groups}`}`
  }
  const verb = operation._tag !== "Select" ? operation._tag.toLowerCase() : operation.lock ? "lock" : "read"
  const changes =
    operation._tag === "Update"
      ? operation.changes.map(
          (change) => `${change.column.field} ${change.add ? "+=" : "="} ${value(change.value, change.column)}`
        )
      : []
  const skipped = operation._tag === "Select" && operation.offset ? ` offset ${operation.offset}` : ""
  return `${verb} ${name} (${condition(operation.where) || "all"})${skipped}${changes.length > 0 ? `: ${changes.join(", ")}` : ""}`
}

type Caused = { readonly code?: unknown; readonly cause?: Caused; readonly reason?: Caused } | undefined

/** The SQLSTATE behind a failure, which may be ours or the driver's. */
export const codeOf = (exit: Exit.Exit<unknown, unknown>): string | undefined => {
  let error = (Exit.isFailure(exit) ? Cause.squash(exit.cause) : undefined) as Caused
  for (let depth = 0; error && depth < 8; depth++, error = error.reason ?? error.cause)
    if (typeof error.code === "string") return error.code
  return undefined
}

export const isDeadlock = (exit: Exit.Exit<unknown, unknown>): boolean => codeOf(exit) === "40P01"

export const isConflict = (exit: Exit.Exit<unknown, unknown>): boolean => isDeadlock(exit) || codeOf(exit) === "40001"

export const ending = (exit: Exit.Exit<unknown, unknown>): string => {
  if (Exit.isSuccess(exit)) return "ok"
  if (Cause.hasInterruptsOnly(exit.cause)) return "interrupted"
  const error = Cause.squash(exit.cause) as { _tag?: string; reason?: { _tag?: string } } | undefined
  return isDeadlock(exit) ? "DEADLOCK" : (error?.reason?._tag ?? error?._tag ?? String(error))
}

export const answer = (operation: Operation | undefined, exit: Exit.Exit<unknown, unknown>): string => {
  if (Exit.isFailure(exit)) return ending(exit)
  const result = exit.value as Result
  switch (operation?._tag) {
    case "Select":
      return result.count === 1 ? row(operation.table.columns, result.rows[0]!) : `${result.count} rows`
    case "Count":
      return isScan(operation) ? `${result.count} row${result.count === 1 ? "" : "s"}` : String(result.count)
    case "Aggregate":
      return totals(operation, result.rows)
    default:
      return ending(exit)
  }
}

const maxWidth = 48

/** One column for each actor, and time running down. */
export const draw = (actors: ReadonlyArray<string>, events: ReadonlyArray<Event>): string => {
  const cells = events.flatMap(({ actor, text }) =>
    text
      .match(new RegExp(`\\S.{0,${maxWidth - 3}}(?=\\s|$)|\\S{${maxWidth - 2}}`, "g"))!
      .map((part, index) => ({ actor, text: index === 0 ? part : `  ${part}` }))
  )
  const widths = actors.map((actor) =>
    Math.max(actor.length, ...cells.filter((cell) => cell.actor === actor).map((cell) => cell.text.length))
  )
  const line = (cell: (actor: string, width: number) => string): string =>
    actors
      .map((actor, at) => cell(actor, widths[at]!).padEnd(widths[at]!))
      .join(" | ")
      .trimEnd()
  return [
    line((actor) => actor),
    line((_, width) => "-".repeat(width)),
    ...cells.map((cell) => line((actor) => (actor === cell.actor ? cell.text : "")))
  ].join("\n")
}
