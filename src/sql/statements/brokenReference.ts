/** Which declared reference a failed write broke, for an engine that does not say, and undoes only the statement. */
import * as Effect from "effect/Effect"
import type { Reader } from "../../backend/Backend.ts"
import {
  type Condition,
  type Delete,
  type Insert,
  isWrite,
  type OperationError,
  type Update
} from "../../backend/Operation.ts"
import { allEqual } from "../../backend/predicates.ts"
import { compareAll, identityOf } from "../../backend/values.ts"
import { type Description, pick, type Reference, type Row } from "../../table/Column.ts"
import { heldBy, type Incoming, incomingOf, targetOf } from "../../table/references.ts"
import type { Engine } from "../Engine.ts"
import { diagnose, fromOperation, sqlErrorOf } from "./errors.ts"
import type { Run } from "./statement.ts"

type Found = Effect.fn.Return<Reference | undefined, OperationError>

const select = (run: Reader, table: Description, where: Condition): Effect.Effect<ReadonlyArray<Row>, OperationError> =>
  Effect.map(run({ _tag: "Select", table, where, orderBy: [] }), ({ rows }) => rows)

const pointingAt = (run: Reader, { from, reference }: Incoming, row: Row): Effect.Effect<ReadonlyArray<Row>> => {
  const values = heldBy(reference.columns, pick(row, targetOf(reference).columns))
  if (values.includes(null)) return Effect.succeed([])
  // A table that is declared need not exist in this database.
  return Effect.orElseSucceed(select(run, from, allEqual(reference.columns, values)), () => [])
}

const idOf = ({ key, name }: Description, row: Row): string =>
  `${name}\0${identityOf(key.columns, pick(row, key.columns))}`

/** The row that a reference with these values points at, in a list that is empty if there is none. */
const targets = (run: Reader, reference: Reference, values: Row): Effect.Effect<ReadonlyArray<Row>, OperationError> => {
  const { columns } = targetOf(reference)
  return select(run, reference.target, allEqual(columns, heldBy(columns, values)))
}

const byDelete = Effect.fnUntraced(function* (run: Reader, table: Description, rows: ReadonlyArray<Row>): Found {
  const deleted = new Map(rows.map((row) => [idOf(table, row), { table, row }]))
  const left: Array<Incoming & { readonly row: Row }> = []
  for (const { row, table } of deleted.values()) {
    for (const incoming of incomingOf(table)) {
      const { from, reference } = incoming
      if (reference.onDelete === "set null") continue
      for (const child of yield* pointingAt(run, incoming, row)) {
        if (reference.onDelete === "cascade") deleted.set(idOf(from, child), { table: from, row: child })
        else left.push({ ...incoming, row: child })
      }
    }
  }
  for (const { from, reference, row } of left) {
    if (reference.onDelete !== "restrict" && deleted.has(idOf(from, row))) continue
    if (reference.onDelete !== "set default") return reference
    const defaults = reference.columns.map((column) => column.default?.value ?? null)
    if (defaults.includes(null)) continue
    if ((yield* targets(run, reference, defaults)).every((row) => deleted.has(idOf(reference.target, row))))
      return reference
  }
  return undefined
})

const brokenReference = Effect.fnUntraced(function* (run: Reader, operation: Insert | Update | Delete): Found {
  const { table } = operation
  const rows = operation._tag === "Insert" ? operation.rows : yield* select(run, table, operation.where)
  if (operation._tag === "Delete") return yield* byDelete(run, table, rows)
  for (const stored of rows) {
    const row = [...stored]
    if (operation._tag === "Update") {
      for (const { add, column, value } of operation.changes) if (!add) row[column.index] = value
      for (const incoming of incomingOf(table)) {
        const { columns } = targetOf(incoming.reference)
        const isChanged = compareAll(columns, pick(stored, columns), pick(row, columns)) !== 0
        if (isChanged && (yield* pointingAt(run, incoming, stored)).length > 0) return incoming.reference
      }
    }
    for (const reference of table.references) {
      const values = pick(row, reference.columns)
      if (!values.includes(null) && (yield* targets(run, reference, values)).length === 0) return reference
    }
  }
  return undefined
})

export const namingReferences =
  (engine: Engine, run: Run): Run =>
  (operation) => {
    if (!isWrite(operation)) return run(operation)
    return Effect.catch(run(operation), (error) => {
      const cause = sqlErrorOf(error)
      const found = cause && diagnose(engine, cause)
      if (!cause || found?.reason !== "BrokenReference" || found.constraint !== undefined) return Effect.fail(error)
      return Effect.flatMap(brokenReference(run, operation), (reference) =>
        Effect.fail(fromOperation(engine, operation, [], cause, { ...found, constraint: reference?.name }))
      )
    })
  }
