import * as ByteSize from "effect/ByteSize"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { middlewareRules } from "../transaction/middlewareRules.ts"
import { type Options as BodyOptions, problemWith } from "../transaction/Options.ts"

type TransactionOptions = Omit<BodyOptions, "idempotency">

/** How the middleware treats a request. */
export interface Options {
  /** The options of `withTransaction`, fixed or for each request. GET and HEAD default to `readOnly`. */
  readonly transaction?: TransactionOptions | Effect.Effect<TransactionOptions, never, HttpServerRequest> | undefined
  /** Which responses roll back: by default, those with a status of 400 or more. A failure always does. */
  readonly rollbackOn?: ((response: HttpServerResponse) => boolean) | undefined
  /** The largest request body, and the largest response that a key can store: 1 MiB by default. */
  readonly maxBodySize?: ByteSize.Input | undefined
  /** Turns the `Idempotency-Key` header on. */
  readonly idempotency?:
    | {
        /** Who is calling, as proven by authentication. A key from nobody is refused. */
        readonly caller: Effect.Effect<Option.Option<string>, never, HttpServerRequest>
        /** How long a key counts: 24 hours by default. */
        readonly ttl?: Duration.Input | undefined
      }
    | undefined
}

export type Rules<A> = Record<keyof A, Parameters<typeof problemWith>[1][string]>

export const optionRules: Rules<Options> = {
  transaction: middlewareRules.transaction,
  rollbackOn: ["a function", Predicate.isFunction],
  maxBodySize: [
    'a size, such as "1 MiB"',
    (value) => Option.exists(ByteSize.fromInput(value as ByteSize.Input), (size) => Number.isSafeInteger(Number(size)))
  ],
  idempotency: middlewareRules.idempotency
}

/** Fails if the options of `what` are misspelt or out of range. */
export const check = <A>(what: string, options: A, known: Rules<A>): Effect.Effect<void, TransactionError> => {
  const problem = problemWith(options, known)
  return problem === undefined
    ? Effect.void
    : Effect.fail(transactionError("Unsupported", `${what} cannot be used: ${problem}.`))
}
