/** The two ways to send a write's operation: now, or deferred. Both accept and refuse the same results. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Condition } from "../backend/Condition.ts"
import { failure } from "../backend/failure.ts"
import {
  type Count,
  type Delete,
  describe,
  type Insert,
  type OperationError,
  type Update
} from "../backend/Operation.ts"
import { BrokenCheck, Duplicate, NotFound, StaleVersion } from "../errors/expected.ts"
import { hasReason, invalidValue, storageError } from "../errors/StorageError.ts"
import type { Description, Row } from "../table/Column.ts"
import { mappingOf } from "../table/Table.ts"
import { caught, type FrameHandle } from "../transaction/handle.ts"

export type Write<A> = Effect.Effect<A, OperationError | NotFound | StaleVersion>

/** What it means if a row is not written. With a condition, it is stale if so many rows match, and else absent. */
export type Missing = "Absent" | "Stale" | { readonly where: Condition; readonly count: number }

export type Send = <A>(
  frame: FrameHandle,
  operation: Insert | Update | Delete,
  use: (rows: ReadonlyArray<unknown>, count: number) => A,
  missing?: Missing
) => Write<A>

/** Backends report a check as an `InvalidValue`, so that `OperationError` is the same for every table. */
export const asBrokenCheck = ({ checks = [], name: table }: Description, error: unknown): unknown => {
  if (!hasReason(error, "InvalidValue")) return error
  const check = checks.find(({ name }) => name === error.reason.constraint)
  return check ? new BrokenCheck({ table, constraint: check.name, cause: error.cause }) : error
}

/** A row that does not decode after a write is the input's fault, unless the write left the bad field as it was. */
const asInputError = (operation: Insert | Update, error: unknown): unknown => {
  if (!hasReason(error, "UndecodableRow")) return error
  const { field } = error.reason
  const written =
    operation._tag === "Insert" ? operation.onConflict?.update : operation.changes.map((change) => change.column)
  if (field !== undefined && written?.every((column) => column.field !== field)) return error
  return invalidValue(
    operation.table.name,
    field,
    "the write would leave a row that the Schema does not accept",
    error.cause
  )
}

/** An insert that has no reason of its own to leave a row out. */
const writesAll = (operation: Insert | Update | Delete): operation is Insert =>
  operation._tag === "Insert" && (!operation.onConflict || operation.rows.length > 1)

const rowsMeant = (operation: Insert | Update | Delete): number =>
  operation._tag === "Insert" ? operation.rows.length : 1

/** Decoding is part of the write: a row that the Schema refuses must not be committed. */
const decoded = (operation: Insert | Update | Delete, rows: ReadonlyArray<Row>): ReadonlyArray<unknown> => {
  if (operation._tag === "Delete") return rows
  if (writesAll(operation) && rows.length < operation.rows.length)
    throw storageError(
      "Rejected",
      `A trigger or a rule kept a row out of "${operation.table.name}", so there is no stored row to return. If it is meant to, insert with the SqlClient.`
    )
  try {
    return rows.map(mappingOf(operation.table).decode)
  } catch (error) {
    throw asInputError(operation, error)
  }
}

/** For an upsert, a row that is absent and yet in the way is outside a narrowed store. */
const whyMissing = (operation: Insert | Update | Delete, isPresent: boolean): NotFound | StaleVersion | Duplicate => {
  const table = operation.table.name
  if (isPresent) return new StaleVersion({ table })
  return operation._tag === "Insert"
    ? new Duplicate({ table, constraint: operation.onConflict!.target.name })
    : new NotFound({ table })
}

/** A `Duplicate` aborts the transaction, as one from the database does. */
export const noRow = (frame: FrameHandle, operation: Insert | Update | Delete, isPresent: boolean): Write<never> => {
  const error = whyMissing(operation, isPresent)
  if (error._tag === "Duplicate") frame.abort(caught(describe(operation), Cause.fail(error)))
  return Effect.fail(error)
}

const counting = (table: Description, where: Condition): Count => ({ _tag: "Count", table, where })

export const sendNow: Send = (frame, operation, use, missing) =>
  frame.execute(operation, ({ count, rows }): Write<ReturnType<typeof use>> => {
    const { table } = operation
    if (missing === undefined || count >= rowsMeant(operation))
      return Effect.succeed(use(decoded(operation, rows), count))
    if (typeof missing === "string") return noRow(frame, operation, missing === "Stale")
    return frame.execute(counting(table, missing.where), ({ count }) => noRow(frame, operation, count >= missing.count))
  })

export const sendLater = (table: Description): Send => {
  const explain = (error: OperationError): unknown => asBrokenCheck(table, error)
  return (frame, operation, use, missing) =>
    Effect.withFiber(({ context }) => {
      const refusal = frame.refusal() ?? (frame.terms.readOnly ? failure(describe(operation), "ReadOnly") : undefined)
      if (refusal !== undefined) return Effect.fail(refusal)
      let isMissing = false
      frame.defer({
        operation,
        context,
        explain: operation._tag === "Delete" ? undefined : explain,
        check: ({ count, rows }) => {
          isMissing = missing !== undefined && count < rowsMeant(operation)
          if (!isMissing) decoded(operation, rows)
          else if (typeof missing === "string") throw whyMissing(operation, missing === "Stale")
        },
        expectedRows: missing || writesAll(operation) ? rowsMeant(operation) : undefined
      })
      // Asked right away, because a later write may fail and leave the transaction unable to answer.
      if (typeof missing === "object") {
        const check = ({ count }: { readonly count: number }): void => {
          if (isMissing) throw whyMissing(operation, count >= missing.count)
        }
        frame.defer({ operation: counting(table, missing.where), context, check })
      }
      return Effect.succeed(use([], 0))
    })
}
