/** The two ways to send a write's operation: now, or deferred. Both accept and refuse the same results. */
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
import { BrokenCheck, NotFound, StaleVersion } from "../errors/expected.ts"
import { hasReason, invalidValue, storageError } from "../errors/StorageError.ts"
import type { Description, Row } from "../table/Column.ts"
import { mappingOf } from "../table/Table.ts"
import type { FrameHandle } from "../transaction/handle.ts"

export type Write<A> = Effect.Effect<A, OperationError | NotFound | StaleVersion>

/** What it means if no row is written. With a key, that depends on whether there is a row with that key. */
export type Missing = "NotFound" | "StaleVersion" | Condition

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

const isPlainInsert = (operation: Insert | Update | Delete): operation is Insert =>
  operation._tag === "Insert" && !operation.onConflict

/** Decoding is part of the write: a row that the Schema refuses must not be committed. */
const decoded = (operation: Insert | Update | Delete, rows: ReadonlyArray<Row>): ReadonlyArray<unknown> => {
  if (operation._tag === "Delete") return rows
  if (isPlainInsert(operation) && rows.length < operation.rows.length)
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

const noRow = ({ name }: Description, isPresent: boolean): NotFound | StaleVersion =>
  new (isPresent ? StaleVersion : NotFound)({ table: name })

const counting = (table: Description, where: Condition): Count => ({ _tag: "Count", table, where })

export const sendNow: Send = (frame, operation, use, missing) =>
  frame.execute(operation, ({ count, rows }): Write<ReturnType<typeof use>> => {
    const { table } = operation
    if (count > 0 || missing === undefined) return Effect.succeed(use(decoded(operation, rows), count))
    if (typeof missing === "string") return Effect.fail(noRow(table, missing === "StaleVersion"))
    return frame.execute(counting(table, missing), ({ count }) => Effect.fail(noRow(table, count > 0)))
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
          isMissing = count === 0
          if (isMissing && typeof missing === "string") throw noRow(table, missing === "StaleVersion")
          decoded(operation, rows)
        },
        expectedRows: isPlainInsert(operation) ? operation.rows.length : missing && 1
      })
      // Asked right away, because a later write may fail and leave the transaction unable to answer.
      if (typeof missing === "object") {
        const check = ({ count }: { readonly count: number }): void => {
          if (isMissing) throw noRow(table, count > 0)
        }
        frame.defer({ operation: counting(table, missing), context, check })
      }
      return Effect.succeed(use([], 0))
    })
}
