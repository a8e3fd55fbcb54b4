/** Writes to a view whose `RETURNING` repeats what was sent, whatever its triggers stored. */
import * as Effect from "effect/Effect"
import { failure } from "../../backend/failure.ts"
import { describe, isWrite } from "../../backend/Operation.ts"
import type { Engine, TableOperation } from "../../sql/Engine.ts"
import { isLeftOut, keyOf } from "../../sql/statements/emulate.ts"
import type { Run } from "../../sql/statements/statement.ts"
import type { Row } from "../../table/Column.ts"

const objection = (engine: Engine, operation: TableOperation): string | undefined => {
  if (!engine.syntax.returning) return `${engine.name} cannot tell what a write to a view did; write to its table`
  if (operation._tag !== "Insert") return undefined
  if (operation.onConflict) return "a view has no constraint to conflict with; write to its table"
  return operation.returning && operation.table.key.columns.some((column) => isLeftOut(operation, column))
    ? "a view does not tell the key that its trigger generates; give the key, or write to its table"
    : undefined
}

export const throughView =
  (engine: Engine, run: Run): Run =>
  (operation) => {
    if (!isWrite(operation)) return run(operation)
    const refusal = objection(engine, operation)
    if (refusal !== undefined) return Effect.fail(failure(describe(operation), "Unsupported", refusal))
    const { table } = operation
    // A write may take a row out of the view.
    const stored = (sent: Row) =>
      Effect.map(run({ _tag: "Select", table, where: keyOf(table, sent), orderBy: [] }), ({ rows }) => rows[0] ?? sent)
    return Effect.flatMap(run(operation), ({ count, rows }) =>
      Effect.map(Effect.forEach(rows, stored), (rows) => ({ count, rows }))
    )
  }
