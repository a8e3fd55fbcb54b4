import { comparesMilliseconds, type Condition, type InSubquery } from "../../backend/Condition.ts"
import { lacks } from "../../backend/features.ts"
import { lastSeenAs } from "../../backend/milliseconds.ts"
import type { Aggregate, Change, Count, Delete, Insert, Select, Sort, Update } from "../../backend/Operation.ts"
import { conjuncts, sortsAfter } from "../../backend/predicates.ts"
import { unqualifiedName, type Column, type Description, pathOf, type Row, type Value } from "../../table/Column.ts"
import type { Operand, Syntax, TableOperation } from "../Engine.ts"
import { aggregateText } from "./aggregate.ts"
import { indexDefinition } from "./constants.ts"

/** A table's names, quoted once. */
export interface Names {
  readonly table: string
  /** The table without its schema, to qualify a column. */
  readonly qualifier: string
  readonly columns: ReadonlyArray<string>
  readonly selectList: string
  readonly inserted: ReadonlyArray<Column>
}

const cache = new WeakMap<Syntax, WeakMap<Description, Names>>()

export const namesOf = (syntax: Syntax, table: Description): Names => {
  const known = cache.get(syntax)?.get(table)
  if (known !== undefined) return known
  const path = pathOf(table.name).map(syntax.quote)
  const columns = table.columns.map((column) => syntax.quote(column.name))
  const selectList = table.columns.map((column) => syntax.select(columns[column.index]!, column)).join(", ")
  const names = {
    table: path.join("."),
    qualifier: path.at(-1)!,
    columns,
    selectList,
    inserted: table.columns.filter((column) => !column.generated)
  }
  cache.set(syntax, (cache.get(syntax) ?? new WeakMap()).set(table, names))
  return names
}

/** Whether many rows are inserted as one list for each column. An array, or a box, cannot be an element of a list. */
export const insertsLists = (syntax: Syntax, { columns }: Description): boolean =>
  syntax.fromLists !== undefined &&
  columns.every(({ element, format }) => element === undefined && format === undefined)

/** Whether an update has to compare a time with its new value, to keep the microseconds that the model does not see. */
export const keepsTimeByRange = (syntax: Syntax, { kind, milliseconds }: Column): boolean =>
  milliseconds === true && kind === "timestamp" && !syntax.assignsTimes

/** A planner weighs combinations of the conditions that must all hold. With many more it takes seconds, or gives up. */
export const maxPlanned = 100

/** The name of a derived table, which must not hide one of the user's. */
const listed = "effect_transact_listed"

/**
 * Writes the text of one statement and collects its parameters. An engine may extend it for what it knows of a table.
 * No value ever becomes part of the text. A limit does:
 * it is a checked integer, and not every engine has a way to bind one that works both prepared and unprepared.
 */
export class Writer {
  readonly params: Array<unknown>
  /** The column that each parameter belongs to. */
  readonly owners: Array<Column | undefined>
  protected readonly syntax: Syntax
  protected readonly table: Description
  protected readonly names: Names
  /** For a subquery, the writer of the whole statement. */
  private readonly root: Writer | undefined
  private writes = false

  constructor(syntax: Syntax, table: Description, root?: Writer, qualifier?: string) {
    this.syntax = syntax
    this.table = table
    this.root = root
    this.params = root?.params ?? []
    this.owners = root?.owners ?? []
    this.names = qualifier ? { ...namesOf(syntax, table), qualifier } : namesOf(syntax, table)
  }

  write(operation: TableOperation): string {
    switch (operation._tag) {
      case "Select":
        return this.select(operation)
      case "Count":
        return this.count(operation)
      case "Aggregate":
        return this.aggregate(operation)
      case "Insert":
        return this.insert(operation)
      case "Update":
        return this.update(operation)
      case "Delete":
        return this.delete(operation)
    }
  }

  private select({ after, limit, lock, offset, orderBy, where }: Select): string {
    let text = `SELECT ${this.names.selectList} FROM ${lock && limit === undefined ? this.locked(where) : this.names.table} WHERE ${this.condition(where)}`
    if (after !== undefined) text += ` AND ${this.after(orderBy, after)}`
    // Qualified, or the name would mean the column of the result, which may be a cast of the real one.
    const order = (sort: Sort): string =>
      this.syntax.orderBy(this.sortable(this.compared(sort.column, `${this.names.qualifier}.`), sort.column), sort)
    if (orderBy.length > 0) text += ` ORDER BY ${orderBy.map(order).join(", ")}`
    // Some engines take an offset only after a limit.
    if (offset) text += ` LIMIT ${limit ?? Number.MAX_SAFE_INTEGER} OFFSET ${offset}`
    else if (limit !== undefined) text += ` LIMIT ${limit}`
    return lock === undefined ? text : `${text} ${this.syntax.lockClause(lock)}`
  }

