/** One operation on one table. It throws its failures, and the caller undoes what it did. */
import { failure } from "../../backend/failure.ts"
import { Groups } from "../../backend/Groups.ts"
import { wholeMillisecond } from "../../backend/milliseconds.ts"
import type { Aggregate, Delete, Insert, Read, Result, Update } from "../../backend/Operation.ts"
import { compareAll, type Tuple, valuesOf } from "../../backend/values.ts"
import { BrokenReference, Duplicate } from "../../errors/expected.ts"
import type { Column, Value } from "../../table/Column.ts"
import type { Sources } from "./generate.ts"
import type { Found } from "./Heap.ts"
import { locking } from "./locking.ts"
import type { MemoryEngine } from "./MemoryEngine.ts"
import { search } from "./reading.ts"
import { followReferences } from "./referentialActions.ts"
import { isScan, type Scan } from "./Scan.ts"
import { type Statement, TableWriter } from "./TableWriter.ts"
import { type Steps, Strength, type Txn } from "./Txn.ts"

/** Times that the model cannot tell apart are one group. */
const groupKey = (tuple: Tuple, { milliseconds, name }: Column): Value => {
  const value = tuple[name] ?? null
  return milliseconds && typeof value === "bigint" ? wholeMillisecond(value) : value
}

const aggregate = (operation: Aggregate, found: ReadonlyArray<Found>): Result => {
  const { groupBy, max, min, sum } = operation
  const groups = new Groups(operation)
  for (const { tuple } of found) {
    const group = groups.of(groupBy.map((column) => groupKey(tuple, column)))
    group.count++
    sum.forEach(({ name }, at) => group.sums[at]!.add(tuple[name] ?? null))
    min.forEach(({ name }, at) => group.offer("min", at, tuple[name] ?? null))
    max.forEach(({ name }, at) => group.offer("max", at, tuple[name] ?? null))
  }
  return groups.result((a, b) => compareAll(groupBy, a, b))
}

function* read(engine: MemoryEngine, txn: Txn, operation: Read): Steps<Result> {
  const { table } = operation
  const heap = engine.heap(table)
  if (operation._tag !== "Select") {
    const found = yield* search(engine, txn, heap, { ...operation, orderBy: [] })
    return operation._tag === "Aggregate" ? aggregate(operation, found) : { rows: [], count: found.length }
  }
  const { lock } = operation
  const visit = lock && locking(engine, txn, { ifLocked: lock.ifLocked, strength: Strength[lock.mode] })
  const found = yield* search(engine, txn, heap, operation, visit)
  return { rows: found.map(({ tuple }) => valuesOf(tuple, table.columns)), count: found.length }
}

function* scan(engine: MemoryEngine, txn: Txn, { evaluate, scanned, where }: Scan, sources: Sources): Steps<Result> {
  const rows: Array<ReadonlyArray<Tuple>> = []
  for (const table of scanned) {
    const found = yield* search(engine, txn, engine.heap(table), { where, orderBy: [] })
    rows.push(found.map(({ tuple }) => tuple))
  }
  return evaluate(rows, sources.now())
}

function* remove(statement: Statement, { table, where }: Delete): Steps<Result> {
  yield* new TableWriter(statement, table).delete(where)
  const count = statement.written.length
  try {
    yield* followReferences(statement)
  } catch (error) {
    if (error instanceof BrokenReference) throw new BrokenReference({ table: table.name, constraint: error.constraint })
    // The type of a delete has no Duplicate.
    throw error instanceof Duplicate
      ? failure(`a delete from "${table.name}"`, "Rejected", `"${error.constraint}"`)
      : error
  }
  return { rows: [], count }
}

function* write(statement: Statement, operation: Insert | Update): Steps<Result> {
  const { returning, table } = operation
  const writer = new TableWriter(statement, table)
  if (operation._tag === "Update") yield* writer.update(operation.where, () => operation.changes)
  else for (const row of operation.rows) yield* writer.insert(row, operation)
  const { written } = statement
  yield* followReferences(statement)
  return {
    rows: returning ? written.map(({ version }) => valuesOf(version.tuple!, table.columns)) : [],
    count: written.length
  }
}

export const run = (
  engine: MemoryEngine,
  txn: Txn,
  operation: Read | Insert | Update | Delete,
  sources: Sources
): Steps<Result> => {
  if (isScan(operation)) return scan(engine, txn, operation, sources)
  if (operation._tag === "Select" || operation._tag === "Count" || operation._tag === "Aggregate")
    return read(engine, txn, operation)
  const statement: Statement = { engine, txn, sources, written: [] }
  return operation._tag === "Delete" ? remove(statement, operation) : write(statement, operation)
}
