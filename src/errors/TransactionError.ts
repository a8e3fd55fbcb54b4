import * as Schema from "effect/Schema"
import { OwnErrorTypeId, shareAcrossCopies } from "./own.ts"
import * as Reason from "./reasons.ts"

/** The transaction itself failed. Nothing was committed, unless `reason` is `CommitUnknown`. */
export class TransactionError extends Schema.TaggedError<TransactionError>("effect-transact/TransactionError")(
  "TransactionError",
  {
    reason: Schema.Union([
      Reason.RetriesExhausted,
      Reason.Aborted,
      Reason.CommitRejected,
      Reason.CommitUnknown,
      Reason.TimedOut,
      Reason.Unavailable,
      Reason.Ended,
      Reason.Unsupported,
      Reason.IdempotencyMismatch
    ])
  }
) {
  /** The error that led to this one, where there is one. */
  override readonly cause: unknown = this.reason.cause

  static {
    shareAcrossCopies(this, "TransactionError")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return this.reason.message
  }
}

export const transactionError = (
  reason: Exclude<TransactionError["reason"]["_tag"], "RetriesExhausted">,
  message: string,
  cause?: unknown
): TransactionError => new TransactionError({ reason: new Reason[reason]({ message, cause }) })
