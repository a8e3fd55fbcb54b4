/** Checks, and unique constraints. Like PostgreSQL's, those look past the snapshot, and wait for a pending writer. */
import { type Tuple, verdict } from "../../backend/values.ts"
import { failedCheck } from "../../errors/StorageError.ts"
import type { Description } from "../../table/Column.ts"
import { type Entry, type Found, type Heap, isEntryOf, type Slot, type Tree } from "./Heap.ts"
import type { Steps, Txn } from "./Txn.ts"

/** The row, other than `own`, that `tuple` would duplicate in a unique index. */
export function* duplicate(txn: Txn, heap: Heap, tree: Tree, tuple: Tuple, own?: Slot): Steps<Found | undefined> {
  const values = tree.valuesOf(tuple)?.slice(0, tree.index.columns.length)
  if (values === undefined || (values.includes(null) && !tree.index.nullsNotDistinct)) return undefined
  let awaited: Entry | undefined
  restart: while (true) {
    for (const entry of heap.lookup(tree, values)) {
      const { slot } = entry
      if (slot === own) continue
      const { versions } = slot
      const settled = versions.findLastIndex((version) => version.txn === txn || version.txn.committed !== Infinity)
      const version = versions[settled]
      const holds = isEntryOf(entry, version?.tuple)
      const pending = versions.slice(settled + 1)
      // It may be undone with a savepoint, while the writer's earlier versions stay.
      const undecided = holds ? pending[0] : pending.find(({ tuple }) => isEntryOf(entry, tuple))
      if (undecided !== undefined) {
        yield {
          blockers: () =>
            undecided.txn.committed === Infinity && versions.lastIndexOf(undecided) >= 0 ? [undecided.txn] : [],
          shared: { subject: entry, kind: "unique", again: entry === awaited }
        }
        awaited = entry
        continue restart
      }
      if (holds && version?.tuple) return { slot, version, tuple: version.tuple }
    }
    return undefined
  }
}

/** Throws for a row that fails a check. PostgreSQL tries them in the order of their names. */
export const checkRow = (heap: Heap, table: Description, tuple: Tuple): void => {
  if (heap.checks.size === 0) return
  const failed = Array.from(heap.checks).filter(([, where]) => verdict(where, tuple) === false)
  if (failed.length > 0) throw failedCheck(table.name, failed.map(([name]) => name).sort()[0]!)
}
