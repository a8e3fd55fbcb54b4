/** The SQL for columns that a declaration does not tell apart: an enum and a VARCHAR are both text, and sort unalike. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Condition } from "../../backend/Condition.ts"
import { conjuncts } from "../../backend/predicates.ts"
import type { Dialect, Query } from "../../sql/Dialect.ts"
import { Unfit } from "../../table/cell.ts"
import { type Column, type Description, pathOf, type Value } from "../../table/Column.ts"
import { type ColumnType, isSpatial, isTemporal, isZeroDate, parseType } from "./columnTypes.ts"
import { inList } from "./inList.ts"
import { catalogue, isMariaDb } from "./inspect.ts"
import { withoutRollback } from "./send.ts"

const unknown = parseType("")

const leaves = (where: Condition): ReadonlyArray<Condition> =>
  "parts" in where ? where.parts.flatMap(leaves) : [where]

/** A list with a null in it, or of times, comes as alternatives. */
const isList = (part: Condition): boolean => part._tag === "In" || part._tag === "Or"

export const forTable = Effect.fnUntraced(function* (
  base: Dialect,
  query: Query,
  table: Description
): Effect.fn.Return<Dialect | undefined, SqlError> {
  const rows = yield* catalogue(query, table.name)("columns", [
    "column_name",
    "column_type",
    isMariaDb,
    "collation_name",
    "extra"
  ])
  if (rows.length === 0) return undefined
  const mariaDb = rows[0]![2] === "1"
  const [name, schema = null] = pathOf(table.name).reverse()
  const triggers = mariaDb
    ? []
    : yield* query(
        "SELECT 1 FROM information_schema.triggers WHERE event_object_schema = COALESCE(?, DATABASE()) AND event_object_table = ? AND event_manipulation = 'INSERT' AND action_timing = 'BEFORE'",
        [schema, name]
      )
  const indexes = yield* catalogue(query, table.name)(
    "statistics",
    ["index_name", "column_name"],
    "AND seq_in_index = 1 AND index_type = 'BTREE' /*M!100600 AND ignored = 'NO' */ /*!80000 AND is_visible = 'YES' */"
  )
  const [unsafe] = yield* catalogue(query, table.name)(
    "tables",
    ["engine"],
    "AND engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'NO')"
  )
  const ledBy = (part: Condition): ReadonlyArray<string> =>
    indexes
      .filter(([, name]) => "column" in part && name?.toLowerCase() === part.column.name.toLowerCase())
      .map(([index]) => base.quote(index!))
  const byName = new Map(rows.map(([name, type]) => [name!.toLowerCase(), parseType(type!)]))
  const types = table.columns.map(({ name }) => byName.get(name.toLowerCase()) ?? unknown)
  const typeOf = (column: Column): ColumnType => types[column.index] ?? unknown
  const exact = new Set(rows.filter((row) => /_(bin|cs)$/.test(row[3] ?? "")).map(([name]) => name!.toLowerCase()))
  const heedsCase = (column: Column): boolean => exact.has(column.name.toLowerCase())

  const typed = (operand: string, column: Column): string => {
    const type = typeOf(column)
    if (isSpatial(type) && column.kind === "text") return `UNHEX(${operand})`
    // A float would not do: BIT takes its digits for bytes, and YEAR its zero for 2000.
    if (type.base === "bit" || type.base === "year") return `CAST(${operand} AS DECIMAL(21, 0))`
    return base.placeholder(0, column).replace("?", () => operand)
  }
  const parse = (raw: unknown, column: Column): Value => {
    const { kind } = column
    if (kind === "boolean" && Number(raw) !== 0 && Number(raw) !== 1)
      throw new Unfit('It holds a number other than 0 and 1: declare it as a number, with kind "int".')
    if ((kind === "date" || kind === "timestamp") && isZeroDate(raw as string))
      throw new Unfit('It holds a zero date: set it to NULL, or declare it as a string, with kind "text".')
    if (kind === "uuid" && heedsCase(column) && /[A-F]/.test(raw as string))
      throw new Unfit('It holds a UUID in capitals, which its collation tells from ours: declare it with kind "text".')
    return base.parse(raw, column)
  }

  return {
    ...base,
    sender: unsafe ? withoutRollback(unsafe[0]!) : base.sender,
    insertReturning: mariaDb,
    collation: (column) => rows.find(([name]) => name!.toLowerCase() === column.name.toLowerCase())?.[3] ?? undefined,
    hasTriggers: triggers.length > 0,
    isNumbered: (column) =>
      rows.some(
        ([name, , , , extra]) => name!.toLowerCase() === column.name.toLowerCase() && /auto_increment/.test(extra!)
      ),
    keepsSpelling: (column) =>
      column.kind === "json" || (column.kind === "uuid" && typeOf(column).base !== "uuid" && !heedsCase(column)),
    placeholder: (_, column) => (column === undefined ? "?" : typed("?", column)),
    // In a list, MySQL would compare a TIME as text.
    inList: inList(typed, (column) => typeOf(column).base === "time"),
    // For a list that is long beside its table, the planner prefers a scan, which locks every row.
    indexHint: (where) => {
      const parts = conjuncts(where)
      if (!parts.some((part) => isList(part) && leaves(part).some((leaf) => ledBy(leaf).length > 0))) return undefined
      return `FORCE INDEX (${Array.from(new Set(leaves(where).flatMap(ledBy))).join(", ")})`
    },
    sortable: (expression, column) => {
      const type = typeOf(column)
      // These sort by the position of a label, and compare by its text.
      if (type.base === "enum" || type.base === "set") return `CONCAT(${expression})`
      // Beside a YEAR, 50 would mean 2050.
      if (type.base === "year") return `(${expression} + 0)`
      return isSpatial(type) ? `CAST(${expression} AS BINARY)` : expression
    },
    select: (expression, column) => {
      const type = typeOf(column)
      if (isSpatial(type)) return column.kind === "text" ? `HEX(${expression})` : `CAST(${expression} AS BINARY)`
      if (type.base === "bit") return `CAST(${expression} + 0 AS CHAR)`
      // As text, a FLOAT has six digits, by which it is not found again.
      if (type.base === "float") return `CAST(${expression} AS DOUBLE)`
      if (type.base === "time" || isTemporal(type)) return `CAST(${expression} AS CHAR)`
      const isWhole = type.base === "year" || type.base.endsWith("int")
      return base.select(isWhole && column.kind === "decimal" ? `${expression} + 0` : expression, column)
    },
    parse
  }
})
