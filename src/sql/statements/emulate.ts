/** Does in several statements what an engine cannot do in one. It runs inside a transaction, so it stays whole. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { constTrue } from "effect/Function"
import { failure } from "../../backend/failure.ts"
import {
  type Change,
  type Condition,
  describe,
  type Insert,
  nextVersion,
  nothing,
  type OperationError,
  type Result,
  type Update
} from "../../backend/Operation.ts"
import { allEqual, and, columnsIn, or, pinned } from "../../backend/predicates.ts"
import { applyChange, canCollide } from "../../backend/values.ts"
import { attempt } from "../../errors/attempt.ts"
import { invalidValue, type StorageError } from "../../errors/StorageError.ts"
import { type Column, type Description, foldsCase, type Index, pick, type Row, type Value } from "../../table/Column.ts"
import { isPlainIndex } from "../../table/references.ts"
import type { Link, Syntax } from "../Engine.ts"
import type { Run, Step } from "./statement.ts"
import { insertsLists, keepsTimeByRange } from "./Writer.ts"

export const keyOf = (table: Description, row: Row, { columns } = table.key): Condition =>
  allEqual(columns, pick(row, columns))

/** A locking read, because a plain one may show the snapshot instead of the row as it now is. */
export const current = (run: Run, table: Description, where: Condition, mode: "update" | "share" = "update"): Step =>
  run({ _tag: "Select", table, where, orderBy: [], lock: { mode, ifLocked: "wait" } })

const gather = (results: ReadonlyArray<Result>): Result => ({
  rows: results.flatMap((result) => result.rows),
  count: results.reduce((sum, result) => sum + result.count, 0)
})

export const each = <A>(items: ReadonlyArray<A>, step: (item: A) => Step): Step =>
  Effect.map(
    Effect.forEach(items, (item) => attempt(() => step(item))),
    gather
  )

export const eachRow = (operation: Insert, step: (single: Insert) => Step): Step =>
  each(operation.rows, (row) => step({ ...operation, rows: [row] }))

/** Failing undoes the write. */
export const lostRow = (table: Description): StorageError =>
  invalidValue(
    table.name,
    table.key.columns.length === 1 ? table.key.columns[0]!.field : undefined,
    "the server altered the key, by rounding, padding or a trigger, so the row cannot be read back; give the key as it is stored"
  )

const readBack = (run: Run, table: Description, key: Condition): Step =>
  Effect.filterOrFail(
    current(run, table, key),
    ({ rows }) => rows.length === 1,
    () => lostRow(table)
  )

/** The engine cannot be trusted with the sums of this update. */
export const addsInClient = (syntax: Syntax, { changes, table }: Update): boolean =>
  !syntax.checksSums && changes.some(({ add, column }) => add && column !== table.version)

/** For an update of at most one row, which has this key. */
const updateOne = (syntax: Syntax, run: Run, operation: Update, key: Condition): Step =>
  syntax.returning || !operation.returning
    ? run(operation)
    : Effect.flatMap(run({ ...operation, returning: false }), ({ count }) =>
        count === 0 ? Effect.succeed(nothing) : readBack(run, operation.table, key)
      )

/** Locks the rows and updates each by its key. `fit` gives the change to send, from the value that is stored. */
export const updateEach = (
  syntax: Syntax,
  run: Run,
  operation: Update,
  fit: (change: Change, stored: Value) => Change
): Step => {
  const { table } = operation
  const one = (row: Row): Step => {
    const where = keyOf(table, row)
    const changes = operation.changes.map((change) => fit(change, row[change.column.index]!))
    return updateOne(syntax, run, { ...operation, where, changes }, where)
  }
  return Effect.flatMap(current(run, table, operation.where), ({ rows }) => each(rows, one))
}

export const update = (syntax: Syntax, run: Run, operation: Update): Step => {
  const { returning, table, where } = operation
  if (addsInClient(syntax, operation)) {
    return updateEach(syntax, run, operation, (change, stored) => ({
      column: change.column,
      add: false,
      value: applyChange(table, change, stored)
    }))
  }
  if (syntax.returning || !returning) return run(operation)
  const key = pinned(where, table.key.columns)
  return key.length === table.key.columns.length
    ? updateOne(syntax, run, operation, allEqual(table.key.columns, key))
    : updateEach(syntax, run, operation, (change) => change)
}

/** The table as it is inserted into when its uuid key is made here: there would be no way to learn the server's. */
const supplied = new WeakMap<Description, Description>()

