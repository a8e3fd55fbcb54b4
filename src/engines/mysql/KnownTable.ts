/** The SQL for columns that a declaration does not tell apart: an enum and a VARCHAR are both text, and sort unalike. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Condition } from "../../backend/Condition.ts"
import { conjuncts } from "../../backend/predicates.ts"
import type { Query } from "../../sql/Dialect.ts"
import { type Keeps, type Syntax, type TableOperation, valueMembers } from "../../sql/Engine.ts"
import { type Compiled, TextCache } from "../../sql/statements/compile.ts"
import { Writer } from "../../sql/statements/Writer.ts"
import { Unfit } from "../../table/cell.ts"
import { type Column, type Description, pathOf, type Value } from "../../table/Column.ts"
import { type Repertoire, repertoireOf } from "./characters.ts"
import { type ColumnType, isSpatial, isTemporal, isZeroDate, parseType } from "./columnTypes.ts"
import { inList, widened } from "./conditions.ts"
import { catalogue, isMariaDb } from "./inspect.ts"
import { quote } from "./names.ts"
import { syntax as base } from "./syntax.ts"

interface ColumnFacts {
  readonly type: ColumnType
  readonly collation?: string | undefined
  /** Only if its character set lacks some characters. */
  readonly holds?: Repertoire | undefined
  /** The server numbers it when it is given 0. */
  readonly isNumbered?: boolean
  /** The quoted names of the indexes that start with it. */
  readonly leads: ReadonlyArray<string>
}

/** What the catalogue says of a table. */
export interface Facts {
  /** In the order of the declaration. */
  readonly columns: ReadonlyArray<ColumnFacts | undefined>
  readonly isMariaDb: boolean
  /** A trigger may alter the key of a row that is inserted. */
  readonly hasTriggers: boolean
  /** Its storage engine, if that keeps every write at once. */
  readonly withoutRollback: string | undefined
  /** The unique indexes that serve as the declared key, and are not the primary one. */
  readonly keyAliases: ReadonlyArray<string>
}

