import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Operation, OperationError, Result } from "../backend/Operation.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import type { Description, Row } from "../table/Column.ts"
import type { DeferredWrite } from "./DeferredWrites.ts"
import type { Failure } from "./Failure.ts"
import type { Hook } from "./Hooks.ts"
import type { Terms } from "./Terms.ts"

/** Takes a result as it arrives, and gives what the caller does next. It refuses one by throwing a `StorageError`. */
export type Accept<A, E> = (result: Result) => Effect.Effect<A, E>

/** A transaction or savepoint, as the other folders see it. They can give it work and make it fail, and no more. */
export interface FrameHandle {
  readonly terms: Terms
  /** The same for a transaction and its savepoints, and another for each retry. */
  readonly attempt: object
  /** Why it takes no more work, once its body is over. */
  readonly closedBy: StorageError | undefined
  /** Why a statement cannot run here, if it cannot. */
  refusal(): StorageError | undefined
  /** Why it can no longer commit, if it cannot. */
  whyNotCommit(): TransactionError | undefined
  /** `accept` is part of the operation: if it refuses the result of a write, the frame is aborted. */
  execute<A = Result, E = never>(operation: Operation, accept?: Accept<A, E>): Effect.Effect<A, E | OperationError>
  /** The write is sent before whatever this frame sends next. */
  defer(write: DeferredWrite): void
  addHook(when: Hook["when"], effect: Hook["effect"], context: Context.Context<never>): void
  addFinalRow(table: Description, row: Row, context: Context.Context<never>): void
  /** Notes a failure, so that it cannot commit. */
  abort(failure: Failure): void
}