const supplying = (table: Description, keys: ReadonlyArray<Column>): Description => {
  const copy = supplied.get(table) ?? {
    ...table,
    columns: table.columns.map((column) => (keys.includes(column) ? { ...column, generated: false } : column))
  }
  supplied.set(table, copy)
  return copy
}

export const isLeftOut = ({ omitted }: Insert, column: Column): boolean =>
  column.generated || omitted?.includes(column) === true

/** The columns of the key to which the server would give a value that we cannot know. */
export const generatedKeys = (operation: Insert): ReadonlyArray<Column> =>
  operation.table.key.columns.filter((column) => isLeftOut(operation, column) && column.default === undefined)

/** The insert of one of the rows, which holds as much of its key as can be known beforehand. */
export const withKnownKey = (operation: Insert, given: Row): Insert => {
  const { table } = operation
  const row: Array<Value> = [...given]
  const random = generatedKeys(operation).filter((column) => column.kind === "uuid")
  for (const column of table.key.columns)
    if (column.generated && column.default) row[column.index] = column.default.value
  for (const column of random) row[column.index] = crypto.randomUUID()
  const into = random.some((column) => column.generated) ? supplying(table, random) : table
  const omitted = operation.omitted?.filter((column) => !random.includes(column))
  return { ...operation, table: into, rows: [row], omitted }
}

/** For a result of `withKnownKey`. `numbered` is a column of the key that the server numbers although it is given. */
export const insertAndReadBack = (link: Link, syntax: Syntax, run: Run, operation: Insert, numbered?: Column): Step => {
  const [counter = numbered, other] = generatedKeys(operation).filter(({ kind }) => kind !== "uuid")
  if (other !== undefined || (counter !== numbered && counter?.kind !== "int" && counter?.kind !== "bigint")) {
    const problem = `${link.client.engine.name} can tell a generated key only if it is an integer or a uuid`
    return Effect.fail(failure(describe(operation), "Unsupported", problem))
  }
  return Effect.flatMap(run({ ...operation, returning: false }), ({ raw }): Step => {
    if (!operation.returning) return Effect.succeed({ rows: [], count: 1 })
    const row = [...operation.rows[0]!]
    if (counter) row[counter.index] = syntax.parse(syntax.generatedKey!(raw), counter)
    return readBack(run, operation.table, keyOf(operation.table, row))
  })
}

/** Few enough for a planner to look each key up. */
export const maxKeys = 256

/** Padded to a power of two, so that few statements are prepared. */
export const anyOf = (table: Description, rows: ReadonlyArray<Row>, index = table.key): Condition =>
  or(
    Array.from({ length: 2 ** Math.ceil(Math.log2(rows.length)) }, (_, at) => keyOf(table, rows[at] ?? rows[0]!, index))
  )

