/** Makes an operation's comparisons right for the way in which its columns' values are really spelt. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { type Condition, subqueriesIn } from "../../backend/Condition.ts"
import type { Count, Insert } from "../../backend/Operation.ts"
import { and, conjuncts, or } from "../../backend/predicates.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Syntax, TableOperation } from "../../sql/Engine.ts"
import { quote, quotePath } from "../../sql/statements/standard.ts"
import { type Column, isNumeric, type Value } from "../../table/Column.ts"
import { formatTimestamp, parseTimestamp, toMillis } from "../../table/scalars.ts"
import { bind, counted, holdsMicros } from "./formats.ts"
import { isUniform } from "./sampleColumn.ts"
import type { WatchedConnection } from "./server.ts"
import { hasSpellings, meaning, toMillisecond } from "./spelling.ts"

/** What is sent in place of an operation. */
export interface Adapted {
  readonly operation: TableOperation
  /** For some columns, the parameter to send in place of their value. */
  readonly params?: ReadonlyMap<Column, unknown> | undefined
}

/** Gives nothing if the right text for an operation does not depend on what is stored. */
type Adapt = (
  connection: WatchedConnection,
  operation: TableOperation
) => Effect.Effect<Adapted, SqlError | StorageError> | undefined

type Comparison = Extract<Condition, { _tag: "Compare" | "In" }>

/** From a copy of a column, which is compared by meaning, to the expression for that. */
const expressions = new WeakMap<Column, (v: string) => string>()

const byMeaning = (column: Column, expression = (v: string): string => meaning(v, column)): Column => {
  const copy = { ...column, format: column.kind === "decimal" ? column.format : undefined, scale: undefined }
  expressions.set(copy, expression)
  return copy
}

export const compared: NonNullable<Syntax["compared"]> = (expression, column) =>
  expressions.get(column)?.(expression) ?? expression

const comparisonsOf = (where: Condition): ReadonlyArray<Comparison> => {
  if ("parts" in where) return where.parts.flatMap(comparisonsOf)
  if (where._tag === "Not") return comparisonsOf(where.part)
  return where._tag === "Compare" || where._tag === "In" ? [where] : []
}

const isTooFine = (column: Column, value: Value): boolean =>
  column.kind === "timestamp" && !holdsMicros(column) && (value as bigint) % 1000n !== 0n

/** For a column that holds whole milliseconds: the same condition without a value between two of them. */
const coarse = (where: Comparison): Condition => {
  const { column } = where
  if (where._tag === "In") return { ...where, values: where.values.filter((value) => !isTooFine(column, value)) }
  if (!isTooFine(column, where.value)) return where
  const value = BigInt(toMillis(where.value as bigint)) * 1000n
  return where.is === "=" ? or([]) : { ...where, is: where.is.startsWith("<") ? "<=" : ">", value }
}

const dayInMillis = 86_400_000

/** A condition that an index can serve, and that holds for a matching time in any spelling and at any offset. */
const near = (where: Comparison): Condition => {
  const { column } = where
  if (where._tag === "In" || (column.kind !== "timestamp" && column.kind !== "date")) return and([])
  const millis = toMillis(typeof where.value === "string" ? parseTimestamp(where.value)! : (where.value as bigint))
  const count = column.format && counted[column.format]
  const raw = (is: "<" | ">=", value: string | number): Condition => ({
    _tag: "Compare",
    column: { ...column, kind: typeof value === "string" ? "text" : "float", format: undefined },
    is,
    value
  })
  const bound = (is: "<" | ">=", days: number): Condition => {
    const at = millis + days * dayInMillis
    const text = formatTimestamp(BigInt(at) * 1000n).slice(0, 10)
    return count ? raw(is, (at + count.epoch) / count.unit) : /^\d{4}-/.test(text) ? raw(is, text) : and([])
  }
  const range = and([
    ...(where.is.startsWith("<") ? [] : [bound(">=", -1)]),
    ...(where.is.startsWith(">") ? [] : [bound("<", 2)])
  ])
  // Text sorts after every number.
  return count ? or([range, raw(">=", "")]) : range
}

/** More would only lengthen a statement that no index can serve. */
const maxNear = 16

const rewrite = (where: Condition, mixed: ReadonlyArray<Column>, isShort: boolean): Condition => {
  if (where._tag === "IsNull" || where._tag === "TextSearch" || where._tag === "InSubquery") return where
  if (where._tag === "Not") return { ...where, part: rewrite(where.part, mixed, isShort) }
  if ("column" in where) {
    if (!mixed.includes(where.column)) return coarse(where)
    const exact = { ...where, column: byMeaning(where.column) }
    return isShort ? and([near(where), exact]) : exact
  }
  if (where.milliseconds === undefined)
    return { ...where, parts: where.parts.map((part) => rewrite(part, mixed, isShort)) }
  const { column, values } = where.milliseconds
  if (mixed.includes(column))
    return { _tag: "In", column: byMeaning(column, (v) => toMillisecond(meaning(v, column))), values }
  return holdsMicros(column) ? where : { _tag: "In", column, values }
}

