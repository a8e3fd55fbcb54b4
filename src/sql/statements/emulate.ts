/** Does in several statements what an engine cannot do in one. It runs inside a transaction, so it stays whole. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { isSqlError } from "effect/sql/SqlError"
import { applyChange } from "../../backend/applyChange.ts"
import { failure } from "../../backend/failure.ts"
import {
  type Change,
  type Delete,
  describe,
  type Insert,
  nextVersion,
  nothing,
  type OperationError,
  type Predicate,
  type Result,
  type Update
} from "../../backend/Operation.ts"
import { allEqual, and, or, pinned } from "../../backend/predicates.ts"
import { toTest, tupleOf } from "../../backend/values.ts"
import { attempt } from "../../errors/attempt.ts"
import { hasReason, invalidValue, type StorageError } from "../../errors/StorageError.ts"
import { type Column, type Description, foldsCase, type Index, pick, type Row, type Value } from "../../table/Column.ts"
import { isPlainIndex } from "../../table/references.ts"
import type { Dialect } from "../Dialect.ts"
import type { Run } from "./statement.ts"
import { insertsLists } from "./Writer.ts"

type Step = Effect.Effect<Result, OperationError>

export const keyOf = (table: Description, row: Row): Predicate =>
  allEqual(table.key.columns, pick(row, table.key.columns))

/** A locking read, because a plain one may show the snapshot instead of the row as it now is. */
const current = (run: Run, table: Description, where: Predicate, mode: "update" | "share" = "update"): Step =>
  run({ _tag: "Select", table, where, orderBy: [], lock: { mode, ifLocked: "wait" } })

const gather = (results: ReadonlyArray<Result>): Result => ({
  rows: results.flatMap((result) => result.rows),
  count: results.reduce((sum, result) => sum + result.count, 0)
})

/** Failing undoes the write. */
const lostRow = (table: Description): StorageError =>
  invalidValue(
    table.name,
    table.key.columns.length === 1 ? table.key.columns[0]!.field : undefined,
    "the server altered the key, by rounding, padding or a trigger, so the row cannot be read back; give the key as it is stored"
  )

const readBack = (run: Run, table: Description, key: Predicate): Step =>
  Effect.filterOrFail(
    current(run, table, key),
    ({ rows }) => rows.length === 1,
    () => lostRow(table)
  )

/** The change, or the stored text if that is the same value in another spelling. */
const respelt = (change: Change, stored: Value): Change => {
  if (typeof stored !== "string") return change
  try {
    const ours = change.column.kind === "json" ? JSON.stringify(JSON.parse(stored)) : stored.toLowerCase()
    return ours === change.value ? { ...change, value: stored } : change
  } catch {
    // What is stored is no JSON, and the change mends that.
    return change
  }
}

export const update = (dialect: Dialect, run: Run, operation: Update): Step => {
  const { changes, returning, table, where } = operation
  const addsHere = !dialect.checksSums && changes.some(({ add, column }) => add && column !== table.version)
  if (!addsHere && (dialect.returning || !returning)) return run(operation)

  const one = (where: Predicate, key: Predicate, changes: ReadonlyArray<Change>): Step =>
    dialect.returning || !returning
      ? run({ ...operation, where, changes })
      : Effect.flatMap(run({ ...operation, where, changes, returning: false }), ({ count }) =>
          count === 0 ? Effect.succeed(nothing) : readBack(run, table, key)
        )
  const key = pinned(where, table.key.columns)
  const spelt = changes.filter(({ column, value }) => value !== null && dialect.keepsSpelling?.(column))
  if (!addsHere && spelt.length === 0 && key.length === table.key.columns.length)
    return one(where, allEqual(table.key.columns, key), changes)

  const changesFor = (row: Row): ReadonlyArray<Change> =>
    addsHere
      ? changes.map((change) => ({
          column: change.column,
          add: false,
          value: applyChange(table, change, row[change.column.index]!)
        }))
      : changes.map((change) => (spelt.includes(change) ? respelt(change, row[change.column.index]!) : change))
  return Effect.flatMap(current(run, table, where), ({ rows }) =>
    Effect.map(
      Effect.forEach(rows, (row) => attempt(() => one(keyOf(table, row), keyOf(table, row), changesFor(row)))),
      gather
    )
  )
}

