/** Runs one request's handler in a transaction. */
import * as ByteSize from "effect/ByteSize"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Response from "effect/http/HttpServerResponse"
import * as Option from "effect/Option"
import { TransactionError } from "../errors/TransactionError.ts"
import type { Database } from "../transaction/Database.ts"
import type { Idempotency, Options as TransactionOptions } from "../transaction/Options.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { withTransaction } from "../transaction/withTransaction.ts"
import { readBody, rewound } from "./body.ts"
import type { Options } from "./Options.ts"
import { problem } from "./problem.ts"
import { checkSendable, type Delivery } from "./sendable.ts"
import { capture, identify, restore, StoredResponse } from "./stored.ts"

type Handled<E, R> = Effect.Effect<Response.HttpServerResponse, E, R>

/** Carries a response out of its transaction. It travels as a defect, so that `retry.while` never sees it. */
class RolledBack extends Data.Class<{ readonly response: Response.HttpServerResponse }> {}

const atMostOnce = Effect.fnUntraced(function* <E>(
  attempt: Handled<E, Transaction>,
  options: TransactionOptions,
  idempotency: Omit<Idempotency<StoredResponse>, "schema">,
  maxBytes: number,
  delivery: Delivery
): Effect.fn.Return<Response.HttpServerResponse, E | TransactionError, Database> {
  let own: Effect.Success<ReturnType<typeof capture>> | undefined
  const stored = yield* withTransaction(
    attempt.pipe(
      Effect.flatMap((response) => capture(response, maxBytes)),
      Effect.tap(({ first }) => checkSendable(first, delivery)),
      Effect.map((both) => (own = both).stored)
    ),
    { ...options, idempotency: { ...idempotency, schema: StoredResponse } }
  )
  // An attempt of this request may have run, and yet lost to a duplicate.
  return stored === own?.stored ? own.first : Response.setHeader(restore(stored), "idempotent-replayed", "true")
})

const answer = (error: TransactionError): Effect.Effect<Response.HttpServerResponse> => {
  const response = problem(error.reason._tag)
  // Only the message: a cause may quote row values.
  return Effect.as(response.status >= 500 ? Effect.logError(error.message) : Effect.logDebug(error.message), response)
}

export const handle = Effect.fnUntraced(
  function* <E>(
    handler: Handled<E, Transaction>,
    { idempotency, maxBodySize = "1 MiB", rollbackOn = ({ status }) => status >= 400, transaction = {} }: Options
  ): Effect.fn.Return<Response.HttpServerResponse, E | TransactionError, Database | HttpServerRequest> {
    const request = yield* HttpServerRequest
    const maxBytes = Number(ByteSize.fromInputUnsafe(maxBodySize))
    // Before BEGIN, so that a slow upload holds no connection. The server answers this defect with a 400.
    const body = yield* Effect.orDie(readBody(request, maxBytes))
    if (body === undefined) return problem("BodyTooLarge")

    const asked = Effect.isEffect(transaction) ? yield* transaction : transaction
    const options = { ...asked, readOnly: asked.readOnly ?? (request.method === "GET" || request.method === "HEAD") }
    const delivery: Delivery = { method: request.method, web: request.source instanceof Request }
    const attempt = (delivery: Delivery): Handled<E | TransactionError, Transaction> =>
      Effect.suspend(() => Effect.provideService(handler, HttpServerRequest, rewound(request, body))).pipe(
        Effect.tap((response) => checkSendable(response, delivery)),
        Effect.tap((response) => (rollbackOn(response) ? Effect.die(new RolledBack({ response })) : Effect.void))
      )

    const key = request.headers["idempotency-key"]
    if (key === undefined || idempotency === undefined || options.readOnly)
      return yield* withTransaction(attempt(delivery), options)
    if (key.length === 0 || key.length > 255) return problem("InvalidIdempotencyKey")
    const caller = Option.getOrUndefined(yield* idempotency.caller)
    if (!caller) return problem("AnonymousIdempotencyKey")
    const identity = yield* identify(caller, key, request, body)
    // On every platform, a response is stored by reading it as a web `Response`.
    const toStore = attempt({ ...delivery, web: true })
    return yield* atMostOnce(toStore, options, { ...identity, ttl: idempotency.ttl }, maxBytes, delivery)
  },
  (effect) =>
    effect.pipe(
      Effect.catchIf((error): error is TransactionError => error instanceof TransactionError, answer),
      Effect.catchDefect((defect) => {
        if (defect instanceof RolledBack) return Effect.succeed(defect.response)
        return defect instanceof TransactionError ? answer(defect) : Effect.die(defect)
      })
    )
) as <E>(handler: Handled<E, Transaction>, options: Options) => Handled<E, Database | HttpServerRequest>
