import type { Condition } from "../../backend/Condition.ts"
import { type Change, type Insert, nextVersion } from "../../backend/Operation.ts"
import { applyChange, compareAll, newTuple, toTest, type Tuple, valuesOf } from "../../backend/values.ts"
import { Duplicate } from "../../errors/expected.ts"
import type { Column, Description, Index, Row, Value } from "../../table/Column.ts"
import { isPlainIndex } from "../../table/references.ts"
import { checkRow, duplicate } from "./constraints.ts"
import { generate, type Sources, stamps } from "./generate.ts"
import type { Found, Heap, Slot, Tree } from "./Heap.ts"
import { concurrentUpdate, lock, locking } from "./locking.ts"
import type { MemoryEngine } from "./MemoryEngine.ts"
import { noteFound, search, type Visit } from "./reading.ts"
import { noteWrite, type Write } from "./serializable.ts"
import { type Steps, Strength, type Txn, type Version } from "./Txn.ts"

/** What the writes of one operation share, whichever tables they reach. */
export interface Statement {
  readonly engine: MemoryEngine
  readonly txn: Txn
  readonly sources: Sources
  /** In the order that they were written. */
  readonly written: Array<Written>
}

export interface Written {
  readonly table: Description
  readonly slot: Slot
  readonly version: Version
  readonly before: Version | undefined
}

export const agree = ({ columns }: Index, a: Tuple, b: Tuple): boolean =>
  compareAll(columns, valuesOf(a, columns), valuesOf(b, columns)) === 0

/**
 * Writes rows of one table, each before it looks at the next, and leaves their references to `references.ts`. It throws
 * its failures, and the caller undoes what it did.
 */
export class TableWriter {
  private readonly statement: Statement
  private readonly engine: MemoryEngine
  private readonly txn: Txn
  private readonly table: Description
  private readonly heap: Heap

  constructor(statement: Statement, table: Description) {
    this.statement = statement
    this.engine = statement.engine
    this.txn = statement.txn
    this.table = table
    this.heap = statement.engine.heap(table)
  }

  /** The action of a reference finds its rows with a later `snapshot` than the transaction's. */
  *delete(where: Condition, snapshot?: number): Steps<void> {
    const take = locking(this.engine, this.txn, { strength: Strength.update })
    yield* this.each(where, snapshot, function* (this: TableWriter, candidate, test) {
      const found = yield* take(candidate, test)
      if (found === undefined) return undefined
      this.mustSee(found)
      const version = this.remove(found)
      this.statement.written.push({ table: this.table, slot: found.slot, version, before: found.version })
      return found
    })
  }

  *update(where: Condition, changes: () => ReadonlyArray<Change>, snapshot?: number): Steps<void> {
    yield* this.each(where, snapshot, function* (this: TableWriter, candidate, test) {
      // The new row is made and checked before the lock is asked for, and again if the row has changed meanwhile.
      for (let found: Found | undefined = candidate; found !== undefined;) {
        const tuple = this.changed(found.tuple, changes())
        const strength = this.strengthFor((index) => !agree(index, found!.tuple, tuple))
        const locked: Found | undefined = yield* lock(this.engine, this.txn, found, { strength })
        if (locked === found) {
          this.mustSee(found)
          yield* this.replace(found, tuple)
          return found
        }
        found = locked && test(locked.tuple) ? locked : undefined
      }
      return undefined
    })
  }

  *insert(row: Row, { omitted, onConflict }: Insert): Steps<void> {
    const { engine, heap, table, txn } = this
    const tuple = newTuple()
    for (const column of table.columns)
      tuple[column.name] = column.generated || omitted?.includes(column) ? this.generate(column) : row[column.index]!
    checkRow(heap, table, tuple)
    if (onConflict === undefined) {
      yield* this.add(tuple, undefined)
      return
    }
    const arbiter = heap.trees.find(({ index }) => index.name === onConflict.target.name)!
    while (true) {
      const found = yield* duplicate(txn, heap, arbiter, tuple)
      if (found === undefined) {
        const mark = txn.undo.length
        if (yield* this.add(tuple, undefined, arbiter)) return
        // While it waited for another unique value, a rival took this one.
        engine.revert(txn, mark)
      } else if (onConflict.update === undefined) {
        this.mustSee(found)
        return noteFound(txn, heap, found)
      } else if (yield* this.overwrite(found, tuple, onConflict.update, onConflict)) return
    }
  }

  generate(column: Column): Value {
    return generate(this.heap, this.table, column, this.statement.sources)
  }

  private each(where: Condition, snapshot: number | undefined, visit: Visit): Steps<unknown> {
    return search(this.engine, this.txn, this.heap, { where, orderBy: [], snapshot }, visit.bind(this))
  }

