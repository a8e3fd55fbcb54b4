import * as Schema from "effect/Schema"
import { OwnErrorTypeId, shareAcrossCopies } from "./own.ts"
import * as Reason from "./reasons.ts"

/** A storage call failed in a way that business code rarely handles. Match `reason` with `Effect.catchReason`. */
export class StorageError extends Schema.TaggedError<StorageError>("effect-transact/StorageError")("StorageError", {
  reason: Schema.Union([
    Reason.Unavailable,
    Reason.Conflict,
    Reason.TimedOut,
    Reason.Locked,
    Reason.InvalidValue,
    Reason.UndecodableRow,
    Reason.ReadOnly,
    Reason.Rejected,
    Reason.Unsupported,
    Reason.Aborted,
    Reason.Ended,
    Reason.CommitUnknown
  ])
}) {
  /** The original error, where there is one. Unlike `message`, it may quote row values. */
  override readonly cause: unknown = this.reason.cause

  static {
    shareAcrossCopies(this, "StorageError")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return this.reason.message
  }
}

/** The reasons that carry a message and a cause, and nothing else. */
export type PlainReason = Exclude<StorageError["reason"]["_tag"], "InvalidValue" | "UndecodableRow">

/** Makes a `StorageError` with one of the plain reasons. */
export const storageError = (reason: PlainReason, message: string, cause?: unknown): StorageError =>
  new StorageError({ reason: new Reason[reason]({ message, cause }) })

export const invalidValue = (
  table: string,
  field: string | undefined,
  problem: string,
  cause?: unknown
): StorageError => {
  const message = `Invalid value for ${field === undefined ? "" : `"${field}" of `}"${table}": ${problem}.`
  return new StorageError({ reason: new Reason.InvalidValue({ table, field, message, cause }) })
}

export const invalidCursor = (table: string): StorageError => {
  const message = `Invalid value for "after" of "${table}": the cursor is damaged, or comes from another table or order; start again without one.`
  return new StorageError({ reason: new Reason.InvalidValue({ table, field: "after", isCursor: true, message }) })
}

/** How a backend reports any check. A store makes a `BrokenCheck` of it, if its table declares that check. */
export const failedCheck = (table: string, constraint: string, cause?: unknown): StorageError => {
  const message = `Invalid value for "${table}": the write broke the check "${constraint}". An insert or update gives a typed BrokenCheck if its table declares that name in \`checks\`.`
  return new StorageError({ reason: new Reason.InvalidValue({ table, constraint, message, cause }) })
}

export const undecodableRow = (
  table: string,
  field: string | undefined,
  cause: unknown,
  advice = "The Schema has probably changed since it was stored: migrate the row, or widen the Schema."
): StorageError => {
  const message = `A row of "${table}" does not decode${field === undefined ? "" : ` at field "${field}"`}. ${advice}`
  return new StorageError({ reason: new Reason.UndecodableRow({ table, field, message, cause }) })
}

export const undecodableResult = (
  query: string,
  field: string | undefined,
  cause: unknown,
  advice: string
): StorageError => {
  const message = `A row of the custom query "${query}" does not decode${field === undefined ? "" : ` at field "${field}"`}. ${advice}`
  return new StorageError({ reason: new Reason.UndecodableRow({ table: query, field, message, cause }) })
}

export const hasReason = <Tag extends StorageError["reason"]["_tag"]>(
  error: unknown,
  ...tags: Array<Tag>
): error is StorageError & { readonly reason: { readonly _tag: Tag } } =>
  error instanceof StorageError && tags.includes(error.reason._tag as Tag)