/** The table as it is inserted into when its uuid key is made here: there would be no way to learn the server's. */
const supplied = new WeakMap<Description, Description>()

export const isLeftOut = ({ omitted }: Insert, column: Column): boolean =>
  column.generated || omitted?.includes(column) === true

const insertOne = Effect.fnUntraced(function* (dialect: Dialect, run: Run, operation: Insert, given: Row) {
  const { table } = operation
  const row: Array<Value> = [...given]
  const generated = table.key.columns.filter((column) => isLeftOut(operation, column) && column.default === undefined)
  for (const column of table.key.columns)
    if (column.generated && column.default) row[column.index] = column.default.value
  const random = generated.filter((column) => column.kind === "uuid")
  const sequence = generated.find((column) => column.kind === "int" || column.kind === "bigint")
  if (!dialect.insertReturning && generated.length > random.length + Number(sequence !== undefined)) {
    return yield* failure(
      describe(operation),
      "Unsupported",
      `${dialect.name} can tell a generated key only if it is an integer or a uuid`
    )
  }
  for (const column of random) row[column.index] = crypto.randomUUID()
  const isMadeHere = (column: Column): boolean => column.generated && random.includes(column)
  const omitted = operation.omitted?.filter((column) => !random.includes(column))
  if (!supplied.has(table))
    supplied.set(table, {
      ...table,
      columns: table.columns.map((column) => (isMadeHere(column) ? { ...column, generated: false } : column))
    })
  const returning = operation.returning && dialect.insertReturning === true
  const onConflict = dialect.lockDuplicate && operation.onConflict
  const readsBack = operation.returning && !returning
  // If a row has this key already and the insert still succeeds, a trigger gave it another.
  const before =
    readsBack && dialect.hasTriggers && !sequence
      ? yield* run({ _tag: "Count", table, where: keyOf(table, row) })
      : nothing
  const result = yield* run({
    _tag: "Insert",
    table: supplied.get(table)!,
    rows: [row],
    omitted,
    returning,
    onConflict
  })
  if (!readsBack) return { rows: result.rows, count: 1 }
  if (before.count > 0) return yield* lostRow(table)
  // The server also numbers a row that gives 0.
  const numbered = sequence ?? table.key.columns.find((column) => !row[column.index] && dialect.isNumbered?.(column))
  if (numbered) row[numbered.index] = dialect.parse(dialect.generatedKey!(result.raw), numbered)
  return yield* readBack(run, table, keyOf(table, row))
})

/** Few enough for a planner to look each key up. */
const maxKeys = 256

/** Padded to a power of two, so that few statements are prepared. */
const anyOf = (table: Description, rows: ReadonlyArray<Row>): Predicate =>
  or(Array.from({ length: 2 ** Math.ceil(Math.log2(rows.length)) }, (_, at) => keyOf(table, rows[at] ?? rows[0]!)))

/** A DELETE takes no index hint. So a read locks its rows, and they go by key, in parts too small to be worth a scan. */
export const remove = (dialect: Dialect, run: Run, operation: Delete): Step => {
  const { table, where } = operation
  if (dialect.indexHint?.(where) === undefined) return run(operation)
  // A row that cannot be read can still be deleted.
  const locked = Effect.catchIf(
    current(run, table, where),
    (error) => hasReason(error, "UndecodableRow"),
    () => Effect.undefined
  )
  return Effect.flatMap(locked, (found) => {
    if (found === undefined) return run(operation)
    const { rows } = found
    const parts = Arr.chunksOf(rows, Math.min(maxKeys, Math.ceil(rows.length / 8)))
    return Effect.map(
      Effect.forEach(parts, (part) => run({ ...operation, where: anyOf(table, part) })),
      gather
    )
  })
}

