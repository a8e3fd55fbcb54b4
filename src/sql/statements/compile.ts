/** From an operation to its text and parameters. The text of the commonest shapes is written only once. */
import { lastSeenAs } from "../../backend/milliseconds.ts"
import type { Condition, Insert, Select, Update } from "../../backend/Operation.ts"
import type { Column, Description, Value } from "../../table/Column.ts"
import type { Syntax, TableOperation } from "../Engine.ts"
import { insertsLists, keepsTimeByRange, maxPlanned, type Names, namesOf, Writer } from "./Writer.ts"

export interface Compiled {
  readonly text: string
  readonly params: ReadonlyArray<unknown>
  /** The column that each parameter belongs to. */
  readonly owners: ReadonlyArray<Column | undefined>
}

/** The operations that start alike. Each choice that changes the text leads one level further. */
class Shape {
  readonly next = new Map<string | number, Shape>()
  written: Omit<Compiled, "params"> | undefined
}

/** Callers choose the fields of a filter or a patch, so there is no natural limit. */
const maxShapes = 8192

/** The text for a longer list, or for more rows, is seldom used again, and costs little beside its values. */
const maxItems = 64

/** The texts of one table. It finds an operation's shape, and collects its parameters in the order that `Writer` would. */
export class TextCache {
  readonly syntax: Syntax
  private readonly table: Description
  private readonly names: Names
  private readonly writer: () => Writer
  private root = new Shape()
  private size = 0
  // Where the walk over the present operation has got to.
  private shape = this.root
  private params: Array<unknown> = []
  private conditions = 0

  constructor(syntax: Syntax, table: Description, writer = (): Writer => new Writer(syntax, table)) {
    this.syntax = syntax
    this.table = table
    this.names = namesOf(syntax, table)
    this.writer = writer
  }

  compile(operation: TableOperation): Compiled {
    if (this.size > maxShapes) {
      this.root = new Shape()
      this.size = 0
    }
    this.shape = this.root
    this.conditions = 0
    const params: Array<unknown> = []
    this.params = params
    const shape = this.walk(operation) ? this.shape : undefined
    // The cache must not keep the caller's values alive.
    this.params = none
    if (shape?.written !== undefined) return { text: shape.written.text, params, owners: shape.written.owners }
    const writer = this.writer()
    const text = writer.write(operation)
    if (shape !== undefined) shape.written = { text, owners: writer.owners }
    return { text, params: writer.params, owners: writer.owners }
  }

  /** False for an operation that is written afresh each time. */
  private walk(operation: TableOperation): boolean {
    this.choose(operation._tag)
    switch (operation._tag) {
      case "Select":
        return this.select(operation)
      case "Insert":
        return this.insert(operation)
      case "Update":
        return this.update(operation)
      case "Delete":
        return this.condition(operation.where)
      default:
        return false
    }
  }

  private select({ after, limit, lock, offset, orderBy, where }: Select): boolean {
    if (after || offset || !this.condition(where)) return false
    for (let at = 0; at < orderBy.length; at++) {
      const { column, descending } = orderBy[at]!
      if (!this.use(descending ? "descending" : "ascending", column)) return false
    }
    if (limit !== undefined) this.choose(limit)
    if (lock !== undefined) {
      this.choose(lock.mode)
      this.choose(lock.ifLocked)
    }
    return true
  }

  private insert({ omitted, onConflict, returning, rows }: Insert): boolean {
    if (onConflict !== undefined || rows.length > maxItems) return false
    if (returning) this.choose("returning")
    let columns = this.names.inserted
    if (omitted !== undefined) {
      for (const column of omitted) this.use("omitted", column)
      columns = columns.filter((column) => !omitted.includes(column))
    }
    const { fromLists } = this.syntax
    if (fromLists && rows.length > 1 && columns.length > 0 && insertsLists(this.syntax, this.table)) {
      const lists = columns.map((column) => ({
        column: this.names.columns[column.index]!,
        params: rows.map((row) => this.param(column, row[column.index]!)),
        add: this.add
      }))
      this.choose(fromLists(this.names.table, lists))
      return true
    }
    this.choose(rows.length)
    for (const row of rows) for (const column of columns) this.bind(column, row[column.index]!)
    return true
  }

  private update({ changes, returning, where }: Update): boolean {
    if (returning) this.choose("returning")
    for (const { add, column, value } of changes) {
      if (!this.use(add ? "add" : "set", column)) return false
      if (keepsTimeByRange(this.syntax, column)) {
        this.bind(column, value)
        this.bind(column, lastSeenAs(column, value))
      }
      this.bind(column, value)
    }
    return this.condition(where)
  }

  private condition(where: Condition): boolean {
    if (where._tag === "And") {
      for (const part of where.parts) if (!this.condition(part)) return false
      return true
    }
    // `Writer` puts so many conditions in another order.
    if (++this.conditions > maxPlanned) return false
    switch (where._tag) {
      case "Compare":
        if (where.lowered || !this.use(where.is, where.column)) return false
        this.bind(where.column, where.value)
        return true
      case "IsNull":
        return this.use("null", where.column)
      case "In":
        return this.use("in", where.column) && this.list(where.column, where.values)
      default:
        return false
    }
  }

  /** Only the syntax knows what the text of a list depends on, so that text is the choice. */
  private list(column: Column, values: ReadonlyArray<Value>): boolean {
    if (values.length === 0 || values.length > maxItems) return false
    const params = values.map((value) => this.param(column, value))
    const room = this.syntax.maxParameters / 2 - this.params.length
    this.choose(this.syntax.inList(this.names.columns[column.index]!, column, params, this.add, room))
    return true
  }

  /** False for an altered copy of a column, which may be written in another way. */
  private use(how: string, column: Column): boolean {
    this.choose(how)
    this.choose(column.index)
    return column === this.table.columns[column.index]
  }

  private choose(choice: string | number): void {
    let next = this.shape.next.get(choice)
    if (next === undefined) {
      next = new Shape()
      this.shape.next.set(choice, next)
      this.size++
    }
    this.shape = next
  }

  private param(column: Column, value: Value): unknown {
    return value === null ? null : this.syntax.bind(value, column, this.table)
  }

  private bind(column: Column, value: Value): void {
    this.params.push(this.param(column, value))
  }

  private readonly add = (param: unknown): string => {
    this.params.push(param)
    return "?"
  }
}

const none: Array<unknown> = []

const caches = new WeakMap<Syntax, WeakMap<Description, TextCache>>()

/** A table is nearly always used with one syntax, which saves a lookup. */
const lastUsed = new WeakMap<Description, TextCache>()

const cacheOf = (syntax: Syntax, table: Description): TextCache => {
  const last = lastUsed.get(table)
  if (last?.syntax === syntax) return last
  const byTable = caches.get(syntax) ?? new WeakMap<Description, TextCache>()
  const cache = byTable.get(table) ?? new TextCache(syntax, table)
  caches.set(syntax, byTable.set(table, cache))
  lastUsed.set(table, cache)
  return cache
}

export const compile = (syntax: Syntax, operation: TableOperation): Compiled =>
  cacheOf(syntax, operation.table).compile(operation)