export const learnFacts = Effect.fnUntraced(function* (
  query: Query,
  table: Description
): Effect.fn.Return<Facts | undefined, SqlError> {
  const read = catalogue(query, table.name)
  const rows = yield* read("columns", [
    "column_name",
    "column_type",
    isMariaDb,
    "collation_name",
    "extra",
    "character_set_name"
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
  const indexes = yield* read(
    "statistics",
    ["index_name", "column_name", "seq_in_index", "non_unique"],
    "AND index_type = 'BTREE' /*M!100600 AND ignored = 'NO' */ /*!80000 AND is_visible = 'YES' */"
  )
  const [unsafe] = yield* read(
    "tables",
    ["engine"],
    "AND engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'NO')"
  )
  const repertoires = new Map<unknown, Repertoire | undefined>()
  for (const [, , , , , set] of rows)
    if (set && !repertoires.has(set)) repertoires.set(set, yield* repertoireOf(query, set))
  const factsOf = (column: Column): ColumnFacts | undefined => {
    const isIt = (name: string | null | undefined): boolean => name?.toLowerCase() === column.name.toLowerCase()
    const [, type, , collation, extra, set] = rows.find(([name]) => isIt(name)) ?? []
    if (!type) return undefined
    return {
      type: parseType(type),
      collation: collation ?? undefined,
      holds: repertoires.get(set),
      isNumbered: /auto_increment/.test(extra ?? ""),
      leads: indexes.flatMap(([index, name, place]) => (index && place === "1" && isIt(name) ? [quote(index)] : []))
    }
  }
  const key = table.key.columns.map(({ name }) => name.toLowerCase())
  const unique = Map.groupBy(
    indexes.filter(([index, , , repeats]) => repeats === "0" && index !== "PRIMARY"),
    ([index]) => index!
  )
  return {
    keyAliases: Array.from(unique).flatMap(([index, parts]) =>
      parts.length === key.length && parts.every(([, name]) => key.includes(name?.toLowerCase() ?? "")) ? [index] : []
    ),
    columns: table.columns.map(factsOf),
    isMariaDb: mariaDb,
    hasTriggers: triggers.length > 0,
    withoutRollback: unsafe?.[0] ?? undefined
  }
})

const unknown = parseType("")

const leaves = (where: Condition): ReadonlyArray<Condition> =>
  "parts" in where ? where.parts.flatMap(leaves) : [where]

/** A list with a null in it, or of times, comes as alternatives. */
const isList = (part: Condition): boolean => part._tag === "In" || part._tag === "Or"

const isExact = (facts: ColumnFacts | undefined): boolean => /_(bin|cs)$/.test(facts?.collation ?? "")

const forColumnTypes = (syntax: Syntax, { columns }: Facts): Syntax => {
  const typeOf = (column: Column): ColumnType => columns[column.index]?.type ?? unknown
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
    if (kind === "uuid" && isExact(columns[column.index]) && /[A-F]/.test(raw as string))
      throw new Unfit('It holds a UUID in capitals, which its collation tells from ours: declare it with kind "text".')
    return base.parse(raw, column)
  }

  return {
    ...syntax,
    placeholder: (_, column) => (column === undefined ? "?" : typed("?", column)),
    // In a list, MySQL would compare a TIME as text.
    inList: inList(typed, (column) => typeOf(column).base === "time"),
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
}

/** A table, and the texts for it. Without `facts`, it is taken to be as we would create it. */
export class KnownTable {
  readonly table: Description
  readonly facts: Facts | undefined
  readonly syntax: Syntax
  private readonly storesAsWeDo: boolean
  private readonly isNarrow: boolean
  private readonly texts: TextCache

  constructor(table: Description, facts: Facts | undefined, syntax: Syntax, keeps: Keeps) {
    this.table = table
    this.facts = facts
    this.isNarrow = facts?.columns.some((column) => column?.holds) ?? false
    this.storesAsWeDo = keeps(...valueMembers)
    // What a user has replaced stays replaced.
    this.syntax =
      facts && this.storesAsWeDo
        ? {
            ...forColumnTypes(syntax, facts),
            ...(!keeps("inList") && { inList: syntax.inList }),
            ...(syntax.sortable && { sortable: syntax.sortable })
          }
        : syntax
    this.texts = new TextCache(this.syntax, table, () => new TableWriter(this, table, []))
  }

  /** `others` are the tables of its subqueries. */
  compile(operation: TableOperation, others: ReadonlyArray<KnownTable>): Compiled {
    const isUsual = operation.table === this.table && others.length === 0
    if (isUsual && !(this.isNarrow && "where" in operation && this.looksForForeign(operation.where)))
      return this.texts.compile(operation)
    const writer = new TableWriter(this, operation.table, others)
    return { text: writer.write(operation), params: writer.params, owners: writer.owners }
  }

  /** Whether a value has a character that the column cannot hold. The server would refuse to compare the two. */
  isForeign(column: Column, value: Value): boolean {
    return typeof value === "string" && this.facts?.columns[column.index]?.holds?.(value) === false
  }

  private looksForForeign(where: Condition): boolean {
    return leaves(where).some((leaf) => {
      if (leaf._tag === "Not") return this.looksForForeign(leaf.part)
      const values = leaf._tag === "In" ? leaf.values : leaf._tag === "Compare" ? [leaf.value] : []
      return "column" in leaf && values.some((value) => this.isForeign(leaf.column, value))
    })
  }

  /** Whether a json or uuid column may hold a value in another spelling than ours, which an update must then keep. */
  keepsSpelling({ index, kind }: Column): boolean {
    if (this.facts === undefined || !this.storesAsWeDo) return false
    const column = this.facts.columns[index]
    return kind === "json" || (kind === "uuid" && column?.type.base !== "uuid" && !isExact(column))
  }

  /** For a list that is long beside its table, the planner prefers a scan, which locks every row. */
  indexHint(where: Condition): string | undefined {
    const ledBy = (part: Condition): ReadonlyArray<string> =>
      "column" in part ? (this.facts?.columns[part.column.index]?.leads ?? []) : []
    if (!conjuncts(where).some((part) => isList(part) && leaves(part).some((leaf) => ledBy(leaf).length > 0)))
      return undefined
    return `FORCE INDEX (${Array.from(new Set(leaves(where).flatMap(ledBy))).join(", ")})`
  }
}

class TableWriter extends Writer {
  private readonly known: KnownTable
  private readonly others: ReadonlyArray<KnownTable>

  constructor(known: KnownTable, table: Description, others: ReadonlyArray<KnownTable>, root?: Writer) {
    super(known.syntax, table, root)
    this.known = known
    this.others = others
  }

  protected override locked(where: Condition): string {
    const hint = this.known.indexHint(where)
    return hint === undefined ? this.names.table : `${this.names.table} ${hint}`
  }

  /**
   * Fails holding the exclusive lock of a duplicate. With a shared one, two that go on to update it would deadlock.
   * With several rows it updates them, and fails only at a duplicate that is not the one to update.
   * The subquery gives two rows, so it fails once the row is locked, and before any trigger takes this for an update.
   */
  protected override onConflict(...standard: Parameters<Writer["onConflict"]>): string {
    if (this.syntax.returning) return super.onConflict(...standard)
    const column = `${this.names.qualifier}.${this.name(this.table.key.columns[0]!)}`
    const failing = `(SELECT ${column} UNION ALL SELECT ${column})`
    const [{ target, update, where }, rows] = standard
    if (rows.length === 1) return `ON DUPLICATE KEY UPDATE ${column} = ${failing}`
    // The duplicate may be in any index. The tests come first, because an assignment sees those before it.
    const { sets, tests } = this.overwrite(rows, update!, undefined)
    const same = target.columns.map((part) => `${this.name(part)} = ${this.proposed(part)}`)
    if (where) same.push(this.condition(where))
    const guard = `${column} = IF(${[...same, ...tests].join(" AND ")}, ${column}, ${failing})`
    return `ON DUPLICATE KEY UPDATE ${[guard, ...sets].join(", ")}`
  }

  protected override proposed(column: Column): string {
    return `VALUES(${this.name(column)})`
  }

  /** No stored text equals one that the column cannot hold, but it does sort before or after it. */
  protected override condition(where: Condition): string {
    if (where._tag === "In")
      return super.condition({
        ...where,
        values: where.values.filter((value) => !this.known.isForeign(where.column, value))
      })
    if (where._tag !== "Compare" || !this.known.isForeign(where.column, where.value)) return super.condition(where)
    const { column, is, value } = where
    return is === "="
      ? "1 = 0"
      : `${widened(this.name(column), this.collation(column))} ${is} ${this.bind(value, column)}`
  }

  protected override collation(column: Column): string | undefined {
    return this.known.facts?.columns[column.index]?.collation
  }

  protected override nested(table: Description): Writer {
    return new TableWriter(this.others.find((other) => other.table === table) ?? this.known, table, [], this)
  }
}
