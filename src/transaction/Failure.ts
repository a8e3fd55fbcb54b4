/** The ways in which something in a frame can fail. After any of them, the frame cannot commit. */
import * as Cause from "effect/Cause"
import { hasReason, type StorageError } from "../errors/StorageError.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"

/** A conflict or a lost connection. It ends the whole attempt, and another may pass. */
export interface MustRetry {
  readonly _tag: "MustRetry"
  readonly error: StorageError
}

/** The body was told, and went on. It ends this frame alone. */
export interface Caught {
  readonly _tag: "Caught"
  readonly error: unknown
  /** For the message of whatever is refused from now on. */
  readonly story: string
}

/** No call in the body could report it, so the frame fails with `rejection` whatever its body does. */
export interface Unheard {
  readonly _tag: "Unheard"
  readonly error: unknown
  readonly story: string
  readonly rejection: TransactionError
  /** Its statement has been noted as `Caught`, although the body never saw it. */
  readonly corrects?: boolean
}

export type Failure = MustRetry | Caught | Unheard

const mustRetry = (error: unknown): MustRetry | undefined =>
  hasReason(error, "Conflict", "Unavailable") ? { _tag: "MustRetry", error } : undefined

/** `what` failed, and its caller hears of that. */
export const caught = (what: string, cause: Cause.Cause<unknown>): Failure => {
  const error = Cause.squash(cause)
  return mustRetry(error) ?? { _tag: "Caught", error, story: storyOf(what, cause) }
}

/** `what` failed where the body could not hear of it. */
export const unheard = (label: string, what: string, error: unknown, corrects = false): Failure =>
  mustRetry(error) ?? {
    _tag: "Unheard",
    error,
    story: `${what} failed.`,
    rejection: rejected(label, what, error),
    corrects
  }

export const rejected = (label: string, what: string, cause: unknown): TransactionError =>
  transactionError("CommitRejected", `${label} was rolled back: ${what} failed (see \`cause\`).`, cause)

/** Built from tags and names alone: the message of a user's or a driver's error may hold row values. */
const storyOf = (what: string, cause: Cause.Cause<unknown>): string => {
  const remedy = "To carry on after it, wrap that call in its own withTransaction."
  if (Cause.hasInterruptsOnly(cause)) return `${what} was interrupted midway. ${remedy}`
  const error = Cause.squash(cause) as { _tag?: unknown; constraint?: unknown; reason?: { _tag?: unknown } } | undefined
  const tag = error?.reason?._tag ?? error?._tag
  const outcome =
    typeof error?.constraint === "string"
      ? `broke "${error.constraint}"`
      : typeof tag === "string"
        ? `failed with ${tag}`
        : "failed"
  return `${what} ${outcome}, and the error was caught. ${remedy}`
}
