/** Chooses the index for a condition, and walks the part of it that can hold matching rows. */
import type { Condition } from "../../backend/Condition.ts"
import type { Sort } from "../../backend/Operation.ts"
import { conjuncts, pinned } from "../../backend/predicates.ts"
import { compare, compareAll, identityOf } from "../../backend/values.ts"
import type { Row } from "../../table/Column.ts"
import { isPlainIndex } from "../../table/references.ts"
import type { Entry, Heap, Tree } from "./Heap.ts"

export interface Access {
  readonly entries: Iterable<Entry>
  /** The entries come in the order that was asked for. */
  readonly ordered: boolean
  /** The one key that can match, if the condition fixes it. */
  readonly key?: string
  /** The place in `Heap.trees` of the index that narrows the search, or -1 if PostgreSQL must read the whole table. */
  readonly via: number
}

export const access = (heap: Heap, where: Condition, orderBy: ReadonlyArray<Sort>, after: Row | undefined): Access => {
  const values = pinned(where, heap.key.columns)
  if (values.length === heap.key.columns.length) {
    const key = identityOf(heap.key.columns, values)
    const entry = heap.slots.get(key)?.entries[0]
    return { key, via: 0, ordered: true, entries: entry ? [entry] : [] }
  }
  const parts = conjuncts(where)
  const options = heap.trees
    .filter((tree) => isPlainIndex(tree.index))
    .map((tree) => consider(heap, tree, parts, pinned(where, tree.index.columns), orderBy, after))
  return options.reduce((best, option) => (option.score > best.score ? option : best))
}

const consider = (
  heap: Heap,
  tree: Tree,
  parts: ReadonlyArray<Condition>,
  prefix: Row,
  orderBy: ReadonlyArray<Sort>,
  after: Row | undefined
): Access & { readonly score: number } => {
  const fixed = tree.columns.slice(0, prefix.length).map((column) => column.name)
  const next = tree.columns[prefix.length]
  const onNext = parts.filter((part) => "column" in part && part.column.name === next?.name)
  const score = prefix.length * 4 + (tree.unique && prefix.length === tree.index.columns.length ? 1000 : 0)
  const via = tree.implicit ? -1 : heap.trees.indexOf(tree)

  const list = onNext.find((part) => part._tag === "In")
  if (list !== undefined) {
    const distinct = new Map(list.values.map((value) => [identityOf([list.column], [value]), value]))
    // Never in the order of the list, or two writes with the same values could deadlock.
    const values = Array.from(distinct.values()).sort((a, b) => compare(list.column.kind, a, b))
    const entries = values.values().flatMap((value) => heap.lookup(tree, [...prefix, value]))
    return { entries, via, ordered: orderBy.length === 0, score: score + 3 }
  }

  const free = orderBy.filter((sort) => !fixed.includes(sort.column.name))
  const backwards = free[0]?.descending ?? false
  const ordered = free.every(
    (sort, at) => sort.descending === backwards && sort.column.name === tree.columns[prefix.length + at]?.name
  )
  const bound = (side: "<" | ">"): Row => {
    const part = onNext.find(
      (part) => (part._tag === "Compare" && (part.is[0] === side || part.is === "=")) || part._tag === "IsNull"
    )
    return part === undefined ? prefix : [...prefix, part._tag === "Compare" ? part.value : null]
  }
  const [low, high] = [bound(">"), bound("<")]
  const resumed = ordered && after ? [...prefix, ...after.filter((_, at) => free.includes(orderBy[at]!))] : prefix
  // A cursor from a query with another filter need not agree with the values that this one fixes.
  const agrees = after?.every(
    (value, at) => free.includes(orderBy[at]!) || value === prefix[fixed.indexOf(orderBy[at]!.column.name)]
  )
  const starts = [backwards ? high : low, agrees ? resumed : prefix]
  const sign = backwards ? -1 : 1
  const entries = tree.entries.from(
    (entry) => starts.some((start) => compareAll(tree.columns, entry.values, start) * sign < 0),
    backwards
  )
  return {
    entries: until(entries, (entry) => compareAll(tree.columns, entry.values, backwards ? low : high) * sign > 0),
    via: low.length > 0 || high.length > 0 ? via : -1,
    ordered,
    score: score + (low !== prefix || high !== prefix ? 2 : 0) + (ordered && free.length > 0 ? 1 : 0)
  }
}

function* until(entries: Iterable<Entry>, isPast: (entry: Entry) => boolean): Generator<Entry, void> {
  for (const entry of entries) {
    if (isPast(entry)) return
    yield entry
  }
}
