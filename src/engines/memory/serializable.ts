/**
 * Serializable snapshot isolation, with PostgreSQL's rule for who aborts. PostgreSQL remembers a read by page or table,
 * and this by its exact condition, so this aborts no more often than it must under that rule.
 *
 * A read is missed by the write that replaces the version it saw, and by one that brings a row into its condition.
 * Whoever writes such a row later already comes after that writer, and an edge to them would only abort more.
 */
import type { Test, Tuple } from "../../backend/values.ts"
import type { ReadIndex } from "./ReadIndex.ts"
import { Refused, type Txn, type Version } from "./Txn.ts"

export const failed = (): Refused => new Refused("40001", "its reads and writes fit no serial order")

/** Whether reader → pivot → writer could be part of a cycle: the writer has committed, and before the other two. */
const dangerous = (reader: Txn, pivot: Txn, writer: Txn): boolean => {
  if (reader.mustRetry || writer.committed >= pivot.committed || writer.committed > reader.committed) return false
  const onlyReads = reader.readOnly || (reader.committed !== Infinity && !reader.wrote)
  return !onlyReads || writer.committed <= reader.snapshot!
}

/** Notes that `reader` did not see what `writer` wrote. `actor` is the one that is running. */
const missed = (reader: Txn, writer: Txn, actor: Txn): void => {
  if (!reader.tracked || !writer.tracked || reader.mustRetry || writer.mustRetry || reader.writers.has(writer)) return
  reader.writers.add(writer)
  writer.readers.add(reader)
  const pivot = writer.writers.values().some((next) => dangerous(reader, writer, next))
    ? writer
    : reader.readers.values().some((previous) => dangerous(previous, reader, writer))
      ? reader
      : undefined
  if (pivot === undefined) return
  const victim = pivot.committed === Infinity ? pivot : actor
  victim.mustRetry = true
  if (victim === actor) throw failed()
}

/** Older ones are kept only for others' snapshots, which must make no difference. */
const sinceSnapshot = (txn: Txn, versions: ReadonlyArray<Version>): ReadonlyArray<Version> =>
  versions.slice(
    Math.max(
      0,
      versions.findLastIndex((version) => version.txn.committed <= txn.snapshot!)
    )
  )

/** Notes the writes that a read misses in a row. It sees `versions[seen]`, or none of them if that is -1. */
export const noteRead = (txn: Txn, versions: ReadonlyArray<Version>, seen: number, test: Test): void => {
  // As in PostgreSQL, one that must retry learns of it when it next comes upon a row.
  if (txn.mustRetry && sinceSnapshot(txn, versions).some(({ tuple }) => tuple !== undefined && test(tuple)))
    throw failed()
  let matched = false
  for (let at = Math.max(seen, 0); at < versions.length; at++) {
    const { tuple, txn: writer } = versions[at]!
    const matches = tuple !== undefined && test(tuple)
    if (at > seen && writer !== txn && (matched ? at === seen + 1 : matches)) missed(txn, writer, txn)
    matched = matches
  }
}

/** One row's change. An insert has no `before`, and a delete no `tuple`. */
export interface Write {
  readonly key: string
  readonly tuple: Tuple | undefined
  readonly before: Version | undefined
}

/** Notes the reads that miss a write. One that went by an index does so only once the row has `reached` that index. */
export const noteWrite = (txn: Txn, reads: ReadIndex, { before, key, tuple }: Write, reached: number): void => {
  if (!txn.tracked) return
  if (txn.mustRetry) throw failed()
  txn.wrote = true
  const old = before?.tuple
  const note = (readers: Iterable<Txn>): void => {
    for (const reader of readers) if (reader.committed > txn.snapshot!) missed(reader, txn, txn)
  }
  if (old) note(reads.readersOf(txn, key, old, ({ snapshot }) => before.txn.committed <= snapshot))
  if (tuple) note(reads.readersOf(txn, key, tuple, ({ test, via }) => via <= reached && !(old && test(old))))
}

export const noteCommit = (txn: Txn): void => {
  for (const pivot of txn.readers) {
    if (pivot.committed === Infinity)
      pivot.mustRetry ||= pivot.readers.values().some((reader) => dangerous(reader, pivot, txn))
  }
}

/** For a transaction that has aborted, or that no running one overlaps. */
export const forget = (txn: Txn): void => {
  txn.mustRetry ||= txn.committed === Infinity
  for (const remove of txn.reads.splice(0)) remove()
  txn.readers.clear()
  txn.writers.clear()
}
