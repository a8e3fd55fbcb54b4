/** A transaction for each request. It commits before the response leaves, and a conflict runs the handler again. */
import * as Effect from "effect/Effect"
import * as HttpApiMiddleware from "effect/http-api/HttpApiMiddleware"
import * as HttpRouter from "effect/http/HttpRouter"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import type { unhandled } from "effect/Types"
import type { TransactionError } from "../errors/TransactionError.ts"
import { Database } from "../transaction/Database.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { handle } from "./handle.ts"
import { check, optionRules, type Options } from "./Options.ts"

export type { Options } from "./Options.ts"

type Wrap = (
  handler: Effect.Effect<HttpServerResponse, unhandled, Transaction>
) => Effect.Effect<HttpServerResponse, unhandled, HttpServerRequest>

const make = Effect.fnUntraced(function* (options: Options): Effect.fn.Return<Wrap, TransactionError, Database> {
  yield* check("HttpTransaction", options, optionRules)
  const database = yield* Database
  return (handler) => Effect.provideService(handle(handler, options), Database, database)
})

/**
 * The middleware for the routes of an `HttpRouter`. Bad options fail its layer.
 *
 * @example
 * const Routes = HttpRouter.add("POST", "/transfers", transfer).pipe(Layer.provide(HttpTransaction.middleware().layer))
 */
export const middleware = (
  options: Options = {}
): HttpRouter.Middleware<{
  provides: Transaction
  handles: never
  error: never
  requires: never
  layerError: TransactionError
  layerRequires: Database
}> => HttpRouter.middleware<{ provides: Transaction }>()(make(options))

/**
 * The middleware for an `HttpApi`, or for one of its groups or endpoints. `layerApi` implements it.
 *
 * @example
 * HttpApiGroup.make("accounts").add(transfer).middleware(HttpTransaction.Api).middleware(Authentication)
 */
export class Api extends HttpApiMiddleware.Service<Api, { provides: Transaction }>()(
  "effect-transact/HttpTransaction/Api"
) {}

/** Implements `Api` for the groups that it is provided to. Bad options fail it. */
export const layerApi = (options: Options = {}): Layer.Layer<Api, TransactionError, Database> =>
  Layer.effect(Api, make(options))
