/** What a frame says when it refuses a statement or a commit. */
import { describe, type Operation } from "../backend/Operation.ts"
import { RetriesExhausted } from "../errors/reasons.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { TransactionError, transactionError } from "../errors/TransactionError.ts"
import type { Attempt } from "./Attempt.ts"
import type { Caught, Unheard } from "./Failure.ts"

/** Shared, because an error captures a stack trace and every frame that ends needs this one. */
export const ended: StorageError = storageError(
  "Ended",
  "The transaction had already ended, so nothing was done. A fiber, a stream or a handle outlived it: finish that work inside the body, or start it from Transaction.afterCommit."
)

export const readOnly = (label: string, operation: Operation): StorageError =>
  storageError(
    "ReadOnly",
    `${label} is read-only, so it refused ${describe(operation)}. Drop readOnly, or do this in another transaction.`
  )

export const idleSavepoint = (label: string): StorageError =>
  storageError(
    "TimedOut",
    `${label} gave up waiting for a savepoint that another of its fibers holds open and is not using. If that savepoint waits for this fiber, fork the fiber inside it, or join it first.`
  )

export const writtenFromInside = (error: unknown): Caught => ({
  _tag: "Caught",
  error,
  story:
    "a transaction on another database wrote to it and then failed, which did not undo the write. Move that write out of the inner transaction."
})

export const ofStatement = (label: string, { error, story }: Caught | Unheard): StorageError =>
  storageError("Aborted", `${label} takes no more statements: ${story}`, error)

export const ofCommit = (label: string, failure: Caught | Unheard): TransactionError =>
  failure._tag === "Unheard"
    ? failure.rejection
    : transactionError("Aborted", `${label} was rolled back: ${failure.story}`, failure.error)

export const stillJoined = (label: string): TransactionError =>
  transactionError(
    "Aborted",
    `${label} was rolled back: a call that joined it was still running. Join that fiber before the body ends.`
  )

/** After a conflict or a lost connection. The outermost caller hears this only if no attempt follows. */
export const ofAttempt = (
  label: string,
  { noRetryBecause, number }: Attempt,
  cause: StorageError,
  isOutermost: boolean
): TransactionError => {
  if (!isOutermost)
    return transactionError("Aborted", `${label} is being abandoned by its outermost call. ${cause.message}`, cause)
  const tries = `${number} ${number === 1 ? "attempt" : "attempts"}`
  if (cause.reason._tag === "Unavailable")
    return transactionError("Unavailable", `${label} committed nothing in ${tries}. ${cause.message}`, cause)
  const advice = noRetryBecause
    ? `It was not run again, because ${noRetryBecause}.`
    : "Transactions can conflict without sharing a row: index the fields that this one filters by, keep it short, or allow it more retries."
  const { detail, statement } = cause.reason._tag === "Conflict" ? cause.reason : {}
  const last = statement ? ` The last conflict was at ${statement}${detail ? ` (${detail})` : ""}.` : ""
  const message = `${label} gave up after ${tries}: it conflicted with other transactions, and committed nothing.${last} ${advice}`
  return new TransactionError({ reason: new RetriesExhausted({ message, attempts: number, cause }) })
}