/** An upsert must collide with a row whose key means the same, so it takes on that row's spelling. */
const storedKey = (
  connection: WatchedConnection,
  { onConflict, rows, table }: Insert,
  mixed: ReadonlyArray<Column>
): Effect.Effect<ReadonlyMap<Column, unknown>, SqlError> =>
  Effect.suspend(() => {
    const { columns } = onConflict!.target
    const parts = columns.map((column) => (mixed.includes(column) ? byMeaning(column) : column))
    const values = parts.map((column) => rows[0]![column.index] ?? null)
    if (values.includes(null)) return Effect.succeed(new Map())
    const text = `SELECT ${mixed.map(({ name }) => quote(name)).join(", ")} FROM ${quotePath(table.name)}
      WHERE ${parts.map((column) => `${compared(quote(column.name), column)} = ?`).join(" AND ")} LIMIT 1`
    const params = parts.map((column, at) => bind(values[at]!, column, table))
    return Effect.map(
      connection.real.executeValues(text, params),
      ([row = []]) => new Map(row.map((raw, at) => [mixed[at]!, raw]))
    )
  })

/** The columns whose spelling matters to an operation. */
const concerned = (operation: TableOperation): ReadonlyArray<Column> => {
  if (operation._tag === "Insert") return operation.onConflict?.target.columns.filter(hasSpellings) ?? []
  // Text in a column of numbers is greater than them all. A read would fail on its row, but the others would not notice.
  const isBlind = (where: Comparison): boolean =>
    operation._tag !== "Select" && where._tag === "Compare" && where.is !== "=" && isNumeric(where.column.kind)
  return comparisonsOf(operation.where)
    .filter((where) => hasSpellings(where.column) || isBlind(where))
    .map((where) => where.column)
}

const sortedBy = (operation: TableOperation): ReadonlyArray<Column> => {
  if (operation._tag === "Aggregate") return [...operation.groupBy, ...operation.min, ...operation.max]
  return operation._tag === "Select" ? operation.orderBy.map((sort) => sort.column) : []
}

/** Each subquery's condition is adapted as that of a count of its table would be. */
const adaptSubqueries = Effect.fnUntraced(function* (
  connection: WatchedConnection,
  where: Condition
): Effect.fn.Return<Condition, SqlError | StorageError> {
  if (where._tag === "Not") return { ...where, part: yield* adaptSubqueries(connection, where.part) }
  if ("parts" in where)
    return { ...where, parts: yield* Effect.forEach(where.parts, (part) => adaptSubqueries(connection, part)) }
  if (where._tag !== "InSubquery") return where
  const count: Count = { _tag: "Count", table: where.table, where: where.where }
  const { operation } = yield* adapt(connection, count) ?? Effect.succeed({ operation: count })
  return { ...where, where: (operation as Count).where }
})

export const adapt: Adapt = (connection, operation) => {
  if (operation._tag === "Insert" && operation.onConflict?.where) {
    const { onConflict, table } = operation
    const count: Count = { _tag: "Count", table, where: operation.onConflict.where }
    return Effect.flatMap(adaptOwn(connection, count) ?? Effect.succeed({ operation: count }), (adapted) => {
      const upsert = { ...operation, onConflict: { ...onConflict, where: (adapted.operation as Count).where } }
      return adaptOwn(connection, upsert) ?? Effect.succeed({ operation: upsert })
    })
  }
  if (operation._tag === "Insert" || subqueriesIn(operation.where).length === 0) return adaptOwn(connection, operation)
  return Effect.flatMap(adaptSubqueries(connection, operation.where), (where) => {
    const outer = { ...operation, where }
    return adaptOwn(connection, outer) ?? Effect.succeed({ operation: outer })
  })
}

const adaptOwn: Adapt = (connection, operation) => {
  const sorted = sortedBy(operation).filter(hasSpellings)
  const columns = new Set([...sorted, ...concerned(operation)])
  if (columns.size === 0) return undefined
  return Effect.gen(function* () {
    const mixed: Array<Column> = []
    const readsAll = operation._tag !== "Insert" && conjuncts(operation.where).length === 0
    for (const column of columns) {
      if (!(yield* isUniform(connection, operation.table, column, readsAll))) mixed.push(column)
    }
    if (operation._tag === "Insert")
      return { operation, params: mixed.length === 0 ? undefined : yield* storedKey(connection, operation, mixed) }
    const where = rewrite(operation.where, mixed, comparisonsOf(operation.where).length <= maxNear)
    const meant = (column: Column): Column => (mixed.includes(column) ? byMeaning(column) : column)
    if (operation._tag === "Aggregate") {
      const [groupBy, min, max] = [operation.groupBy.map(meant), operation.min.map(meant), operation.max.map(meant)]
      return { operation: { ...operation, where, groupBy, min, max } }
    }
    if (operation._tag !== "Select") return { operation: { ...operation, where } }
    const orderBy = operation.orderBy.map((sort) => ({ ...sort, column: meant(sort.column) }))
    return { operation: { ...operation, where, orderBy } }
  })
}
