/** Unique constraints and references. Like PostgreSQL's, they look past the snapshot, and wait for a pending writer. */
import { allEqual } from "../backend/predicates.ts"
import { BrokenReference } from "../errors/expected.ts"
import type { Description, Row } from "../table/Column.ts"
import type { Engine } from "./Engine.ts"
import { type Heap, isEntryOf, type Slot, type Tree } from "./Heap.ts"
import { type Found, search } from "./reading.ts"
import { type Steps, Strength, type Txn } from "./Txn.ts"
import { compareAll, type Tuple, valuesOf } from "./values.ts"

/** A row, other than `own`, that has these values in its newest version. */
function* occupant(
  txn: Txn,
  heap: Heap,
  tree: Tree,
  values: Row,
  own: Slot | undefined,
  forReference: boolean
): Steps<Found | undefined> {
  restart: while (true) {
    for (const entry of heap.lookup(tree, values)) {
      const { slot } = entry
      if (slot === own) continue
      const settled = slot.versions.findLastIndex(
        (version) => version.txn === txn || version.txn.committed !== Infinity
      )
      const version = slot.versions[settled]
      const pending = slot.versions.slice(settled + 1)
      const holds = isEntryOf(entry, version?.tuple)
      const undecided = forReference
        ? holds && pending.some(({ tuple }) => tuple === undefined)
        : pending.length > 0 && (holds || pending.some(({ tuple }) => isEntryOf(entry, tuple)))
      if (undecided) {
        const [first] = pending
        yield () => (first!.txn.committed === Infinity && slot.versions.includes(first!) ? [first!.txn] : [])
        continue restart
      }
      if (holds) return { slot, version: version!, tuple: version!.tuple! }
    }
    return undefined
  }
}

/** The row that `tuple` would duplicate in a unique index. NULL equals nothing. */
export function* duplicate(txn: Txn, heap: Heap, tree: Tree, tuple: Tuple, own?: Slot): Steps<Found | undefined> {
  const values = valuesOf(tuple, tree.index.columns)
  return values.includes(null) ? undefined : yield* occupant(txn, heap, tree, values, own, false)
}

/** Locks the rows that `tuple` newly points at, so that they cannot go before this transaction ends. */
export function* checkTargets(
  engine: Engine,
  txn: Txn,
  table: Description,
  tuple: Tuple,
  old: Tuple | undefined
): Steps<void> {
  for (const { columns, name, target } of table.references) {
    const values = valuesOf(tuple, columns)
    if (values.includes(null) || (old && compareAll(columns, valuesOf(old, columns), values) === 0)) continue
    const query = { where: allEqual(target.key.columns, values), orderBy: [] }
    const found = yield* search(engine, txn, engine.heap(target), query, {
      strength: () => Strength.keyShare,
      ifLocked: "wait"
    })
    if (found.length === 0) throw new BrokenReference({ table: table.name, constraint: name })
  }
}

export function* checkUnreferenced(txn: Txn, table: Description, heap: Heap, deleted: Tuple): Steps<void> {
  for (const { from, reference } of heap.incoming) {
    const tree = from.trees.find(({ index }) => index.name === reference.name)!
    if (yield* occupant(txn, from, tree, valuesOf(deleted, heap.key.columns), undefined, true)) {
      throw new BrokenReference({ table: table.name, constraint: reference.name })
    }
  }
}
