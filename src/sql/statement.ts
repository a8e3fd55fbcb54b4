/** One store operation as one SQL statement. */
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import {
  type Count,
  type Delete,
  type Insert,
  isWrite,
  type OperationError,
  type Result,
  type Select,
  type Update
} from "../backend/Operation.ts"
import { attempt } from "../errors/attempt.ts"
import { undecodableRow } from "../errors/StorageError.ts"
import type { Description, Row, Value } from "../table/Column.ts"
import { brokenReference } from "./blame.ts"
import type { Dialect } from "./Dialect.ts"
import { diagnose, fromOperation } from "./errors.ts"
import { Writer } from "./Writer.ts"

export type TableOperation = Select | Count | Insert | Update | Delete

/** Runs one statement. A write that returns no rows gives the driver's `raw` result. */
export type Run = (operation: TableOperation) => Effect.Effect<Result & { readonly raw?: unknown }, OperationError>

const write = (writer: Writer, operation: TableOperation): string => {
  switch (operation._tag) {
    case "Select":
      return writer.select(operation)
    case "Count":
      return writer.count(operation)
    case "Insert":
      return writer.insert(operation)
    case "Update":
      return writer.update(operation)
    case "Delete":
      return writer.delete(operation)
  }
}

export const statement = (dialect: Dialect, connection: Connection, operation: TableOperation): ReturnType<Run> =>
  attempt(() => {
    const writer = new Writer(dialect, operation.table)
    const text = write(writer, operation)
    const onFailure = (error: SqlError): Effect.Effect<never, OperationError> => {
      const found = diagnose(dialect, error)
      const unnamed = found.reason === "BrokenReference" && found.constraint === undefined && isWrite(operation)
      const blamed = unnamed
        ? brokenReference((step) => statement(dialect, connection, step), operation)
        : Effect.undefined
      return Effect.flatMap(blamed, (reference) =>
        Effect.fail(
          fromOperation(operation, writer.owners, { ...found, constraint: reference?.name ?? found.constraint }, error)
        )
      )
    }
    if (operation._tag === "Delete" || ("returning" in operation && !operation.returning)) {
      return Effect.matchEffect(connection.executeRaw(text, writer.params), {
        onFailure,
        onSuccess: (raw) => Effect.succeed({ rows: [], count: dialect.matched(raw), raw })
      })
    }
    return Effect.matchEffect(connection.executeValues(text, writer.params), {
      onFailure,
      onSuccess: (rows) =>
        operation._tag === "Count"
          ? Effect.succeed({ rows: [], count: Number(rows[0]![0]) })
          : attempt(() => {
              for (const row of rows) parse(dialect, operation.table, row as Array<Value>)
              return Effect.succeed({ rows: rows as ReadonlyArray<Row>, count: rows.length })
            })
    })
  })

/** In place, because the driver made the array for us alone. */
const parse = (dialect: Dialect, { columns, name }: Description, row: Array<Value>): void => {
  let at = 0
  try {
    for (; at < columns.length; at++) if (row[at] !== null) row[at] = dialect.parse(row[at], columns[at]!)
  } catch (cause) {
    throw undecodableRow(name, columns[at]!.field, cause)
  }
}
