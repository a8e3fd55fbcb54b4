/** Carries out store operations on one connection. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { Count, Delete, Insert, OperationError, Result, Select, Update } from "../backend/Operation.ts"
import { attempt } from "../errors/attempt.ts"
import { undecodableRow } from "../errors/StorageError.ts"
import type { Description, Row } from "../table/Column.ts"
import type { Dialect } from "./Dialect.ts"
import { fromOperation } from "./errors.ts"
import { Writer } from "./Writer.ts"

export type TableOperation = Select | Count | Insert | Update | Delete

/** One statement's worth of a bulk insert, at most. Larger statements gain nothing, and hold more memory. */
const maxRows = 500

export const execute = (
  dialect: Dialect,
  connection: Connection,
  operation: TableOperation
): Effect.Effect<Result, OperationError> => {
  if (operation._tag !== "Insert" || operation.rows.length === 1) return statement(dialect, connection, operation)
  const width = operation.table.columns.filter((column) => !column.generated).length
  const size = width === 0 ? 1 : Math.min(maxRows, Math.floor(dialect.maxParameters / width))
  return Effect.map(
    Effect.forEach(Arr.chunksOf(operation.rows, size), (rows) =>
      statement(dialect, connection, { ...operation, rows })
    ),
    (results) => ({ rows: results.flatMap((result) => result.rows), count: operation.rows.length })
  )
}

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

const statement = (
  dialect: Dialect,
  connection: Connection,
  operation: TableOperation
): Effect.Effect<Result, OperationError> =>
  attempt(() => {
    const writer = new Writer(dialect, operation.table)
    const text = write(writer, operation)
    const onFailure = (error: Parameters<typeof fromOperation>[3]): Effect.Effect<never, OperationError> =>
      Effect.fail(fromOperation(dialect, operation, writer.owners, error))
    if (operation._tag === "Delete" || ("returning" in operation && !operation.returning)) {
      return Effect.matchEffect(connection.executeRaw(text, writer.params), {
        onFailure,
        onSuccess: (raw) => Effect.succeed({ rows: [], count: dialect.matched(raw) })
      })
    }
    return Effect.matchEffect(connection.executeValues(text, writer.params), {
      onFailure,
      onSuccess: (rows) =>
        operation._tag === "Count"
          ? Effect.succeed({ rows: [], count: Number(rows[0]![0]) })
          : attempt(() =>
              Effect.succeed({ rows: rows.map((row) => parse(dialect, operation.table, row)), count: rows.length })
            )
    })
  })

const parse = (dialect: Dialect, table: Description, row: ReadonlyArray<unknown>): Row =>
  table.columns.map((column) => {
    const raw = row[column.index]
    try {
      return raw === null ? null : dialect.parse(raw, column)
    } catch (cause) {
      throw undecodableRow(table.name, column.field, cause)
    }
  })
