/** One store operation as one SQL statement. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { SqlError } from "effect/sql/SqlError"
import type { Answer } from "../../backend/Call.ts"
import { failure } from "../../backend/failure.ts"
import { describe, type OperationError, type Result } from "../../backend/Operation.ts"
import { thrown } from "../../errors/attempt.ts"
import { type StorageError, undecodableRow } from "../../errors/StorageError.ts"
import { Unfit } from "../../table/cell.ts"
import type { Description, Row, Value } from "../../table/Column.ts"
import type { Link, Syntax, TableOperation } from "../Engine.ts"
import { aggregateResult } from "./aggregate.ts"
import { compile, type Compiled } from "./compile.ts"
import { fromOperation } from "./errors.ts"
import { isWatched, watched } from "./watch.ts"

/** The part of a connection that a store's statement needs. */
export interface Sender {
  readonly executeRaw: (text: string, params: ReadonlyArray<unknown>) => Effect.Effect<unknown, SqlError | StorageError>
  readonly executeValues: (text: string, params: ReadonlyArray<unknown>) => Effect.Effect<Rows, SqlError | StorageError>
}

/** A write that returns no rows may give the driver's `raw` result. */
export type Step = Effect.Effect<Result & { readonly raw?: unknown }, OperationError>

export type Run = (operation: TableOperation) => Step

export const givesRows = (operation: TableOperation): boolean =>
  operation._tag !== "Delete" && !("returning" in operation && !operation.returning)

export const statement = (link: Link, syntax: Syntax, operation: TableOperation): Step => {
  try {
    return send(link, syntax, operation, compile(syntax, operation))
  } catch (error) {
    return thrown(error)
  }
}

export const send = (
  link: Link,
  syntax: Syntax,
  operation: TableOperation,
  { owners, params, text }: Compiled,
  sender: Sender = link.connection
): Step => {
  if (link.halted) return Effect.fail(failure(describe(operation), "Aborted"))
  const onFailure = (error: SqlError | StorageError): Step =>
    Effect.fail(error._tag === "SqlError" ? fromOperation(link.client.engine, operation, owners, error) : error)
  const to = isWatched(Fiber.getCurrent()!.context) ? watching(link, sender) : sender
  if (!givesRows(operation)) {
    return Effect.matchEffect(to.executeRaw(text, params), {
      onFailure,
      onSuccess: (raw) => Effect.succeed({ rows: [], count: syntax.matched(raw), raw })
    })
  }
  return Effect.matchEffect(to.executeValues(text, params), {
    onFailure,
    onSuccess: (rows) => resultOf(syntax, operation, rows)
  })
}

const watching = (link: Link, sender: Sender): Sender => ({
  executeRaw: (text, params) => watched(link, text, params, (text, params) => sender.executeRaw(text, params)),
  executeValues: (text, params) => watched(link, text, params, (text, params) => sender.executeValues(text, params))
})

export type Rows = ReadonlyArray<ReadonlyArray<unknown>>

export const resultOf = (syntax: Syntax, operation: TableOperation, rows: Rows): Answer => {
  try {
    if (operation._tag === "Aggregate") return Exit.succeed(aggregateResult(syntax, operation, rows))
    if (operation._tag === "Count") return Exit.succeed({ rows: [], count: Number(rows[0]![0]) })
    for (const row of rows) parse(syntax, operation.table, row as Array<Value>)
    return Exit.succeed({ rows: rows as ReadonlyArray<Row>, count: rows.length })
  } catch (error) {
    return thrown(error)
  }
}

/** In place, because the driver made the array for us alone. */
const parse = (syntax: Syntax, { columns, name }: Description, row: Array<Value>): void => {
  let at = 0
  try {
    for (; at < columns.length; at++) if (row[at] !== null) row[at] = syntax.parse(row[at], columns[at]!)
  } catch (cause) {
    throw undecodableRow(name, columns[at]!.field, cause, cause instanceof Unfit ? cause.message : undefined)
  }
}