/** Reads inserted rows by their keys, in the order given. A transaction always sees its own. */
const readAllBack = Effect.fnUntraced(function* (run: Run, { rows, table }: Insert) {
  const name = (row: Row): string => JSON.stringify(pick(row, table.key.columns).map(String))
  const stored: Array<Row> = []
  for (let at = 0; at < rows.length; at += maxKeys) {
    const some = rows.slice(at, at + maxKeys)
    const found = yield* run({ _tag: "Select", table, where: anyOf(table, some), orderBy: [] })
    const byName = new Map(found.rows.map((row) => [name(row), row]))
    for (const row of some)
      stored.push(byName.get(name(row)) ?? (yield* readBack(run, table, keyOf(table, row))).rows[0]!)
  }
  return { rows: stored, count: stored.length }
})

/** The row that holds these values in a unique index. */
const holder = Effect.fnUntraced(function* (
  run: Run,
  table: Description,
  index: Index,
  values: Row,
  mode: "update" | "share"
) {
  // A column's own collation may ignore case, and only a plain comparison can then use the index.
  for (const lowered of index.ignoreCase ? [false, true] : [false]) {
    const parts = index.columns.map((column, at): Predicate => ({
      _tag: "Compare",
      column,
      is: "=",
      value: values[at]!,
      lowered: lowered && foldsCase(index, column)
    }))
    const [found] = (yield* current(run, table, and(index.where ? [...parts, index.where] : parts), mode)).rows
    if (found !== undefined) return found
  }
  return undefined
})

/** For an engine where a duplicate fails only its own statement, not the transaction. */
const onDuplicate = Effect.fnUntraced(function* (
  dialect: Dialect,
  run: Run,
  { onConflict, returning, rows, table }: Insert,
  otherwise: Step
) {
  const { target, update: columns } = onConflict!
  const row = rows[0]!
  const values = pick(row, target.columns)
  const collides = !values.includes(null) && (!target.where || toTest(target.where)(tupleOf(table.columns, row)))
  const stored = collides ? yield* holder(run, table, target, values, columns ? "update" : "share") : undefined
  if (stored === undefined) return yield* otherwise
  const { version } = table
  if (columns === undefined || (version && stored[version.index] !== row[version.index])) return nothing
  const changes = columns.map((column): Change => ({ column, value: row[column.index]!, add: false }))
  if (version) changes.push(nextVersion(version))
  if (changes.length === 0) return { rows: [stored], count: 1 }
  return yield* update(dialect, run, { _tag: "Update", table, where: keyOf(table, stored), changes, returning })
})

/** One statement's worth of a bulk insert, at most. Larger statements gain nothing, and hold more memory. */
const maxRows = 2048
/** In characters, of up to 3 bytes. MySQL refuses a statement past `max_allowed_packet`, which may be 4 MB. */
const maxLength = 2 ** 20

/** How many rows from `start` go into one statement: at least one. */
const fitting = (rows: ReadonlyArray<Row>, start: number, most: number): number => {
  let [count, length] = [0, 0]
  for (; count < most && start + count < rows.length; count++) {
    for (const value of rows[start + count]!)
      length += typeof value === "string" || (typeof value === "object" && value !== null) ? value.length : 8
    if (count > 0 && length > maxLength) break
  }
  return count
}

/** Whether `insert` needs just one statement, on an engine that returns rows. */
export const isOneStatement = (dialect: Dialect, operation: Insert): boolean =>
  operation.rows.length === 1 || fitting(operation.rows, 0, rowsAtOnce(dialect, operation)) === operation.rows.length

const widthOf = (operation: Insert): number =>
  operation.table.columns.filter((column) => !isLeftOut(operation, column)).length

