/** One store operation as one SQL statement. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { failure } from "../../backend/failure.ts"
import { describe, isWrite, type OperationError, type Result } from "../../backend/Operation.ts"
import { attempt } from "../../errors/attempt.ts"
import { type StorageError, undecodableRow } from "../../errors/StorageError.ts"
import { Unfit } from "../../table/cell.ts"
import type { Description, Row, Value } from "../../table/Column.ts"
import type { Adapted, Dialect, ExtraColumn, Proof, Sender } from "../Dialect.ts"
import { aggregateResult } from "./aggregate.ts"
import { brokenReference } from "./brokenReference.ts"
import { compile, type Compiled, type TableOperation } from "./compile.ts"
import { diagnose, fromControl, fromOperation } from "./errors.ts"
import { checkSize } from "./size.ts"

/** Where statements go. All but the first three members are for a transaction. */
export interface Target {
  /** Stands for the database. */
  readonly client: object
  readonly dialect: Dialect
  readonly connection: Connection
  readonly proof?: Proof | undefined
  /** The connection takes a statement while others are under way. */
  readonly pipelined?: boolean
  readonly isHalted?: () => boolean
}

/** Runs one statement. A write that returns no rows may give the driver's `raw` result. */
export type Run = (operation: TableOperation) => Effect.Effect<Result & { readonly raw?: unknown }, OperationError>

const givesRows = (operation: TableOperation): boolean =>
  operation._tag !== "Delete" && !("returning" in operation && !operation.returning)

export const statement = (target: Target, operation: TableOperation): ReturnType<Run> =>
  attempt(() => {
    if (target.isHalted?.()) return Effect.fail(failure(describe(operation), "Aborted"))
    const adapted = target.dialect.adapt?.(target.connection, operation)
    if (adapted !== undefined) {
      return Effect.matchEffect(adapted, {
        onFailure: (error) => Effect.fail(fromControl(target.dialect, describe(operation), error)),
        onSuccess: (adapted) => attempt(() => send(target, operation, compileAdapted(target.dialect, adapted)))
      })
    }
    const compiled = compile(target.dialect, operation)
    const checked = checkSize(target.dialect, target.connection, operation, compiled)
    return checked
      ? Effect.flatMap(checked, () => send(target, operation, compiled))
      : send(target, operation, compiled)
  })

const compileAdapted = (dialect: Dialect, adapted: Adapted): Compiled => {
  const { owners, params, text } = compile(dialect, adapted.operation)
  return { owners, text, params: params.map((param, at) => adapted.params?.get(owners[at]!) ?? param) }
}

const send = (target: Target, operation: TableOperation, { owners, params, text }: Compiled): ReturnType<Run> => {
  const { dialect, proof } = target
  const connection: Sender = dialect.sender?.(target.connection, operation) ?? target.connection
  const onFailure = (error: SqlError | StorageError): Effect.Effect<never, OperationError> => {
    if (error._tag !== "SqlError") return Effect.fail(error)
    const found = diagnose(dialect, error)
    const unnamed = found.reason === "BrokenReference" && found.constraint === undefined && isWrite(operation)
    const broken = unnamed ? brokenReference((step) => statement(target, step), operation) : Effect.undefined
    return Effect.flatMap(broken, (reference) =>
      Effect.fail(
        fromOperation(operation, owners, { ...found, constraint: reference?.name ?? found.constraint }, error)
      )
    )
  }
  if (!givesRows(operation)) {
    return Effect.matchEffect(connection.executeRaw(text + (dialect.countClause ?? ""), params), {
      onFailure,
      onSuccess: (raw) => Effect.succeed({ rows: [], count: dialect.matched(raw), raw })
    })
  }
  const extra = extraColumn(proof, operation)
  const rows = extra
    ? Effect.onExitPrimitive(
        connection.executeValues(`${text}, ${extra.text}`, params),
        (exit) => void extra.take(Exit.isSuccess(exit) ? exit.value : [])
      )
    : connection.executeValues(text, params)
  return Effect.matchEffect(rows, {
    onFailure,
    onSuccess: (rows) => attempt(() => Effect.succeed(toResult(dialect, operation, rows)))
  })
}

type Rows = ReadonlyArray<ReadonlyArray<unknown>>

/** Only for a write that seldom comes back empty. */
const extraColumn = (proof: Proof | undefined, operation: TableOperation): ExtraColumn | undefined =>
  operation._tag === "Update" || (operation._tag === "Insert" && operation.onConflict === undefined)
    ? proof?.extraColumn?.()
    : undefined

export const toResult = (dialect: Dialect, operation: TableOperation, rows: Rows): Result => {
  if (operation._tag === "Aggregate") return aggregateResult(dialect, operation, rows)
  if (operation._tag === "Count") return { rows: [], count: Number(rows[0]![0]) }
  for (const row of rows) parse(dialect, operation.table, row as Array<Value>)
  return { rows: rows as ReadonlyArray<Row>, count: rows.length }
}

/** In place, because the driver made the array for us alone. */
const parse = (dialect: Dialect, { columns, name }: Description, row: Array<Value>): void => {
  let at = 0
  try {
    for (; at < columns.length; at++) if (row[at] !== null) row[at] = dialect.parse(row[at], columns[at]!)
  } catch (cause) {
    throw undecodableRow(name, columns[at]!.field, cause, cause instanceof Unfit ? cause.message : undefined)
  }
}
