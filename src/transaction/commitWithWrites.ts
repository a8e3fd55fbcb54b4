/** Sends a transaction's last deferred writes in the same round trip as its COMMIT. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Answer } from "../backend/Call.ts"
import type { Wait } from "../backend/CommitWithWrites.ts"
import { failure } from "../backend/failure.ts"
import type { OperationError } from "../backend/Operation.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import type { Frame } from "./Frame.ts"

/** Opens an effect to interruption, and to the transaction's timeout. */
export type Bounded = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E | TransactionError>

/** What is run in place of the session's `commit`. */
export type CommitStep = Effect.Effect<void, OperationError>

/** Takes the frame's deferred writes, unless they have to go first. */
export const commitWithWrites = (frame: Frame, bounded: Bounded): CommitStep | undefined => {
  const { session } = frame.attempt
  const together = session.commitWithWrites?.(frame.deferred.writes)
  if (together === undefined) return undefined
  const writes = frame.deferred.take()

  // With answers, the server has held the COMMIT back, and the frame judges them as it does any others.
  const afterAll = (answers: ReadonlyArray<Answer> | undefined): CommitStep => {
    if (answers === undefined) return Effect.void
    answers.forEach((answer, at) => frame.judge(writes[at]!, answer))
    if (frame.whyNotCommit() === undefined) return session.commit()
    return Effect.fail(frame.attempt.mustRetry ?? failure("COMMIT", "Aborted"))
  }

  let isStopped = false
  const stop = (cause: Cause.Cause<TransactionError>): void => {
    const [error, story] = [Cause.squash(cause), "it was interrupted"]
    isStopped = true
    frame.abort(
      error instanceof TransactionError
        ? { _tag: "Unheard", error, story, rejection: error }
        : { _tag: "Caught", error, story }
    )
  }
  // A write may wait for a lock, so unlike a COMMIT alone this can be stopped. Only the server can say if it was in time.
  const wait: Wait = (answered, cancel) =>
    Effect.catchCause(bounded(answered), (cause) => {
      stop(cause)
      return Effect.andThen(cancel, answered)
    })
  return Effect.suspend(() =>
    Effect.matchCauseEffect(bounded(Effect.void), {
      onSuccess: () => Effect.flatMap(together(wait), (answers) => afterAll(answers && isStopped ? [] : answers)),
      onFailure: (cause) => {
        stop(cause)
        return afterAll([])
      }
    })
  )
}
