/** `store.aggregate`: its types, and the way from a query to an operation and back. */
import type * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Backend } from "../backend/Backend.ts"
import { requireFeature } from "../backend/features.ts"
import type { Aggregate, OperationError } from "../backend/Operation.ts"
import { invalidValue } from "../errors/StorageError.ts"
import type { Column, Description, Row } from "../table/Column.ts"
import type { Field } from "../table/Field.ts"
import { setField } from "../table/properties.ts"
import { read } from "../transaction/route.ts"
import { toCondition } from "./filter.ts"
import { fieldOf, type Fields, settings } from "./input.ts"
import { inside, type Narrowing } from "./Narrowing.ts"
import { type Decode, sumDecoder, valueDecoder } from "./totals.ts"

/** Not shared with `Store.ts`: a user's declaration file could not name a type that an internal file exports. */
type Present<A> = A extends Option.Option<infer Value> ? Value : NonNullable<A>

/** A sum need not be a valid value of its field, so it has no brand. */
type Total<A> = A extends number ? number : A extends bigint ? bigint : BigDecimal.BigDecimal

/** The fields that can be summed. */
export type Summable<Row> = {
  [K in keyof Row]-?: Present<Row[K]> extends number | bigint | BigDecimal.BigDecimal ? K : never
}[keyof Row]

type Scalar = string | number | bigint | boolean | Uint8Array

/** The fields that have an order. Lists and plain objects are JSON, which has none. */
export type Ordered<Row> = {
  [K in keyof Row]-?: Present<Row[K]> extends Scalar
    ? K
    : Present<Row[K]> extends ReadonlyArray<unknown> | Readonly<Record<string, unknown>> | ((...args: never) => unknown)
      ? never
      : K
}[keyof Row]

const reserved = ["count", "sum", "min", "max"] as const

/** A group's fields stand beside its totals, so they cannot have the same names. */
export type Groupable<Row> = Exclude<Ordered<Row>, (typeof reserved)[number]>

type IfAsked<Names, Part> = [Names] extends [never] ? unknown : Part

type Extremes<Row, Names extends keyof Row> = { readonly [K in Names]-?: NonNullable<Row[K]> | null }

/** What `aggregate` gives for all rows, or for one group of them. */
export type Totals<
  Row,
  Sum extends keyof Row = never,
  Min extends keyof Row = never,
  Max extends keyof Row = never,
  By extends keyof Row = never
> = { readonly [K in By]-?: undefined extends Row[K] ? Exclude<Row[K], undefined> | null : Row[K] } & {
  readonly count: number
} & IfAsked<Sum, { readonly sum: { readonly [K in Sum]-?: Total<Present<Row[K]>> } }> &
  IfAsked<Min, { readonly min: Extremes<Row, Min> }> &
  IfAsked<Max, { readonly max: Extremes<Row, Max> }> extends infer All
  ? { readonly [K in keyof All]: All[K] }
  : never

/** Engines limit the columns of a result, and a sum may take three. */
const maxFields = 100

const listed = (table: Description, query: Fields, option: string): ReadonlyArray<Field> => {
  const names = query[option] === undefined ? [] : query[option]
  if (!Array.isArray(names) || names.length > maxFields || Array.from(names).some((name) => typeof name !== "string"))
    throw invalidValue(table.name, option, `expected an array of at most ${maxFields} field names`)
  return Array.from(new Set<string>(names), (name) => {
    const field = fieldOf(table, name)
    if (field.column.kind === "json") throw invalidValue(table.name, name, `a json field cannot be in \`${option}\``)
    if (option === "groupBy" && reserved.some((word) => word === name)) {
      const problem = `a group has its own "${name}"; give the field another name, and set its column in \`columns\``
      throw invalidValue(table.name, name, problem)
    }
    return field
  })
}

const columnsOf = (fields: ReadonlyArray<Field>): ReadonlyArray<Column> => fields.map((field) => field.column)

export const aggregate = (
  backend: Backend,
  table: Description,
  input: unknown,
  narrowing?: Narrowing
): Effect.Effect<unknown, OperationError> => {
  requireFeature(backend, table, "aggregates")
  const query = settings(table, "an aggregate", input, ["where", "groupBy", "sum", "min", "max"])
  const groupBy = listed(table, query, "groupBy")
  if (groupBy.length === 0 && query["groupBy"] !== undefined)
    throw invalidValue(table.name, "groupBy", "name at least one field, or leave it out")
  const [sum, min, max] = [listed(table, query, "sum"), listed(table, query, "min"), listed(table, query, "max")]
  const operation: Aggregate = {
    _tag: "Aggregate",
    table,
    where: inside(narrowing, toCondition(backend, table, "where" in query ? query["where"] : {})),
    groupBy: columnsOf(groupBy),
    sum: columnsOf(sum),
    min: columnsOf(min),
    max: columnsOf(max)
  }
  const keys = groupBy.map((field) => valueDecoder(table, field))
  const extreme = (field: Field): Decode => {
    const decode = valueDecoder(table, field)
    return (value) => (value === null ? null : decode(value))
  }
  const parts = [
    { name: "sum", fields: sum, decoders: sum.map((field) => sumDecoder(table, field)) },
    { name: "min", fields: min, decoders: min.map(extreme) },
    { name: "max", fields: max, decoders: max.map(extreme) }
  ].filter(({ name }) => query[name] !== undefined)

  const toTotals = (row: Row): unknown => {
    let position = 0
    const take = (fields: ReadonlyArray<Field>, decoders: ReadonlyArray<Decode>): Record<string, unknown> => {
      const values: Record<string, unknown> = {}
      fields.forEach(({ column }, at) => setField(values, column.field, decoders[at]!(row[position++]!)))
      return values
    }
    const totals = take(groupBy, keys)
    totals["count"] = row[position++]
    for (const { decoders, fields, name } of parts) totals[name] = take(fields, decoders)
    return totals
  }

  return read(backend, operation, ({ rows }) =>
    Effect.succeed(query["groupBy"] === undefined ? toTotals(rows[0]!) : rows.map(toTotals))
  )
}
