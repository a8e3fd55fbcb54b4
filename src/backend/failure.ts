import { Conflict } from "../errors/reasons.ts"
import { type PlainReason, StorageError, storageError } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"

const explanations: Record<PlainReason, string> = {
  Unavailable: "the database could not be reached, or the connection was lost. Check the server and the network",
  Conflict: "it conflicted with another transaction. Run the whole transaction again, as withTransaction does",
  TimedOut: "the server's time limit for a statement or a lock passed. Look for a long transaction, or raise the limit",
  Locked: 'another transaction holds the row. Try later, or use ifLocked "wait" or "skip"',
  ReadOnly: "the transaction or the database is read-only. Drop readOnly, or connect to the primary",
  Rejected: "the database refused it. Check the statement, the role's privileges, and the table with Table.verify",
  Unsupported: "it cannot be done here",
  Aborted: "an earlier statement of the transaction had failed. Wrap that one in its own withTransaction",
  Ended: "its transaction had already ended. Finish the work inside the body",
  CommitUnknown: "its outcome was lost on the way back from the server"
}

/**
 * The `StorageError` for an operation that an engine failed, in the same words on every engine.
 * `detail` goes into the message, so it must hold no row values.
 */
export const failure = (what: string, reason: PlainReason, detail?: string, cause?: unknown): StorageError => {
  const message = failed(what, detail, explanations[reason])
  return reason === "Conflict"
    ? new StorageError({ reason: new Conflict({ message, cause, statement: what, detail }) })
    : storageError(reason, message, cause)
}

export const failed = (what: string, detail: string | undefined, advice: string): string =>
  `${what[0]!.toUpperCase()}${what.slice(1)} failed${detail ? ` (${detail})` : ""}: ${advice}.`

/** It is no `BrokenReference`, because the type of an update lists only its own table's references. */
export const stillReferenced = (table: Description, reference: string, cause?: unknown): StorageError =>
  storageError(
    "Rejected",
    `A write to "${table.name}" broke "${reference}": it changed a value that rows of another table point at. Point those elsewhere first.`,
    cause
  )
