/** What serializable transactions have read from one table, arranged so that a write finds only those it concerns. */
import type { Condition } from "../../backend/Condition.ts"
import { identityOf, type Test, type Tuple, valuesOf } from "../../backend/values.ts"
import type { Column, Value } from "../../table/Column.ts"
import type { Txn } from "./Txn.ts"

export interface Read {
  /** Passes the rows that it looked for. */
  readonly test: Test
  /** The check of a reference reads with a later one than its transaction has. */
  readonly snapshot: number
  /** As in `Access`. */
  readonly via: number
}

/** By the identity of some values, the reads in which each transaction asked for them. */
type Readers = Map<string, Map<Txn, Array<Read>>>

type Equalities = ReadonlyArray<{ readonly column: Column; readonly value: Value }>

/** A row that matches `where` satisfies one of these. No equalities at all are satisfied by any row. */
const alternatives = (where: Condition): ReadonlyArray<Equalities> => {
  switch (where._tag) {
    case "Compare":
      return [where.is === "=" ? [where] : []]
    case "In":
      return where.values.map((value) => [{ column: where.column, value }])
    case "Or":
      return where.parts.flatMap(alternatives)
    case "And": {
      const parts = where.parts.map(alternatives)
      const common = parts.flatMap((part) => (part.length === 1 ? part[0]! : []))
      // Only the longest list is used, because their product could be huge.
      const [longest = [[]]] = parts.filter((part) => part.length !== 1).sort((a, b) => b.length - a.length)
      return longest.map((equalities) => [...common, ...equalities])
    }
    default:
      return [[]]
  }
}

const record = (readers: Readers, id: string, txn: Txn, read: Read): void => {
  const others = readers.get(id) ?? new Map<Txn, Array<Read>>()
  const reads = others.get(txn)
  if (reads !== undefined) {
    const last = reads.at(-1)
    if (last?.test !== read.test || last.snapshot !== read.snapshot) reads.push(read)
    return
  }
  readers.set(id, others.set(txn, [read]))
  txn.reads.push(() => {
    others.delete(txn)
    if (others.size === 0) readers.delete(id)
  })
}

export class ReadIndex {
  private readonly byKey: Readers = new Map()
  /** One for each list of columns that a condition has fixed. */
  private readonly byColumns = new Map<string, { readonly columns: ReadonlyArray<Column>; readonly readers: Readers }>()

  addKey(txn: Txn, key: string, read: Read): void {
    record(this.byKey, key, txn, read)
  }

  /** `read.test` passes no row that `where` does not match. */
  addCondition(txn: Txn, where: Condition, read: Read): void {
    for (const equalities of alternatives(where)) {
      const columns = equalities.map(({ column }) => column)
      const values = equalities.map(({ value }) => value)
      const name = columns.map(({ kind, name }) => `${kind} ${name}`).join("\0")
      const entry = this.byColumns.get(name) ?? { columns, readers: new Map() }
      this.byColumns.set(name, entry)
      record(entry.readers, identityOf(columns, values), txn, read)
    }
  }

  /** Those others with a read that looked for `tuple`, which has this key, and that `counts`. One may come twice. */
  *readersOf(writer: Txn, key: string, tuple: Tuple, counts: (read: Read) => boolean): Generator<Txn, void> {
    const concerns = (read: Read): boolean => read.test(tuple) && counts(read)
    for (const [txn, reads] of this.byKey.get(key) ?? []) if (txn !== writer && reads.some(concerns)) yield txn
    for (const { columns, readers } of this.byColumns.values()) {
      const values = valuesOf(tuple, columns)
      if (readers.size === 0 || values.includes(null)) continue
      for (const [txn, reads] of readers.get(identityOf(columns, values)) ?? [])
        if (txn !== writer && reads.some(concerns)) yield txn
    }
  }
}
