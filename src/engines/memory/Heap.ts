import { lower } from "../../backend/letterCase.ts"
import { compareAll, identityOf, toTest, type Tuple, valuesOf } from "../../backend/values.ts"
import { type Column, type Description, foldsCase, type Index, type Predicate, type Row } from "../../table/Column.ts"
import { type Incoming, isPlainIndex } from "../../table/references.ts"
import { ReadIndex } from "./ReadIndex.ts"
import { SortedList } from "./SortedList.ts"
import type { Lockable, Txn, Version } from "./Txn.ts"

/** All versions of the row with one key, oldest first. */
export interface Slot extends Lockable {
  readonly id: string
  readonly versions: Array<Version>
  entries: Array<Entry>
  firstWaiter?: FirstWaiter | undefined
}

/** Who is next to lock a version of a row. It stands for PostgreSQL's tuple lock. */
export interface FirstWaiter {
  readonly txn: Txn
  readonly strength: number
  version: Version
}

/** A row, in one of its versions. */
export interface Found {
  readonly slot: Slot
  readonly version: Version
  readonly tuple: Tuple
}

/** There is one for each distinct set of values that the versions of a slot have in an index. */
export interface Entry {
  readonly tree: Tree
  readonly values: Row
  readonly slot: Slot
}

export interface Tree {
  readonly index: Index
  readonly unique: boolean
  /** It serves a reference, for which PostgreSQL makes no index. */
  readonly implicit: boolean
  /** The index's columns, then the rest of the key's. */
  readonly columns: ReadonlyArray<Column>
  readonly entries: SortedList<Entry>
  /** A row's values for `columns`, or `undefined` if the index leaves the row out. */
  readonly valuesOf: (tuple: Tuple) => Row | undefined
}

export const isEntryOf = ({ tree, values }: Entry, tuple: Tuple | undefined): boolean => {
  const own = tuple && tree.valuesOf(tuple)
  return own !== undefined && compareAll(tree.columns, own, values) === 0
}

const indexed = (index: Index, columns: ReadonlyArray<Column>): Tree["valuesOf"] => {
  if (isPlainIndex(index)) return (tuple) => valuesOf(tuple, columns)
  const covers = index.where && toTest(index.where)
  const folds = (at: number): boolean => at < index.columns.length && foldsCase(index, index.columns[at]!)
  return (tuple) =>
    covers?.(tuple) === false
      ? undefined
      : valuesOf(tuple, columns).map((value, at) => (value !== null && folds(at) ? lower(value as string) : value))
}

/** One table's rows and indexes. */
export class Heap {
  readonly slots = new Map<string, Slot>()
  /** The key's comes first. */
  readonly trees: Array<Tree> = []
  readonly key: Index
  readonly incoming: Array<Incoming> = []
  readonly checks = new Map<string, Predicate>()
  readonly reads = new ReadIndex()
  /** The last number that each column was given. As in SQL, it is not rolled back. */
  readonly sequences = new Map<string, number>()

  constructor(table: Description) {
    this.key = table.key
  }

  /** Adds the indexes that no earlier declaration of the table had. */
  declare(table: Description): void {
    for (const { name, where } of table.checks ?? []) if (where !== undefined) this.checks.set(name, where)
    // In the order that PostgreSQL creates them, which is the order in which it looks for a duplicate.
    const unique = [
      table.key,
      ...table.unique.filter(isPlainIndex),
      ...table.unique.filter((index) => !isPlainIndex(index))
    ]
    for (const index of [...unique, ...table.indexes, ...table.references]) {
      if (this.trees.some((tree) => tree.index.name === index.name)) continue
      const columns = [
        ...index.columns,
        ...this.key.columns.filter(
          ({ name }) => index.ignoreCase || !index.columns.some((column) => column.name === name)
        )
      ]
      const tree: Tree = {
        index,
        columns,
        unique: unique.includes(index),
        implicit: table.references.some((reference) => reference === index),
        valuesOf: indexed(index, columns),
        entries: new SortedList((a, b) => compareAll(columns, a.values, b.values))
      }
      this.trees.push(tree)
      for (const slot of this.slots.values())
        slot.versions.forEach(({ tuple }) => tuple && this.enter(tree, slot, tuple))
    }
  }

  idOf(tuple: Tuple): string {
    return identityOf(this.key.columns, valuesOf(tuple, this.key.columns))
  }

  slot(id: string): Slot {
    const slot = this.slots.get(id) ?? { id, versions: [], entries: [], holders: [] }
    this.slots.set(id, slot)
    return slot
  }

  enter(tree: Tree, slot: Slot, tuple: Tuple): void {
    if (slot.entries.some((entry) => entry.tree === tree && isEntryOf(entry, tuple))) return
    const values = tree.valuesOf(tuple)
    if (values === undefined) return
    const entry: Entry = { tree, slot, values }
    slot.entries.push(entry)
    tree.entries.add(entry)
  }

  /** The entries that start with these values. */
  *lookup({ columns, entries }: Tree, values: Row): Generator<Entry, void> {
    for (const entry of entries.from((entry) => compareAll(columns, entry.values, values) < 0, false)) {
      if (compareAll(columns, entry.values, values) > 0) return
      yield entry
    }
  }

  /** Removes versions, and whatever only they needed. */
  drop(slot: Slot, start: number, count: number): void {
    slot.versions.splice(start, count)
    slot.entries = slot.entries.filter((entry) => {
      const needed = slot.versions.some(({ tuple }) => isEntryOf(entry, tuple))
      if (!needed) entry.tree.entries.remove(entry)
      return needed
    })
    if (slot.versions.length === 0 && this.slots.get(slot.id) === slot) this.slots.delete(slot.id)
  }

  /** Every snapshot sees `version` or a later one, so those before it can go, and so can it if it is a deletion. */
  prune(slot: Slot, version: Version): void {
    const count = slot.versions.indexOf(version) + (version.tuple === undefined ? 1 : 0)
    if (count > 0) this.drop(slot, 0, count)
  }
}
