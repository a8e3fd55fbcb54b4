/** From a user's filter, key or query to what a backend takes. All of it throws `InvalidValue`. */
import type { Backend } from "../backend/Backend.ts"
import type { Condition } from "../backend/Condition.ts"
import { type Feature, requireFeature } from "../backend/features.ts"
import { lastSeenAs, seenAs, seenAsOneOf } from "../backend/milliseconds.ts"
import type { RowLock, Select, Sort } from "../backend/Operation.ts"
import { and, equals, not, or } from "../backend/predicates.ts"
import { anotherCopy } from "../errors/anotherCopy.ts"
import { invalidValue } from "../errors/StorageError.ts"
import type { Column, Description, Predicate, Value } from "../table/Column.ts"
import type { Field } from "../table/Field.ts"
import { cellOf } from "../table/rowCodec.ts"
import { mappingOf } from "../table/Table.ts"
import { choice, fieldOf, type Fields, isPlain, record, settings } from "./input.ts"
import { inside, type Narrowing } from "./Narrowing.ts"
import { areComparable, SubqueryRequest } from "./subquery.ts"
import { isTextOperator, toTextSearch } from "./textSearch.ts"

export const maxDepth = 32
/** A list in `in` counts as one, and so does an empty filter. What only joins conditions does not count. */
const maxConditions = 10_000
/** Each is a join for the planner to weigh. */
const maxSubqueries = 32

/** The condition that resumes a page nests once for each field, and engines limit the depth of an expression. */
const maxSorts = 100

const comparisons = { lt: "<", lte: "<=", gt: ">", gte: ">=" } as const

/** What a filter has used of its limits, which it shares with its subqueries. */
interface Used {
  conditions: number
  subqueries: number
}

/** There is no backend for a filter in a declaration. All that needs a feature is refused, which leaves a `Predicate`. */
export function toCondition(backend: Backend, table: Description, filter: unknown): Condition
export function toCondition(backend: undefined, table: Description, filter: unknown): Predicate
export function toCondition(backend: Backend | undefined, table: Description, filter: unknown): Condition {
  return readFilter(backend, table, filter, { conditions: 0, subqueries: 0 }, 1)
}

export const toPredicate = (table: Description, filter: unknown): Predicate => toCondition(undefined, table, filter)

const readFilter = (
  backend: Backend | undefined,
  table: Description,
  filter: unknown,
  used: Used,
  level: number
): Condition => {
  const refuse = (field: string | undefined, problem: string): never => {
    throw invalidValue(table.name, field, problem)
  }
  const counted = (predicate: Condition): Condition =>
    ++used.conditions > maxConditions
      ? refuse(undefined, `a filter holds at most ${maxConditions} conditions; use \`in\` for a long list`)
      : predicate

  const operand = ({ column, encode }: Field, value: unknown, unchecked = false): Value => {
    if (value === undefined)
      return refuse(column.field, "undefined in a filter would match too much; leave the field out, or use null")
    const encoded = value === null && column.nullable ? null : encode(value, unchecked)
    return column.kind === "json" && encoded !== null
      ? refuse(column.field, "a json field can be compared only with null; use a custom query")
      : encoded
  }

  const need = (feature: Feature, { field }: Column): void =>
    backend ? requireFeature(backend, table, feature) : refuse(field, `a declaration has no ${feature}`)

  const subquery = (column: Column, request: SubqueryRequest, depth: number): Condition => {
    need("subqueries", column)
    if (!request.isFrom(backend))
      return refuse(
        column.field,
        `the subquery on "${request.table.name}" is from another database; read its values, and pass them as a list`
      )
    if (++used.subqueries > maxSubqueries)
      return refuse(undefined, `a filter holds at most ${maxSubqueries} subqueries`)
    if (typeof request.field !== "string") return refuse(column.field, "a subquery takes the name of a field")
    const selected = fieldOf(request.table, request.field).column
    if (!areComparable(column, selected))
      return refuse(column.field, `kind "${column.kind}" cannot be compared with a subquery of kind "${selected.kind}"`)
    if (request.table.columns.some(({ format }) => format !== undefined)) need("formats", column)
    // It counts as two levels, because an engine may add up the depths of nested statements, and limit the sum.
    const where = inside(request.narrowing(), readFilter(backend, request.table, request.where, used, depth + 2))
    return { _tag: "InSubquery", column, table: request.table, selected, where }
  }

  const operator = (field: Field, name: string, value: unknown, depth: number, ignoreCase = false): Condition => {
    const { column } = field
    if (name === "eq") return seenAs(column, operand(field, value))
    if (name === "ne") return not(operator(field, "eq", value, depth))
    if (name === "notIn") return not(operator(field, "in", value, depth))
    if (isTextOperator(name)) {
      need("text search", column)
      return toTextSearch(table, column, name, value, ignoreCase)
    }
    if (name === "in") {
      if (value instanceof SubqueryRequest) return subquery(column, value, depth)
      if (typeof (value as Partial<SubqueryRequest> | undefined)?.isFrom === "function")
        return refuse(column.field, `its subquery comes from ${anotherCopy}`)
      if (!Array.isArray(value)) return refuse(column.field, "`in` and `notIn` take an array or a subquery")
      const all = Array.from(value, (item) => operand(field, item))
      const listed = seenAsOneOf(
        column,
        all.filter((item) => item !== null)
      )
      return all.includes(null) ? or([listed, equals(column, null)]) : listed
    }
    if (!Object.hasOwn(comparisons, name))
      return refuse(
        column.field,
        "the operators are eq, ne, lt, lte, gt, gte, in and notIn, and for text contains, startsWith and endsWith"
      )
    const bound = operand(field, value, true) ?? refuse(column.field, `\`${name}\` cannot compare with null`)
    const is = comparisons[name as keyof typeof comparisons]
    return { _tag: "Compare", column, is, value: is === "<=" || is === ">" ? lastSeenAs(column, bound) : bound }
  }

  const entry = (name: string, value: unknown, depth: number): Condition => {
    if (!mappingOf(table).fields.has(name)) {
      if (name === "not") return not(visit(value, depth + 1))
      if (name === "and" || name === "or") {
        const parts = Array.isArray(value)
          ? Array.from(value, (part) => visit(part, depth + 1))
          : refuse(undefined, `\`${name}\` takes an array of filters`)
        const joined = name === "and" ? and(parts) : or(parts)
        return parts.length === 0 ? counted(joined) : joined
      }
    }
    const field = fieldOf(table, name)
    const operators = isPlain(value) ? Object.entries(value) : [["eq", value] as const]
    if (operators.length === 0) return refuse(name, "an empty condition would match every row; leave the field out")
    const tests = operators.filter(([key]) => key !== "ignoreCase")
    const ignoreCase = tests.length < operators.length && (value as Fields)["ignoreCase"]
    if (typeof ignoreCase !== "boolean") return refuse(name, "`ignoreCase` is true or false")
    if (tests.length === 0 || (ignoreCase && !tests.every(([key]) => isTextOperator(key))))
      return refuse(name, "`ignoreCase` goes with contains, startsWith or endsWith, and with no other operator")
    return and(tests.map(([key, item]) => counted(operator(field, key, item, depth, ignoreCase))))
  }

  const visit = (node: unknown, depth: number): Condition => {
    if (depth > maxDepth) return refuse(undefined, `a filter nests at most ${maxDepth} levels deep`)
    if (!isPlain(node)) return refuse(undefined, "a filter must be a plain object")
    const entries = Object.entries(node)
    return entries.length === 0 ? counted(and([])) : and(entries.map(([name, value]) => entry(name, value, depth)))
  }
  return visit(filter, level)
}