/** Reads written rows, in the order given. A transaction always sees its own, but an upsert may have changed nothing. */
export const readAllBack = Effect.fnUntraced(function* (run: Run, { onConflict, rows, table }: Insert) {
  const index = onConflict?.target ?? table.key
  const name = (row: Row): string => JSON.stringify(pick(row, index.columns).map(String))
  const stored: Array<Row> = []
  for (let at = 0; at < rows.length; at += maxKeys) {
    const some = rows.slice(at, at + maxKeys)
    const where = anyOf(table, some, index)
    const found = yield* onConflict ? current(run, table, where) : run({ _tag: "Select", table, where, orderBy: [] })
    const byName = new Map(found.rows.map((row) => [name(row), row]))
    for (const row of some)
      stored.push(byName.get(name(row)) ?? (yield* readBack(run, table, keyOf(table, row, index))).rows[0]!)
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
    const parts = index.columns.map((column, at): Condition => ({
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
export const onDuplicate = Effect.fnUntraced(function* (
  run: Run,
  update: (operation: Update) => Step,
  { onConflict, returning, rows, table }: Insert,
  otherwise: Step
) {
  const { target, update: columns, where } = onConflict!
  const row = rows[0]!
  const values = pick(row, target.columns)
  const collides = canCollide(table, target, row)
  const stored = collides ? yield* holder(run, table, target, values, columns ? "update" : "share") : undefined
  if (stored === undefined) return yield* otherwise
  const { version } = table
  if (columns === undefined || (version && stored[version.index] !== row[version.index])) return nothing
  const changes = columns.map((column): Change => ({ column, value: row[column.index]!, add: false }))
  if (version) changes.push(nextVersion(version))
  const key = where ? and([keyOf(table, stored), where]) : keyOf(table, stored)
  if (changes.length === 0) return where ? yield* current(run, table, key) : { rows: [stored], count: 1 }
  return yield* update({ _tag: "Update", table, where: key, changes, returning })
})

export const orOnDuplicate = (step: Step, run: Run, update: (operation: Update) => Step, operation: Insert): Step =>
  Effect.catchTag(step, "Duplicate", (error) => onDuplicate(run, update, operation, Effect.fail(error)))

/** One statement's worth of a bulk insert, at most. Larger statements gain nothing, and hold more memory. */
const maxRows = 2048
/** In characters, of up to 3 bytes. A server may refuse a statement of more than 4 MB. */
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
export const isOneStatement = (syntax: Syntax, operation: Insert): boolean =>
  operation.rows.length === 1 || fitting(operation.rows, 0, rowsAtOnce(syntax, operation)) === operation.rows.length

const widthOf = (operation: Insert): number =>
  operation.table.columns.filter((column) => !isLeftOut(operation, column)).length

/** An engine may write one comparison with so many parameters. */
const maxPerColumn = 4

const rowsAtOnce = (syntax: Syntax, operation: Insert): number => {
  const width = widthOf(operation)
  const { onConflict, table } = operation
  if (width === 0 || (!syntax.milliseconds && onConflict?.update?.some((column) => keepsTimeByRange(syntax, column))))
    return 1
  const room = syntax.maxParameters - (onConflict?.where ? maxPerColumn * columnsIn(onConflict.where).length : 0)
  return insertsLists(syntax, table) ? maxRows : Math.min(maxRows, Math.floor(room / width))
}

/**
 * Inserts rows in order, on an engine that returns none. Neighbours that give their whole key go together, and are read
 * back together. A key of 0 is not given if the server may number it.
 */
export const insertInRuns = (
  link: Link,
  syntax: Syntax,
  run: Run,
  operation: Insert,
  mayNumber: (column: Column) => boolean,
  alone: (row: Row) => Step
): Step => {
  const givesKey = (row: Row): boolean =>
    operation.table.key.columns.every(
      (column) => !isLeftOut(operation, column) && (Boolean(row[column.index]) || !mayNumber(column))
    )
  const runs: Array<Array<Row>> = []
  for (const row of operation.rows) {
    const last = runs.at(-1)
    if (last !== undefined && givesKey(last[0]!) && givesKey(row)) last.push(row)
    else runs.push([row])
  }
  return each(runs, (rows) =>
    rows.length === 1
      ? alone(rows[0]!)
      : Effect.andThen(
          insertInParts(link, syntax, run, { ...operation, rows, returning: false }),
          readAllBack(run, { ...operation, rows })
        )
  )
}

export const insert = (link: Link, syntax: Syntax, run: Run, operation: Insert): Step => {
  const { onConflict, returning, rows } = operation
  const { definitions } = syntax
  const alone = (operation: Insert, row: Row): Step =>
    insertAndReadBack(link, syntax, run, withKnownKey(operation, row))
  if (onConflict) {
    const plain = { ...operation, onConflict: undefined }
    const updating = (step: Update): Step => update(syntax, run, step)
    // Nor need an engine that infers no indexes take ON CONFLICT after DEFAULT VALUES.
    const isSpeltOut = widthOf(operation) > 0 && isPlainIndex(onConflict.target)
    if (!syntax.returning || (definitions && !definitions.infersIndexes && !isSpeltOut)) {
      if (rows.length > 1) return eachRow(operation, (one) => insert(link, syntax, run, one))
      return orOnDuplicate(
        syntax.returning ? run(plain) : Effect.suspend(() => alone(plain, rows[0]!)),
        run,
        updating,
        operation
      )
    }
  }
  if (syntax.returning || !returning) return insertInParts(link, syntax, run, operation)
  return insertInRuns(link, syntax, run, operation, constTrue, (row) => alone(operation, row))
}

/** Sends an insert as it is, in as many statements as its size takes. */
export const insertInParts = (link: Link, syntax: Syntax, run: (part: Insert) => Step, operation: Insert): Step => {
  const { rows } = operation
  if (rows.length === 1) return run(operation)
  const most = rowsAtOnce(syntax, operation)
  // Each is cut as it is needed, so that the first can be on its way.
  function* steps(): Generator<Step> {
    for (let at = 0; at < rows.length;) {
      const size = fitting(rows, at, most)
      // Such an engine keeps every statement that it has prepared, so sizes are limited to powers of two.
      const chunk = rows.slice(at, (at += syntax.returning ? size : 2 ** Math.floor(Math.log2(size))))
      yield Effect.suspend(() => run({ ...operation, rows: chunk }))
    }
  }
  return Effect.map(link.pipelined ? runAhead(steps) : Effect.all(Array.from(steps())), gather)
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
