/** Finding the rows that a transaction sees. */
import { comparesMilliseconds, type Condition, type InSubquery, subqueriesIn } from "../../backend/Condition.ts"
import { seenAsOneOf, wholeMillisecond } from "../../backend/milliseconds.ts"
import type { Select } from "../../backend/Operation.ts"
import { and, conjuncts, not, sortsAfter } from "../../backend/predicates.ts"
import { compareAll, ordering, type Test, toTest, valuesOf } from "../../backend/values.ts"
import { access } from "./access.ts"
import { type Entry, type Found, type Heap, isEntryOf } from "./Heap.ts"
import type { MemoryEngine } from "./MemoryEngine.ts"
import { noteRead } from "./serializable.ts"
import type { Steps, Txn, Version } from "./Txn.ts"

export interface Search extends Pick<Select, "where" | "orderBy" | "after" | "limit" | "offset"> {
  /** In place of the transaction's. */
  readonly snapshot?: number | undefined
}

/** Locks a row, and may change it. It gives nothing for a row to leave out. `test` is for a newer version of the row. */
export type Visit = (found: Found, test: Test) => Steps<Found | undefined>

const anyRow: Test = () => true

/**
 * The place of the version of a deleted row that a snapshot still sees, after its transaction has inserted the same key
 * again. As on PostgreSQL, it then sees both rows. It is -1 if there is none.
 */
const superseded = (txn: Txn, versions: ReadonlyArray<Version>, seen: number, snapshot: number): number => {
  if (versions[seen]?.txn !== txn || versions[seen].deletions === 0) return -1
  const settled = versions.findLastIndex((version) => version.txn !== txn)
  if (settled < 0 || versions[settled]!.tuple !== undefined) return -1
  return versions.findLastIndex((version) => version.txn.committed <= snapshot)
}

/** Also notes the writes that the transaction cannot see. `byKey` says that the condition fixes the key. */
function* visible(
  txn: Txn,
  snapshot: number,
  entries: Iterable<Entry>,
  test: Test,
  byKey: boolean
): Generator<Found, void> {
  for (const entry of entries) {
    const { slot } = entry
    const { versions } = slot
    const seen = versions.findLastIndex((version) => txn.sees(version, snapshot))
    const older = superseded(txn, versions, seen, snapshot)
    const rows: Array<Found> = []
    for (const at of older < 0 ? [seen] : [older, seen]) {
      // An entry of an older version is there only as long as others' snapshots need it, so it must have no effect.
      if (txn.tracked && (byKey || versions.slice(Math.max(at, 0)).some(({ tuple }) => isEntryOf(entry, tuple))))
        noteRead(txn, versions, at, byKey ? anyRow : test)
      const version = versions[at]
      if (version?.tuple && test(version.tuple) && (byKey || isEntryOf(entry, version.tuple)))
        rows.push({ slot, version, tuple: version.tuple })
    }
    yield* rows
  }
}

/** Notes a row that was come upon, not searched for. Only a change to that row would have made a difference. */
export const noteFound = (txn: Txn, heap: Heap, { slot, tuple, version }: Found): void => {
  if (!txn.tracked) return
  const test: Test = (other) => other === tuple
  heap.reads.addKey(txn, slot.id, { test, snapshot: txn.snapshot!, via: 0 })
  noteRead(txn, slot.versions, slot.versions.lastIndexOf(version), test)
}

/** The rows with the key that a condition fixes, if it does, and if reading less can spare a conflict. */
const keyed = (txn: Txn, heap: Heap, where: Condition): ReadonlyArray<Found> | undefined => {
  if (!txn.tracked) return undefined
  const { entries, key } = access(heap, where, [], undefined)
  return key === undefined ? undefined : Array.from(visible(txn, txn.snapshot!, entries, anyRow, true))
}