const rowsAtOnce = (dialect: Dialect, operation: Insert): number => {
  const width = widthOf(operation)
  if (width === 0) return 1
  return insertsLists(dialect, operation.table) ? maxRows : Math.min(maxRows, Math.floor(dialect.maxParameters / width))
}

export const insert = (dialect: Dialect, run: Run, operation: Insert, pipelined: boolean): Step => {
  const { onConflict, returning, rows, table } = operation
  if (!dialect.returning && (returning || onConflict)) {
    const oneByOne = (operation: Insert): Step =>
      Effect.map(
        Effect.forEach(rows, (row) => insertOne(dialect, run, operation, row)),
        gather
      )
    if (onConflict) {
      const orDuplicate = (step: Step): Step =>
        Effect.catchTag(step, "Duplicate", (error) => onDuplicate(dialect, run, operation, Effect.fail(error)))
      const isLocked = (error: OperationError): boolean =>
        hasReason(error, "Rejected") &&
        isSqlError(error.reason.cause) &&
        !!dialect.lockDuplicate?.isMet(error.reason.cause)
      // If the duplicate is not in the target, a plain insert tells which constraint it is in.
      const plain = orDuplicate(oneByOne({ ...operation, onConflict: undefined }))
      return Effect.catchIf(orDuplicate(oneByOne(operation)), isLocked, () =>
        onDuplicate(dialect, run, operation, plain)
      )
    }
    const keys = table.key.columns
    if (dialect.insertReturning) {
      if (keys.some((column) => isLeftOut(operation, column) && column.kind === "uuid")) return oneByOne(operation)
    } else {
      const isGiven = (row: Row): boolean =>
        keys.every((column) => !isLeftOut(operation, column) && Boolean(row[column.index]))
      if (rows.length === 1 || dialect.hasTriggers || !rows.every(isGiven)) return oneByOne(operation)
      return Effect.andThen(
        insert(dialect, run, { ...operation, returning: false }, pipelined),
        readAllBack(run, operation)
      )
    }
  }
  // SQLite takes no ON CONFLICT after DEFAULT VALUES either.
  if (
    onConflict &&
    dialect.definitions &&
    !dialect.definitions.infersIndexes &&
    (widthOf(operation) === 0 || !isPlainIndex(onConflict.target))
  )
    return Effect.catchTag(run({ ...operation, onConflict: undefined }), "Duplicate", (error) =>
      onDuplicate(dialect, run, operation, Effect.fail(error))
    )
  if (rows.length === 1) return run(operation)
  const most = rowsAtOnce(dialect, operation)
  // Each is cut as it is needed, so that the first can be on its way.
  function* steps(): Generator<Step> {
    for (let at = 0; at < rows.length;) {
      const size = fitting(rows, at, most)
      // Such an engine keeps every statement that it has prepared, so sizes are limited to powers of two.
      const chunk = rows.slice(at, (at += dialect.returning ? size : 2 ** Math.floor(Math.log2(size))))
      yield Effect.suspend(() => run({ ...operation, rows: chunk }))
    }
  }
  return Effect.map(pipelined ? runAhead(steps) : Effect.all(Array.from(steps())), gather)
}

/** So many statements keep the server busy through a pause for garbage collection. More gain nothing. */
const maxAhead = 8

/** Encodes statements while the server runs those before them. The yield lets those go out first. */
const runAhead = (steps: () => Iterable<Step>): Effect.Effect<ReadonlyArray<Result>, OperationError> =>
  Effect.scoped(
    Effect.gen(function* () {
      const fibers: Array<Fiber.Fiber<Result, OperationError>> = []
      for (const step of steps()) {
        fibers.push(yield* Effect.forkScoped(step, { startImmediately: true }))
        if (fibers.length > maxAhead && Exit.isFailure(yield* Fiber.await(fibers.at(-1 - maxAhead)!))) break
        yield* Effect.yieldNow
      }
      // Even after a failure, because to cancel those that are under way could cost the connection.
      return yield* Effect.all(yield* Fiber.awaitAll(fibers))
    })
  )