  /** False if the row changed before it could be locked. */
  private *overwrite(
    found: Found,
    proposed: Tuple,
    columns: ReadonlyArray<Column>,
    { target, where }: NonNullable<Insert["onConflict"]>
  ): Steps<boolean> {
    const { version } = this.table
    // The lock goes by the columns that are set, changed or not. With none to set, SQL sets the target's first.
    const set = columns.length === 0 && !version ? target.columns.slice(0, 1) : columns
    const strength = this.strengthFor((index) => index.columns.some((column) => set.includes(column)))
    if (!(yield* lock(this.engine, this.txn, found, { strength, unchanged: true }))) return false
    this.mustSee(found)
    noteFound(this.txn, this.heap, found)
    if (where && !toTest(where)(found.tuple)) return true
    if (version && found.tuple[version.name] !== proposed[version.name]) return true
    const changes = columns.map((column): Change => ({ column, value: proposed[column.name]!, add: false }))
    if (version) changes.push(nextVersion(version))
    yield* this.replace(found, this.changed(found.tuple, changes))
    return true
  }

  private mustSee({ version }: Found): void {
    if (this.txn.isolation !== "read committed" && !this.txn.sees(version)) throw concurrentUpdate()
  }

  private remove({ slot, version: before }: Found): Version {
    noteWrite(this.txn, this.heap.reads, { key: slot.id, tuple: undefined, before }, -1)
    return this.append(slot, undefined)
  }

  private *replace(found: Found, tuple: Tuple): Steps<void> {
    if (agree(this.heap.key, found.tuple, tuple)) {
      yield* this.store(found.slot, tuple, found.version)
      return
    }
    // Only "set default" can change a key, and a slot holds one key.
    this.remove(found)
    yield* this.add(tuple, found.version)
  }

  /** False if the row is a duplicate in `arbiter`. */
  private *add(tuple: Tuple, before: Version | undefined, arbiter?: Tree): Steps<boolean> {
    const { heap } = this
    const key = heap.idOf(tuple)
    if (heap.slots.has(key) && !(yield* this.claim(0, { key, tuple, before: undefined }, undefined, arbiter)))
      return false
    const slot = heap.slot(key)
    this.engine.grant(this.txn, slot, Strength.update)
    return yield* this.store(slot, tuple, before, arbiter)
  }

  /** Index by index, so that two writers who wait for the same value do not also wait for each other. */
  private *store(slot: Slot, tuple: Tuple, before: Version | undefined, arbiter?: Tree): Steps<boolean> {
    const { heap, table } = this
    const old = before === slot.versions.at(-1) ? before : undefined
    const write: Write = { key: slot.id, tuple, before: old }
    const version = this.append(slot, tuple)
    for (const [at, tree] of heap.trees.entries()) {
      if (old && isPlainIndex(tree.index) && agree(tree.index, old.tuple!, tuple)) continue
      if (tree.unique && at > 0 && !(yield* this.claim(at, write, slot, arbiter))) return false
      heap.enter(tree, slot, tuple)
    }
    noteWrite(this.txn, heap.reads, write, Infinity)
    this.statement.written.push({ table, slot, version, before })
    return true
  }

  /** Makes sure that no other row has the new one's values in the unique index `at`. */
  private *claim(at: number, write: Write, own: Slot | undefined, arbiter: Tree | undefined): Steps<boolean> {
    const { heap, txn } = this
    const tree = heap.trees[at]!
    const steps = duplicate(txn, heap, tree, write.tuple!, own)
    let step = steps.next()
    if (!step.done) noteWrite(txn, heap.reads, write, at - 1)
    for (; !step.done; step = steps.next()) yield step.value
    if (step.value === undefined) return true
    if (tree === arbiter) return false
    // Whoever looked for the row first, as its rival did, gets a conflict instead, and will find it on the retry.
    noteWrite(txn, heap.reads, write, at)
    throw new Duplicate({ table: this.table.name, constraint: tree.index.name })
  }

  private append(slot: Slot, tuple: Tuple | undefined): Version {
    const { heap, txn } = this
    const deletions = (slot.versions.at(-1)?.deletions ?? 0) + (tuple ? 0 : 1)
    const version: Version = { tuple, txn, deletions, exclusive: slot.holders[Strength.update]?.has(txn) === true }
    slot.versions.push(version)
    txn.cleanup.push(() => heap.prune(slot, version))
    txn.undo.push(() => {
      txn.cleanup.pop()
      heap.drop(slot, slot.versions.length - 1, 1)
    })
    return version
  }

  /** A change to what a reference could point at also shuts out those who only refer to the row. */
  private strengthFor(changes: (index: Index) => boolean): number {
    const { key, unique } = this.table
    return changes(key) || unique.some((index) => isPlainIndex(index) && changes(index))
      ? Strength.update
      : Strength.write
  }

  private changed(tuple: Tuple, changes: ReadonlyArray<Change>): Tuple {
    const next = Object.assign(newTuple(), tuple)
    for (const change of [...changes, ...stamps(this.table, tuple, changes, this.statement.sources)])
      next[change.column.name] = applyChange(this.table, change, tuple[change.column.name] ?? null)
    checkRow(this.heap, this.table, next)
    return next
  }
}
