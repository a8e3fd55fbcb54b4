import * as Schema from "effect/Schema"
import { OwnErrorTypeId, shareAcrossCopies } from "../errors/own.ts"

const fields = { message: Schema.String, cause: Schema.optional(Schema.Defect()) }

/** The text is no URL of a known engine, or has an option that would be ignored. */
export class Malformed extends Schema.TaggedClass<Malformed>()("Malformed", fields) {}

/** The engine's driver is not installed. `message` names the package. */
export class MissingDriver extends Schema.TaggedClass<MissingDriver>()("MissingDriver", fields) {}

/** The driver could not reach the server, or open the file. */
export class CannotOpen extends Schema.TaggedClass<CannotOpen>()("CannotOpen", fields) {}

/** A database URL that cannot be used. It never holds the URL, which may hold a password. */
export class DatabaseUrlError extends Schema.TaggedError<DatabaseUrlError>("effect-transact/DatabaseUrlError")(
  "DatabaseUrlError",
  { reason: Schema.Union([Malformed, MissingDriver, CannotOpen]) }
) {
  /** The driver's error, where there is one. */
  override readonly cause: unknown = this.reason.cause

  static {
    shareAcrossCopies(this, "DatabaseUrlError")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return this.reason.message
  }
}

const reasons = { Malformed, MissingDriver, CannotOpen }

export const urlError = (reason: keyof typeof reasons, message: string, cause?: unknown): DatabaseUrlError =>
  new DatabaseUrlError({ reason: new reasons[reason]({ message, cause }) })