/** The part of a subquery that matters to these rows. */
const narrowed = (subquery: InSubquery, rows: ReadonlyArray<Found> | undefined): Condition => {
  const { column, selected, where } = subquery
  const isAlike = column.kind === selected.kind && !comparesMilliseconds(subquery)
  if (rows === undefined || (rows.length > 0 && !isAlike)) return where
  const values = rows.map(({ tuple }) => tuple[column.name] ?? null)
  return and([where, { _tag: "In", column: selected, values: values.filter((value) => value !== null) }])
}

/**
 * Reads each subquery, as any other read of the transaction, and puts the list of its values in its place. If `rows` are
 * all that the list will be used for, it reads only their values.
 */
function* withLists(
  engine: MemoryEngine,
  txn: Txn,
  where: Condition,
  rows: ReadonlyArray<Found> | undefined
): Steps<Condition> {
  if (where._tag === "Not") return not(yield* withLists(engine, txn, where.part, rows))
  if ("parts" in where) {
    const parts: Array<Condition> = []
    for (const part of where.parts) parts.push(yield* withLists(engine, txn, part, rows))
    return { ...where, parts }
  }
  if (where._tag !== "InSubquery") return where
  const { column, selected, table } = where
  const found = yield* search(engine, txn, engine.heap(table), { where: narrowed(where, rows), orderBy: [] })
  const values = found.map(({ tuple }) => tuple[selected.name] ?? null).filter((value) => value !== null)
  return comparesMilliseconds(where)
    ? seenAsOneOf(
        { ...column, milliseconds: true },
        values.map((time) => wholeMillisecond(time as bigint))
      )
    : { _tag: "In", column, values }
}

/** PostgreSQL joins a row to the subquery's row that it matched, and tests a newer version against that one alone. */
const retest =
  (where: Condition, test: Test, { tuple }: Found): Test =>
  (newer) => {
    const joined = conjuncts(where).flatMap((part: Condition) => (part._tag === "InSubquery" ? [part.column] : []))
    return test(newer) && compareAll(joined, valuesOf(tuple, joined), valuesOf(newer, joined)) === 0
  }

/** The matching rows in order, or what `visit` makes of them. */
export function* search(
  engine: MemoryEngine,
  txn: Txn,
  heap: Heap,
  query: Search,
  visit?: Visit
): Steps<ReadonlyArray<Found>> {
  const { after, limit = Infinity, offset = 0, orderBy, snapshot = txn.snapshot! } = query
  if (limit === 0) return []
  const where =
    subqueriesIn(query.where).length === 0
      ? query.where
      : yield* withLists(engine, txn, query.where, keyed(txn, heap, query.where))
  const test = toTest(after ? and([where, sortsAfter(orderBy, after)]) : where)
  const order = ordering(orderBy)
  const { entries, key, ordered, via } = access(heap, where, orderBy, after)
  let isCovered = anyRow
  if (txn.tracked && key !== undefined) heap.reads.addKey(txn, key, { test: anyRow, snapshot, via })
  else if (txn.tracked)
    heap.reads.addCondition(txn, where, { test: (tuple) => test(tuple) && isCovered(tuple), snapshot, via })

  const seen = visible(txn, snapshot, entries, test, key !== undefined)
  // A write takes all its rows first, so that it does not meet again those that it has changed.
  const candidates = !ordered
    ? Array.from(seen).sort((a, b) => order(a.tuple, b.tuple))
    : limit === Infinity
      ? Array.from(seen)
      : seen
  const rows: Array<Found> = []
  for (const candidate of candidates) {
    const found = visit ? yield* visit(candidate, retest(query.where, test, candidate)) : candidate
    if (found !== undefined) rows.push(found)
    if (rows.length < offset + limit) continue
    // What lies beyond the last row makes no difference. Without an order, nor does any row but those found.
    isCovered =
      orderBy.length > 0
        ? (tuple) => order(tuple, candidate.tuple) <= 0
        : (tuple) => rows.some((row) => row.tuple === tuple)
    break
  }
  // As on PostgreSQL, the rows that are skipped have been locked too.
  return offset === 0 ? rows : rows.slice(offset)
}