/** The row that has the same key as `row`, which may leave out what is fixed. */
export const sameKey = (table: Description, row: Fields, narrowing?: Narrowing): Condition =>
  and(mappingOf(table).key.map((field) => seenAs(field.column, cellOf(field, row, narrowing?.values))))

export const byKey = (table: Description, key: unknown, narrowing?: Narrowing): Condition => {
  const fields = mappingOf(table).key
  if (fields.length > 1) return sameKey(table, record(table, "a composite key", key), narrowing)
  const { column, encode } = fields[0]!
  return seenAs(column, encode(key))
}

/** A total order, so that every backend gives the same one and a page can end anywhere. */
const toOrder = (table: Description, orderBy: unknown): ReadonlyArray<Sort> => {
  const entries = Object.entries(record(table, "orderBy", orderBy))
  if (entries.length > maxSorts) throw invalidValue(table.name, "orderBy", `an order names at most ${maxSorts} fields`)
  const asked = entries.map(([name, direction]): Sort => {
    const { column } = fieldOf(table, name)
    if (column.kind === "json") throw invalidValue(table.name, name, "a json field has no order")
    return { column, descending: choice(table, name, direction, ["asc", "desc"]) === "desc" }
  })
  // In the direction of the last field, so that one index can serve the whole order.
  const descending = asked.at(-1)?.descending ?? false
  const rest = table.key.columns.filter((column) => !asked.some((sort) => sort.column === column))
  return [...asked, ...rest.map((column) => ({ column, descending }))]
}

const rowCount = (table: Description, name: string, value: unknown): number | undefined => {
  if (value === undefined || (Number.isSafeInteger(value) && (value as number) >= 0)) return value as number | undefined
  throw invalidValue(table.name, name, "expected a whole number that is not negative")
}

export const toSelect = (backend: Backend, table: Description, query: unknown, ...alsoKnown: Array<string>): Select => {
  const fields = settings(table, "a query", query, ["where", "orderBy", "limit", ...alsoKnown])
  const { orderBy = {} } = fields
  const limit = rowCount(table, "limit", fields["limit"])
  const offset = rowCount(table, "offset", fields["offset"]) || undefined
  if (offset !== undefined) requireFeature(backend, table, "offset")
  const where = toCondition(backend, table, "where" in fields ? fields["where"] : {})
  return { _tag: "Select", table, where, orderBy: toOrder(table, orderBy), limit, offset }
}

export const toLock = (table: Description, options: unknown = {}): RowLock => {
  const { ifLocked = "wait", mode = "update" } = settings(table, "a lock", options, ["mode", "ifLocked"])
  return {
    mode: choice(table, "mode", mode, ["update", "share"]),
    ifLocked: choice(table, "ifLocked", ifLocked, ["wait", "skip", "fail"])
  }
}
