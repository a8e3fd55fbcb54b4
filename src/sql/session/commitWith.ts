/** `Session.commitWith`, for a dialect that can send COMMIT behind other statements. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { SqlError } from "effect/sql/SqlError"
import type { CommitWith, LastWrite } from "../../backend/CommitWith.ts"
import { isWrite, type OperationError, type Result } from "../../backend/Operation.ts"
import { thrown } from "../../errors/attempt.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Answer, Control, WrittenWrite } from "../Dialect.ts"
import type { Link } from "../Engine.ts"
import { compile, type Compiled } from "../statements/compile.ts"
import { isOneStatement } from "../statements/emulate.ts"
import { fromOperation } from "../statements/errors.ts"
import { toResult } from "../statements/statement.ts"
import type { Recovery } from "./recovery.ts"

/** Runs a step that commits unless it gives a value, within the deadline, and notes what became of it. */
export type Committing = <A>(
  step: Effect.Effect<A | undefined, SqlError | StorageError>
) => Effect.Effect<A | undefined, OperationError>

type Written = WrittenWrite & Compiled

const written = (
  { client: { engine } }: Link,
  control: Control,
  { expectation, operation }: LastWrite
): Written | undefined => {
  if (
    operation._tag === "Insert" &&
    (control.insertOnly?.has(operation.table.name) || !isOneStatement(engine.syntax, operation))
  )
    return undefined
  try {
    const expected = expectation()
    return expected && { ...compile(engine.syntax, operation), operation, expectation: expected }
  } catch {
    // It fails again when it is sent by itself, and is reported there.
    return undefined
  }
}

const outcome = (
  { client: { engine } }: Link,
  recovery: Recovery,
  { operation, owners }: Written,
  { count, error, rows }: Answer
): Exit.Exit<Result, OperationError> => {
  if (error !== undefined) {
    recovery.noteFailure(error, operation)
    return Exit.fail(fromOperation(engine, operation, owners, error))
  }
  if (isWrite(operation) && (operation._tag === "Delete" || !operation.returning))
    return Exit.succeed({ count, rows: [] })
  try {
    const width = operation.table.columns.length
    return Exit.succeed(
      toResult(
        engine.syntax,
        operation,
        rows.map((row) => row.slice(0, width))
      )
    )
  } catch (error) {
    return thrown(error)
  }
}

export const prepareCommit =
  (
    link: () => Link,
    comment: () => string,
    control: Control,
    recovery: Recovery,
    committing: Committing
  ): CommitWith["prepare"] =>
  (writes) => {
    const { commitAfter } = control
    if (commitAfter === undefined || !commitAfter.isPossible()) return undefined
    const now = link()
    const all = writes.map((write) => written(now, control, write))
    if (!all.every((each) => each !== undefined)) return undefined
    const commit = commitAfter.prepare(all, comment())
    return (
      commit && {
        cancel: commitAfter.cancel,
        commit: Effect.map(
          committing(commit),
          (answers) => answers && all.map((each, at) => outcome(now, recovery, each, answers[at]!))
        )
      }
    )
  }