  private count({ limit, where }: Count): string {
    const rows = `FROM ${this.names.table} WHERE ${this.condition(where)}`
    return limit === undefined
      ? `SELECT count(*) ${rows}`
      : `SELECT count(*) FROM (SELECT 1 ${rows} LIMIT ${limit}) AS found`
  }

  private aggregate(operation: Aggregate): string {
    const rows = `FROM ${this.names.table} WHERE ${this.condition(operation.where)}`
    return aggregateText(this.syntax, operation, this.names.qualifier, rows)
  }

  private insert({ omitted, onConflict, returning, rows }: Omit<Insert, "_tag" | "table">): string {
    // In an upsert, "excluded" means the proposed row, so a table of that name needs another.
    const alias =
      this.syntax.returning && onConflict?.update && unqualifiedName(this.table).toLowerCase() === "excluded"
        ? "existing"
        : undefined
    let text = `INSERT INTO ${this.names.table}${alias ? ` AS ${alias}` : ""} ${this.source(rows, omitted)}`
    if (onConflict !== undefined) text += ` ${this.onConflict(onConflict, rows, alias)}`
    return returning ? `${text} RETURNING ${this.insertedList(omitted)}` : text
  }

  private update({ changes, returning, where }: Update): string {
    this.writes = true
    const set = ({ add, column, value }: Change): string =>
      `${this.name(column)} = ${add ? `${this.name(column)} + ${this.value(value, column)}` : this.assigned(this.name(column), column, value, () => this.value(value, column))}`
    return this.returning(
      `UPDATE ${this.locked(where)} SET ${changes.map(set).join(", ")} WHERE ${this.condition(where)}`,
      returning
    )
  }

  private delete({ where }: Delete): string {
    this.writes = true
    return `DELETE FROM ${this.names.table} WHERE ${this.condition(where)}`
  }

  /** The table, in a statement that locks the rows it reads. */
  protected locked(_where: Condition): string {
    return this.names.table
  }

  protected onConflict(
    { target, update, where }: NonNullable<Insert["onConflict"]>,
    rows: ReadonlyArray<Row>,
    alias?: string
  ): string {
    const start = `ON CONFLICT ${indexDefinition(this.syntax, this.table, target)} DO`
    if (update === undefined) return `${start} NOTHING`
    const { sets, tests } = this.overwrite(rows, update, where, alias)
    // Something must be set, or the row would not be returned.
    const unchanged = this.name(target.columns[0]!)
    const text = `${start} UPDATE SET ${sets.join(", ") || `${unchanged} = ${alias ?? this.names.qualifier}.${unchanged}`}`
    return tests.length === 0 ? text : `${text} WHERE ${tests.join(" AND ")}`
  }

  /** In an upsert, the value that would have been inserted. */
  protected proposed(column: Column): string {
    return `excluded.${this.name(column)}`
  }

  protected collation(_column: Column): string | undefined {
    return undefined
  }

  /** The writer for a subquery of this statement. */
  protected nested(table: Description): Writer {
    return new Writer(this.syntax, table, this)
  }

  private source(rows: ReadonlyArray<Row>, omitted: Insert["omitted"]): string {
    const { table } = this.names
    const inserted = omitted ? this.names.inserted.filter((column) => !omitted.includes(column)) : this.names.inserted
    if (inserted.length === 0) {
      const { defaultValues, returning } = this.syntax
      return (
        defaultValues ?? (returning ? "DEFAULT VALUES" : `(${this.name(this.table.key.columns[0]!)}) VALUES (DEFAULT)`)
      )
    }
    if (rows.length > 1 && insertsLists(this.syntax, this.table)) {
      const lists = inserted.map((column) => ({
        column: this.name(column),
        params: rows.map((row) => this.param(row[column.index]!, column)),
        add: (param: unknown) => this.bind(param, column)
      }))
      return `(${this.list(inserted)}) ${this.syntax.fromLists!(table, lists)}`
    }
    const tuple = (row: Row): string =>
      `(${inserted.map((column) => this.value(row[column.index]!, column)).join(", ")})`
    return `(${this.list(inserted)}) VALUES ${rows.map(tuple).join(", ")}`
  }

  /** Writing back what was read must leave alone whatever the model cannot see. */
  private assigned(stored: string, column: Column, value: Value, given: () => string): string {
    if (!keepsTimeByRange(this.syntax, column)) {
      const text = given()
      return this.syntax.assigned?.(stored, text, column) ?? text
    }
    const bound = (value: Value): string => this.sortable(this.value(value, column), column)
    const within = `${this.sortable(stored, column)} BETWEEN ${bound(value)} AND ${bound(lastSeenAs(column, value))}`
    return `CASE WHEN ${within} THEN ${stored} ELSE ${given()} END`
  }

