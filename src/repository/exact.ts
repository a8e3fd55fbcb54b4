/**
 * A key, a conflict and a reference need the very value that is stored, and a model may see only its millisecond. So
 * where one of them holds such a timestamp, the row is looked up first. No other table pays for this.
 */
import * as Effect from "effect/Effect"
import type { Condition } from "../backend/Condition.ts"
import { seenAs, seenAsOneOf } from "../backend/milliseconds.ts"
import type { Change, Insert, OperationError, RowLock, Update } from "../backend/Operation.ts"
import { allEqual, and, conjuncts, or } from "../backend/predicates.ts"
import { invalidValue, type StorageError } from "../errors/StorageError.ts"
import {
  type Column,
  type Description,
  type Index,
  pick,
  type Reference,
  type Row,
  type Value
} from "../table/Column.ts"
import type { FrameHandle } from "../transaction/handle.ts"

type Lookup<A> = Effect.Effect<A, OperationError>

export const isCoarse = ({ columns }: Index): boolean => columns.some((column) => column.milliseconds)

export const ambiguous = (table: Description, { columns }: Index): StorageError =>
  invalidValue(
    table.name,
    columns.find((column) => column.milliseconds)?.field,
    'it fits several rows, whose times differ by less than a millisecond. To tell them apart, make the field a Schema.String with kind "timestamp"'
  )

const locking: RowLock = { mode: "update", ifLocked: "wait" }

const only = (frame: FrameHandle, table: Description, index: Index, where: Condition): Lookup<Row | undefined> =>
  Effect.flatMap(frame.execute({ _tag: "Select", table, where, orderBy: [], lock: locking }), ({ rows }) =>
    rows.length > 1 ? Effect.fail(ambiguous(table, index)) : Effect.succeed(rows[0])
  )

/** The key, as it is stored, of the one row that `key` matches. Without such a row it matches nothing. */
export const exactKey = (frame: FrameHandle, table: Description, key: Condition): Lookup<Condition> =>
  Effect.map(only(frame, table, table.key, key), (row) =>
    row === undefined ? or([]) : allEqual(table.key.columns, pick(row, table.key.columns))
  )

const withTimes = (row: Row, columns: ReadonlyArray<Column>, stored: Row): Row =>
  columns.reduce((row, column, at) => (column.milliseconds ? row.with(column.index, stored[at]!) : row), row)

const toMillisecond = (micros: bigint): bigint => micros - (((micros % 1000n) + 1000n) % 1000n)

/** Keeps a lookup within every engine's limit on parameters. */
const perLookup = 200

/** For each list of values of the reference's `known` columns, the same as the row that it points at holds them. */
const targetsOf = Effect.fnUntraced(function* (
  frame: FrameHandle,
  table: Description,
  reference: Reference,
  known: ReadonlyArray<Column>,
  wanted: ReadonlyArray<Row>
) {
  const { columns, target, targetIndex = target.key } = reference
  // The other table's model may see more than this one does.
  const targets = known.map((column) => ({
    ...targetIndex.columns[columns.indexOf(column)]!,
    milliseconds: column.milliseconds
  }))
  const identity = (values: Row): string =>
    JSON.stringify(values.map((value, at) => String(known[at]!.milliseconds ? toMillisecond(value as bigint) : value)))
  const distinct = new Map(
    wanted.filter((values) => !values.includes(null)).map((values) => [identity(values), values])
  )
  const [pending, found] = [Array.from(distinct.values()), new Map<string, Row>()]
  for (let start = 0; start < pending.length; start += perLookup) {
    const batch = pending.slice(start, start + perLookup)
    const where =
      targets.length === 1
        ? seenAsOneOf(targets[0]!, batch.flat())
        : or(batch.map((values) => and(targets.map((column, at) => seenAs(column, values[at]!)))))
    for (const row of (yield* frame.execute({ _tag: "Select", table: target, where, orderBy: [] })).rows) {
      const values = pick(row, targets)
      const twin = found.get(identity(values))
      if (twin !== undefined && String(twin) !== String(values)) return yield* ambiguous(table, reference)
      found.set(identity(values), values)
    }
  }
  return wanted.map((values) => (values.includes(null) ? values : (found.get(identity(values)) ?? values)))
})

/** The same insert, with the stored times of the rows that it points at, and of the row that it collides with. */
export const exactInsert = Effect.fnUntraced(function* (frame: FrameHandle, operation: Insert) {
  const { onConflict, table } = operation
  let { rows } = operation
  for (const reference of table.references.filter(isCoarse)) {
    const { columns } = reference
    const wanted = rows.map((row) => columns.map((column) => row[column.index] ?? null))
    const stored = yield* targetsOf(frame, table, reference, columns, wanted)
    rows = rows.map((row, at) => (stored[at] === wanted[at] ? row : withTimes(row, columns, stored[at]!)))
  }
  if (onConflict !== undefined && isCoarse(onConflict.target)) {
    const [{ target }, row] = [onConflict, rows[0]!]
    const parts = target.columns.map((column) => seenAs(column, row[column.index] ?? null))
    if (parts.every((part) => part._tag !== "IsNull")) {
      const found = yield* only(frame, table, target, and(target.where ? [...parts, target.where] : parts))
      if (found !== undefined) rows = [withTimes(row, target.columns, pick(found, target.columns))]
    }
  }
  return { ...operation, rows }
})

/** The same changes, with the stored times of the rows that they point at. */
export const exactChanges = Effect.fnUntraced(function* (frame: FrameHandle, { changes, table, where }: Update) {
  const values = new Map<Column, Value>()
  for (const part of conjuncts(where))
    if (part._tag === "Compare" && part.is === "=") values.set(part.column, part.value)
  for (const { add, column, value } of changes) {
    if (add) values.delete(column)
    else values.set(column, value)
  }
  for (const reference of table.references) {
    if (!changes.some(({ column }) => column.milliseconds && reference.columns.includes(column))) continue
    const known = reference.columns.filter((column) => values.has(column))
    const [stored] = yield* targetsOf(frame, table, reference, known, [known.map((column) => values.get(column)!)])
    known.forEach((column, at) => values.set(column, stored![at]!))
  }
  return changes.map((change): Change =>
    change.column.milliseconds ? { ...change, value: values.get(change.column)! } : change
  )
})
