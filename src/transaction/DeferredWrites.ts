import type { LastWrite } from "../backend/CommitWithWrites.ts"
import type { Condition } from "../backend/Condition.ts"
import type { OperationError, Result } from "../backend/Operation.ts"
import type { Value } from "../table/Column.ts"

/** A write that nobody waits for. */
export interface DeferredWrite extends LastWrite {
  /** Throws the write's own error, for a result that is not acceptable. */
  readonly check?: (result: Result) => void
  /** Turns an error into the one that the write's caller would have got. */
  readonly explain?: ((error: OperationError) => unknown) | undefined
}

/** An operation with many more rows could be split into several statements, and overtaken by the next. */
const maxRows = 1000
/** A batch is held several times over while it is encoded and its rows come back. */
const maxBytes = 2 ** 21

const sum = <A>(items: ReadonlyArray<A>, size: (item: A) => number): number =>
  items.reduce((total, item) => total + size(item), 0)

const valueSize = (value: Value): number =>
  typeof value === "string" || value instanceof Uint8Array ? value.length : 8

const filterSize = (where: Condition): number => {
  if ("parts" in where) return sum(where.parts, filterSize)
  if ("part" in where) return filterSize(where.part)
  if ("values" in where) return sum(where.values, valueSize)
  return "value" in where ? valueSize(where.value) : 0
}

/** Roughly, in bytes. */
const sizeOf = (operation: LastWrite["operation"]): number => {
  if (operation._tag === "Insert") return sum(operation.rows, (row) => sum(row, valueSize))
  const changes = operation._tag === "Update" ? operation.changes : []
  return filterSize(operation.where) + sum(changes, ({ value }) => valueSize(value))
}

/** The deferred writes of one frame that have not been sent. */
export class DeferredWrites {
  writes: Array<DeferredWrite> = []
  private rows = 0
  private bytes = 0

  get isEmpty(): boolean {
    return this.writes.length === 0
  }

  get isFull(): boolean {
    return this.rows >= maxRows || this.bytes >= maxBytes
  }

  add(write: DeferredWrite): void {
    this.writes.push(write)
    this.rows += write.operation._tag === "Insert" ? write.operation.rows.length : 1
    this.bytes += sizeOf(write.operation)
  }

  take(): ReadonlyArray<DeferredWrite> {
    const { writes } = this
    this.writes = []
    this.rows = 0
    this.bytes = 0
    return writes
  }
}
