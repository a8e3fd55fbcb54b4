import * as Effect from "effect/Effect"
import * as Respondable from "effect/http/HttpServerRespondable"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Schema from "effect/Schema"
import { OwnErrorTypeId, shareAcrossCopies } from "../errors/own.ts"
import { problem } from "./problem.ts"

const message = Schema.String

/** The token was never given out here, belongs to another owner, or ended long ago. */
export class UnknownToken extends Schema.TaggedClass<UnknownToken>()("UnknownToken", { message }) {}

/** A time limit rolled the transaction back. */
export class Expired extends Schema.TaggedClass<Expired>()("Expired", {
  message,
  limit: Schema.Literals(["idle", "total"])
}) {}

/** The transaction is over. A client that lost the answer to its commit learns it from `outcome`. */
export class Finished extends Schema.TaggedClass<Finished>()("Finished", {
  message,
  outcome: Schema.Literals(["committed", "rolled back", "unknown"])
}) {}

/** As many transactions are held as may be. */
export class AtCapacity extends Schema.TaggedClass<AtCapacity>()("AtCapacity", { message }) {}

/** A held transaction cannot be opened or reached. Left unhandled, it answers with a 404, a 410 or a 503. */
export class HeldTransactionError
  extends Schema.TaggedError<HeldTransactionError>("effect-transact/HeldTransactionError")("HeldTransactionError", {
    reason: Schema.Union([UnknownToken, Expired, Finished, AtCapacity])
  })
  implements Respondable.Respondable
{
  static {
    shareAcrossCopies(this, "HeldTransactionError")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return this.reason.message
  }

  [Respondable.symbol](): Effect.Effect<HttpServerResponse> {
    const { reason } = this
    return Effect.succeed(problem(reason._tag, reason._tag === "Finished" ? { outcome: reason.outcome } : {}))
  }
}
