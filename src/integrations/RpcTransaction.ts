/** A transaction for each Rpc call. It commits before the answer leaves, and a conflict runs the handler again. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RpcMiddleware from "effect/rpc/RpcMiddleware"
import { TransactionError } from "../errors/TransactionError.ts"
import type { Database } from "../transaction/Database.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { Annotation, type Options } from "./RpcOptions.ts"

/**
 * The middleware for an Rpc or a group. `RpcTransaction.layer` implements it. If the transaction fails, the client gets
 * a `TransactionError` that has the `reason`, and says nothing of the database.
 *
 * A stream's chunks leave before any commit, so a streaming call is refused unless it is `readOnly`.
 *
 * @example
 * RpcGroup.make(Transfer, Balance.annotate(RpcTransaction.Options, { readOnly: true })).middleware(RpcTransaction)
 */
export class RpcTransaction extends RpcMiddleware.Service<RpcTransaction, { provides: Transaction }>()(
  "effect-transact/RpcTransaction",
  { error: TransactionError }
) {
  /** An annotation: the options of `withTransaction` for one Rpc. They go over those of the layer. */
  static readonly Options: typeof Annotation = Annotation

  /** Implements the middleware, for the server. Bad options fail it. */
  static layer(options: Options = {}): Layer.Layer<RpcTransaction, TransactionError, Database> {
    // A bundler cannot drop a static method, and a browser's client has no use for what this one needs.
    const server = Effect.promise(() => import("./rpcServer.ts"))
    return Layer.effect(
      RpcTransaction,
      Effect.flatMap(server, ({ make }) => make(options))
    )
  }
}
