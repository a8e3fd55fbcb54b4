/** From an operation to its text and parameters. The text of the commonest shapes is written only once. */
import { lastSeenAs } from "../../backend/milliseconds.ts"
import type { Delete, Insert, Predicate, Read, Update } from "../../backend/Operation.ts"
import type { Column, Description, Value } from "../../table/Column.ts"
import type { Dialect } from "../Dialect.ts"
import { maxPlanned, type Names, namesOf, Writer } from "./Writer.ts"

export type TableOperation = Read | Insert | Update | Delete

export interface Compiled {
  readonly text: string
  readonly params: ReadonlyArray<unknown>
  /** The column that each parameter belongs to. */
  readonly owners: ReadonlyArray<Column | undefined>
}

/** The operations that start alike. Each choice that changes the text leads one level further. */
interface Shape {
  readonly next: Array<Shape | undefined>
  written: Omit<Compiled, "params"> | undefined
}

const newShape = (): Shape => ({ next: [], written: undefined })

const known = new WeakMap<Names, { readonly root: Shape; size: number }>()

/** Callers choose the fields of a filter or a patch, so there is no natural limit. */
const maxShapes = 4096

/** Finds an operation's shape, and collects its parameters in the order that `Writer` would. */
class Walk {
  shape: Shape
  readonly params: Array<unknown> = []
  private conditions = 0
  private readonly dialect: Dialect
  private readonly table: Description
  private readonly names: Names
  private readonly shapes: { size: number }

  constructor(dialect: Dialect, table: Description) {
    this.dialect = dialect
    this.table = table
    this.names = namesOf(dialect, table)
    let shapes = known.get(this.names)
    if (shapes === undefined || shapes.size > maxShapes) known.set(this.names, (shapes = { root: newShape(), size: 0 }))
    this.shapes = shapes
    this.shape = shapes.root
  }

  /** False for an operation that is written afresh each time. */
  operation(operation: TableOperation): boolean {
    switch (operation._tag) {
      case "Select": {
        const { after, limit, lock, offset, orderBy, where } = operation
        return !after && !offset && limit === undefined && !lock && orderBy.length === 0 && this.equalities(where, 0)
      }
      case "Delete":
        return this.equalities(operation.where, 1)
      case "Update":
        this.choose(operation.returning ? 2 : 3)
        for (const { add, column, value } of operation.changes) {
          if (column.milliseconds && column.kind === "timestamp" && !this.dialect.assignsTimes) {
            this.bind(column, value)
            this.bind(column, lastSeenAs(column, value))
          }
          this.value(column, value, add ? 1 : 2)
        }
        return this.equalities(operation.where, 0)
      case "Insert":
        if (operation.rows.length !== 1 || operation.onConflict !== undefined || operation.omitted) return false
        this.choose(operation.returning ? 4 : 5)
        for (const column of this.names.inserted) this.bind(column, operation.rows[0]![column.index]!)
        return true
      case "Count":
      case "Aggregate":
        return false
    }
  }

  private equalities(where: Predicate, choice?: number): boolean {
    if (choice !== undefined) this.choose(choice)
    if (where._tag === "And") return where.parts.every((part) => this.equalities(part))
    if (where._tag !== "Compare" || where.is !== "=" || where.lowered) return false
    // `Writer` puts so many conditions in another order.
    if (++this.conditions > maxPlanned) return false
    this.value(where.column, where.value, 1)
    return true
  }

  private value(column: Column, value: Value, use: 1 | 2): void {
    this.choose(2 * column.index + use)
    this.bind(column, value)
  }

  private bind(column: Column, value: Value): void {
    this.params.push(value === null ? null : this.dialect.bind(value, column, this.table))
  }

  private choose(choice: number): void {
    this.shape = this.shape.next[choice] ??= (this.shapes.size++, newShape())
  }
}

export const compile = (dialect: Dialect, operation: TableOperation): Compiled => {
  const walk = new Walk(dialect, operation.table)
  const usual = walk.operation(operation)
  const { written } = walk.shape
  if (usual && written !== undefined) return { text: written.text, params: walk.params, owners: written.owners }
  const writer = new Writer(dialect, operation.table)
  const text = write(writer, operation)
  if (usual) walk.shape.written = { text, owners: writer.owners }
  return { text, params: writer.params, owners: writer.owners }
}

const write = (writer: Writer, operation: TableOperation): string => {
  switch (operation._tag) {
    case "Select":
      return writer.select(operation)
    case "Count":
      return writer.count(operation)
    case "Aggregate":
      return writer.aggregate(operation)
    case "Insert":
      return writer.insert(operation)
    case "Update":
      return writer.update(operation)
    case "Delete":
      return writer.delete(operation)
  }
}
