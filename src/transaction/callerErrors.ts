/** What a frame's trouble means for the caller of a transaction, or of a lone store call. */
import * as Duration from "effect/Duration"
import type { OperationError } from "../backend/Operation.ts"
import { hasReason, StorageError, storageError } from "../errors/StorageError.ts"
import { TransactionError, transactionError } from "../errors/TransactionError.ts"
import type { Frame } from "./Frame.ts"

const couldNotStart = ({ label }: Frame, error: StorageError): TransactionError =>
  transactionError("Unavailable", `${label} could not start. ${error.message}`, error)

/** For a frame that could not start, or is over. */
export const fromRefusal = (frame: Frame, error: StorageError): TransactionError => {
  const { reason } = error
  switch (reason._tag) {
    case "Ended":
    case "Aborted":
    case "TimedOut":
    case "Unsupported":
      return new TransactionError({ reason })
    case "Conflict":
    case "Unavailable":
      return frame.whyNotCommit() ?? couldNotStart(frame, error)
    default:
      return couldNotStart(frame, error)
  }
}

export const fromCommit = (frame: Frame, error: OperationError): TransactionError => {
  if (!hasReason(error, "CommitUnknown")) {
    return (
      frame.rejection ??
      (hasReason(error, "Conflict", "Unavailable") ? frame.whyNotCommit() : undefined) ??
      transactionError("CommitRejected", `${frame.label} was rolled back at its end. ${error.message}`, error)
    )
  }
  const message = `${frame.label} may or may not have been committed. ${error.message} Check before you repeat it, or give it an idempotency key, which makes a repeat safe.`
  return transactionError("CommitUnknown", message, error.cause)
}

export const timedOut = (label: string, timeout: Duration.Duration): TransactionError =>
  transactionError(
    "TimedOut",
    `${label} was rolled back after its timeout of ${Duration.format(timeout)}. It was probably waiting for a lock or a connection; shorten the work, or raise the timeout.`
  )

/** A store call outside any transaction has no `TransactionError` in its type. */
export const toStorageError = (error: TransactionError): OperationError => {
  const { reason } = error
  if (reason._tag === "RetriesExhausted") return storageError("Conflict", reason.message, reason.cause)
  // With no hooks and no idempotency key, only the backend can reject a commit.
  if (reason._tag === "CommitRejected" || reason._tag === "IdempotencyMismatch") return reason.cause as OperationError
  return new StorageError({ reason })
}
