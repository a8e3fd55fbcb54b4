import type * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { OperationError, Result } from "../backend/Operation.ts"
import type { TableOperation } from "./compile.ts"
import type { Dialect } from "./Dialect.ts"
import { insert, update } from "./emulate.ts"
import { type Run, statement } from "./statement.ts"

/** Carries out a store operation on one connection, in as many statements as the engine needs. */
export const execute = (
  dialect: Dialect,
  connection: Connection,
  operation: TableOperation,
  pipelined = false
): Effect.Effect<Result, OperationError> => {
  const run: Run = (step) => statement(dialect, connection, step)
  return operation._tag === "Insert"
    ? insert(dialect, run, operation, pipelined)
    : operation._tag === "Update"
      ? update(dialect, run, operation)
      : run(operation)
}

/** Whether `execute` is sure to need just one statement. */
export const isSingle = (dialect: Dialect, operation: TableOperation): boolean =>
  dialect.returning && dialect.checksSums && (operation._tag !== "Insert" || operation.rows.length === 1)
