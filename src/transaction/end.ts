/**
 * The backend's part of ending a frame. `commit` and `rollback` must not be interrupted; either may be called on a
 * frame that is over.
 *
 * A savepoint ends at once, as far as its caller can tell, so no interruption can come between keeping its work and
 * saying so. The backend is told afterwards, and the parent's next statement waits for that.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { OperationError } from "../backend/Operation.ts"
import { hasReason, type StorageError, storageError } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { fromCommit, fromRefusal } from "./callerErrors.ts"
import type { CommitStep } from "./commitWithWrites.ts"
import { leave } from "./current.ts"
import { caught } from "./Failure.ts"
import type { Frame } from "./Frame.ts"
import type { Hook, Outcome } from "./Hooks.ts"

/** Commits a transaction that `prepare` has made ready, or keeps a savepoint, if the frame allows it. */
export const commit = (frame: Frame, step?: CommitStep): Effect.Effect<void, TransactionError> =>
  Effect.suspend(() => {
    const { attempt, closedBy, parent } = frame
    const refusal = closedBy && frame.isEnding ? fromRefusal(frame, closedBy) : frame.startCommit()
    if (refusal !== undefined) return Effect.andThen(rollback(frame), Effect.fail(refusal))
    if (parent !== undefined) return endSavepoint(frame, parent, "kept")
    return Effect.matchCauseEffect(attempt.commit(step), {
      onSuccess: () => conclude(frame, "kept"),
      onFailure: (cause) => commitFailed(frame, cause)
    })
  })

const commitFailed = (frame: Frame, cause: Cause.Cause<OperationError>): Effect.Effect<never, TransactionError> => {
  frame.abort(caught("COMMIT", cause))
  // A defect in a backend's commit says nothing about the outcome.
  const error = Option.getOrElse(Cause.findErrorOption(cause), () =>
    storageError("CommitUnknown", "The backend failed.", Cause.squash(cause))
  )
  return Effect.andThen(
    conclude(frame, hasReason(error, "CommitUnknown") ? "unknown" : "undone"),
    Effect.fail(fromCommit(frame, error))
  )
}

/** Never fails, so it cannot hide the error that led to it. */
export const rollback = (frame: Frame, why?: StorageError): Effect.Effect<void> =>
  Effect.suspend(() => {
    if (frame.isEnding) return frame.parent ? Effect.void : frame.awaitEnd()
    frame.startRollback(why)
    if (frame.parent !== undefined) {
      // Only its own: a savepoint inside it is rolled back next.
      frame.statements.stop("savepoint")
      return endSavepoint(frame, frame.parent, "undone")
    }
    frame.stopStatements()
    return Effect.gen(function* () {
      yield* endChild(frame)
      yield* frame.statements.await()
      yield* frame.attempt.release()
      yield* conclude(frame, "undone")
    })
  })

/** Rolls back a savepoint that is still open, which belongs to a fiber that nobody joined, and waits for its end. */
export const endChild = ({ child }: Frame): Effect.Effect<void> =>
  child === undefined ? Effect.void : Effect.flatMap(Effect.uninterruptible(rollback(child)), () => child.awaitEnd())

const endSavepoint = Effect.fnUntraced(function* (frame: Frame, parent: Frame, outcome: Outcome) {
  if (frame.child !== undefined) yield* rollback(frame.child)
  frame.decide(outcome)
  if (outcome === "kept") frame.hooks.handTo(parent.hooks)
  else frame.hooks.handRollbackHooksTo(frame.attempt.hooks)
  if (frame.attachment !== undefined) {
    const exit = yield* Effect.exit(frame.attachment.end(outcome === "kept"))
    if (Exit.isFailure(exit)) parent.abort(caught("handing on a savepoint's sql.afterCommit callbacks", exit.cause))
  }
  // Later, once the caller has heard: whatever this sets off could otherwise win a race against the caller.
  yield* Effect.forkDetach(tellBackend(frame, parent), { startImmediately: outcome === "undone" })
})

const tellBackend = Effect.fnUntraced(function* (frame: Frame, parent: Frame) {
  const { savepoint } = frame
  if (savepoint) yield* savepoint.stopSetting()
  yield* endChild(frame)
  frame.sendDeferred()
  yield* frame.statements.await()
  // A statement that was still under way has failed. The caller was told that all is well, so the parent answers for it.
  if (frame.outcome === "kept" && frame.failure) parent.abort(frame.failure)
  // After a conflict the savepoint may be gone, and the whole attempt is about to be rolled back anyway.
  if (savepoint && frame.attempt.mustRetry === undefined) {
    const keep = frame.outcome === "kept" && frame.failure === undefined
    const exit = yield* Effect.exit(savepoint.end(keep))
    if (Exit.isFailure(exit)) frame.top.abort(caught(`${keep ? "releasing" : "rolling back"} a savepoint`, exit.cause))
  }
  frame.finish()
})

const conclude = (frame: Frame, outcome: Outcome): Effect.Effect<void> => {
  const { attempt } = frame
  frame.decide(outcome)
  const detached = frame.attachment?.end(outcome === "kept") ?? Effect.void
  const due = attempt.hooks.after(outcome)
  const hooks = due.length === 0 ? detached : Effect.andThen(Effect.forEach(due, runAfter, { discard: true }), detached)
  frame.finish()
  // The client's own hooks run after a commit, and are not in the list.
  if (outcome === "kept" || due.length > 0) attempt.onOver?.()
  return outcome === "kept" ? (attempt.session.outer?.afterCommit(hooks) ?? hooks) : hooks
}

const runAfter = (hook: Hook): Effect.Effect<void> =>
  Effect.setContext(
    Effect.ignoreCause(hook.effect, { log: "Error", message: "A hook failed after its transaction had ended" }),
    leave(hook.context)
  )