  /** What an upsert assigns to a stored row, and the tests that the row must pass. */
  protected overwrite(
    rows: ReadonlyArray<Row>,
    columns: ReadonlyArray<Column>,
    where: Condition | undefined,
    table = this.names.qualifier
  ): { readonly sets: ReadonlyArray<string>; readonly tests: ReadonlyArray<string> } {
    const stored = (column: Column): string => `${table}.${this.name(column)}`
    const sets = columns.map((column) => {
      const name = this.name(column)
      const [old, given] = [stored(column), this.proposed(column)]
      if (rows.length > 1 && keepsTimeByRange(this.syntax, column))
        return `${name} = CASE WHEN ${this.syntax.milliseconds!.of(old, column)} = ${given} THEN ${old} ELSE ${given} END`
      return `${name} = ${this.assigned(old, column, rows[0]![column.index] ?? null, () => given)}`
    })
    const { version } = this.table
    if (version) sets.push(`${this.name(version)} = ${stored(version)} + 1`)
    const tests = version ? [`${stored(version)} = ${this.proposed(version)}`] : []
    if (where) tests.push(new Writer(this.syntax, this.table, this, table).condition(where))
    return { sets, tests }
  }

  private insertedList(omitted: ReadonlyArray<Column> | undefined): string {
    const { select, selectDefault = select } = this.syntax
    const isFilled = (column: Column): boolean =>
      column.kind === "timestamp" && (column.generated || omitted?.includes(column) === true)
    if (!this.table.columns.some(isFilled)) return this.names.selectList
    return this.table.columns
      .map((column) => (isFilled(column) ? selectDefault : select)(this.name(column), column))
      .join(", ")
  }

  private returning(text: string, wanted: boolean): string {
    return wanted ? `${text} RETURNING ${this.names.selectList}` : text
  }

  private after(orderBy: ReadonlyArray<Sort>, values: Row): string {
    const spelt = this.condition(sortsAfter(orderBy, values))
    const { descending } = orderBy[0]!
    const plain = orderBy.length > 1 && orderBy.every((sort) => sort.descending === descending && !sort.column.nullable)
    if (!plain || !this.syntax.comparesRows) return spelt
    // Only with this can an index start in the middle of a long run of ties.
    const bounds = orderBy.map(({ column }, at) => this.value(values[at]!, column))
    return `${spelt} AND (${orderBy.map((sort) => this.compared(sort.column)).join(", ")}) ${descending ? "<" : ">"} (${bounds.join(", ")})`
  }

  protected condition(where: Condition): string {
    switch (where._tag) {
      case "And": {
        const all = conjuncts(where)
        return all.length > maxPlanned ? this.unplanned(all) : this.connect(true, where.parts)
      }
      case "Or":
        return (
          (where.milliseconds && this.inMilliseconds(where.milliseconds.column, where.milliseconds.values)) ??
          this.connect(false, where.parts)
        )
      case "Not":
        if (where.part._tag === "InSubquery") return this.subquery(where.part, true)
        // Not `NOT (...)`, under which a comparison with NULL would stay unknown.
        return where.part._tag === "IsNull"
          ? `${this.compared(where.part.column)} IS NOT NULL`
          : `(${this.condition(where.part)}) IS NOT TRUE`
      case "IsNull":
        return `${this.compared(where.column)} IS NULL`
      case "Compare": {
        const { column, is, value } = where
        if (where.lowered) return `lower(${this.name(column)}) = lower(${this.value(value, column)})`
        const side = (expression: string): string => (is === "=" ? expression : this.sortable(expression, column))
        return `${side(this.compared(column))} ${is} ${side(this.value(value, column))}`
      }
      case "In":
        return this.inList(this.compared(where.column), where.column, where.values)
      case "TextSearch": {
        const { textSearch } = this.syntax
        if (textSearch === undefined)
          throw lacks({ name: "this dialect" }, this.table, "text search", where.column.field)
        return textSearch(
          this.name(where.column),
          where,
          (text) => this.bind(text, undefined),
          this.collation(where.column)
        )
      }
      case "InSubquery":
        return this.subquery(where, false)
    }
  }

