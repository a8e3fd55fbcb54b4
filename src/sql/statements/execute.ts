import * as Effect from "effect/Effect"
import type { OperationError, Result } from "../../backend/Operation.ts"
import { attempt } from "../../errors/attempt.ts"
import { hasReason } from "../../errors/StorageError.ts"
import type { TableOperation } from "./compile.ts"
import { insert, remove, update } from "./emulate.ts"
import { type Run, statement, type Target } from "./statement.ts"
import { dialectFor, forgetTables } from "./tableDialects.ts"
import { throughView } from "./view.ts"

/** Carries out a store operation on one connection, in as many statements as the engine needs. */
export const execute = (target: Target, operation: TableOperation): Effect.Effect<Result, OperationError> =>
  target.dialect.forTable === undefined
    ? carryOut(target, operation)
    : Effect.flatMap(dialectFor(target, operation), (dialect) =>
        Effect.tapError(
          attempt(() => carryOut({ ...target, dialect }, operation)),
          (error) =>
            // A column or an index may have changed since it was learnt.
            Effect.sync(() => hasReason(error, "Rejected", "UndecodableRow") && forgetTables(target.client))
        )
      )

const carryOut = (target: Target, operation: TableOperation): Effect.Effect<Result, OperationError> => {
  const direct: Run = (step) => statement(target, step)
  const run = target.dialect.isView ? throughView(target.dialect, direct) : direct
  if (operation._tag === "Insert") return insert(target.dialect, run, operation, target.pipelined ?? false)
  if (operation._tag === "Delete") return remove(target.dialect, run, operation)
  return operation._tag === "Update" ? update(target.dialect, run, operation) : run(operation)
}