  private subquery(subquery: InSubquery, negated: boolean): string {
    const { column, selected, table, where } = subquery
    const { milliseconds, subqueries } = this.syntax
    if (subqueries === undefined) throw lacks({ name: "this dialect" }, this.table, "subqueries", column.field)
    const root = this.root ?? this
    const inner = root.nested(table)
    const cut = comparesMilliseconds(subquery) ? milliseconds?.of : undefined
    const [left, right] = subqueries
      .comparable(this.operand(column), inner.operand(selected))
      .map((side) => cut?.(side, { ...column, format: undefined }) ?? side)
    const rows = `FROM ${inner.names.table} WHERE ${inner.condition(where)}`
    if (negated && subqueries.prefersNotExists)
      return `NOT EXISTS (SELECT 1 FROM (SELECT ${right} AS v ${rows}) AS ${listed} WHERE ${listed}.v = ${left})`
    const copies = root.writes && subqueries.copiesWrittenTable && inner.names.qualifier === root.names.qualifier
    // DISTINCT keeps the planner from merging the copy back into the statement.
    const values = copies
      ? `SELECT v FROM (SELECT DISTINCT ${right} AS v ${rows}) AS ${listed}`
      : `SELECT ${right} ${rows}`
    return negated ? `(${left} IN (${values})) IS NOT TRUE` : `${left} IN (${values})`
  }

  private operand(column: Column): Operand {
    const expression = `${this.names.qualifier}.${this.names.columns[column.index]!}`
    return { expression, column, collation: this.collation(column) }
  }

  /** How many parameters a list may take. Half is kept for the conditions that are still to come. */
  private room(): number {
    return this.syntax.maxParameters / 2 - this.params.length
  }

  private inList(expression: string, column: Column, values: ReadonlyArray<Value>): string {
    if (values.length === 0) return "1 = 0"
    const params = values.map((value) => this.syntax.bind(value!, column, this.table))
    return this.syntax.inList(expression, column, params, (param) => this.bind(param, undefined), this.room())
  }

  /** Only for a list that is too long for a range each. Its bounds are left for an index to use. */
  private inMilliseconds(column: Column, values: ReadonlyArray<Value>): string | undefined {
    const { milliseconds } = this.syntax
    if (milliseconds === undefined || values.length <= Math.min(milliseconds.maxRanges, this.room() / 2))
      return undefined
    const first = values.reduce((a, b) => (a! < b! ? a : b))
    const last = lastSeenAs(
      column,
      values.reduce((a, b) => (a! > b! ? a : b))
    )
    const bounds = this.connect(true, [
      { _tag: "Compare", column, is: ">=", value: first },
      { _tag: "Compare", column, is: "<=", value: last }
    ])
    return `(${bounds} AND ${this.inList(milliseconds.of(this.name(column), column), column, values)})`
  }

  /** Leaves the planner one condition of each kind for each column, to choose an index by. It cannot see into the rest. */
  private unplanned(parts: ReadonlyArray<Condition>): string {
    const kind = (part: Condition): string =>
      "column" in part ? `${part.column.index} ${part._tag === "Compare" ? part.is : part._tag}` : part._tag
    const groups = Array.from(Map.groupBy(parts, kind).values())
    const shown = this.connect(
      true,
      groups.map((group) => group[0]!)
    )
    return `(${shown} AND (${this.connect(
      true,
      groups.flatMap((group) => group.slice(1))
    )}) IS TRUE)`
  }

  /** Halves the list, because an engine may limit the depth of an expression, and a flat chain is as deep as long. */
  private connect(all: boolean, parts: ReadonlyArray<Condition>): string {
    if (parts.length <= 1) return parts.length === 1 ? this.condition(parts[0]!) : all ? "1 = 1" : "1 = 0"
    const half = parts.length >> 1
    return `(${this.connect(all, parts.slice(0, half))} ${all ? "AND" : "OR"} ${this.connect(all, parts.slice(half))})`
  }

  private sortable(expression: string, column: Column): string {
    return this.syntax.sortable?.(expression, column) ?? expression
  }

  private compared(column: Column, prefix = ""): string {
    const name = prefix + this.name(column)
    return this.syntax.compared?.(name, column) ?? name
  }

  /** Qualified in a subquery, where a column that its table lacks would be taken from the table around it. */
  protected name(column: Column): string {
    const name = this.names.columns[column.index]!
    return this.root === undefined ? name : `${this.names.qualifier}.${name}`
  }

  private list(columns: ReadonlyArray<Column>): string {
    return columns.map((column) => this.name(column)).join(", ")
  }

  private param(value: Value, column: Column): unknown {
    return value === null ? null : this.syntax.bind(value, column, this.table)
  }

  private value(value: Value, column: Column): string {
    return this.bind(this.param(value, column), column)
  }

  protected bind(param: unknown, column: Column | undefined): string {
    this.owners.push(column)
    return this.syntax.placeholder(this.params.push(param), column)
  }
}
