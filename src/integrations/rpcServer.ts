/** The server's half of `RpcTransaction`. */
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Rpc from "effect/rpc/Rpc"
import type * as RpcMiddleware from "effect/rpc/RpcMiddleware"
import * as RpcSchema from "effect/rpc/RpcSchema"
import * as Schema from "effect/Schema"
import type { unhandled } from "effect/Types"
import * as Reason from "../errors/reasons.ts"
import { TransactionError, transactionError } from "../errors/TransactionError.ts"
import { Database } from "../transaction/Database.ts"
import { middlewareRules } from "../transaction/middlewareRules.ts"
import { type Idempotency, problemWith } from "../transaction/Options.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { withTransaction } from "../transaction/withTransaction.ts"
import { Annotation, type Options } from "./RpcOptions.ts"

type Middleware = RpcMiddleware.RpcMiddleware<Transaction, TransactionError, never>
type Call = Parameters<Middleware>[1]
type Result = RpcMiddleware.SuccessValue
type Answer = Effect.Effect<Result, TransactionError | unhandled, Database>

const unsupported = (message: string, cause?: unknown): Effect.Effect<never, TransactionError> =>
  Effect.fail(transactionError("Unsupported", message, cause))

export const make = Effect.fnUntraced(function* (
  options: Options
): Effect.fn.Return<Middleware, TransactionError, Database> {
  const problem = problemWith(options, middlewareRules)
  if (problem !== undefined) return yield* unsupported(`RpcTransaction cannot be used: ${problem}.`)
  const database = yield* Database
  return (handler, call) => Effect.provideService(handle(handler, call, options), Database, database)
})

const handle = Effect.fnUntraced(function* (
  handler: Effect.Effect<Result, TransactionError | unhandled, Transaction>,
  call: Call,
  { idempotency, transaction = {} }: Options
): Effect.fn.Return<Result, TransactionError | unhandled, Database> {
  const { rpc } = call
  const shared = Effect.isEffect(transaction) ? yield* transaction : transaction
  const own = Context.get(rpc.annotations, Annotation)
  const options = {
    name: rpc._tag,
    ...shared,
    ...own,
    // An Rpc's own setting must not cost it the tenant's.
    ...(shared.settings && { settings: { ...shared.settings, ...own.settings } })
  }
  if (RpcSchema.isStreamSchema(rpc.successSchema)) {
    // A second attempt would send its chunks again.
    if (options.readOnly) return yield* forClient(withTransaction(handler, { ...options, retry: false }))
    return yield* unsupported(
      `"${rpc._tag}" did not run: it streams, so it would answer before its commit. Annotate it as readOnly, or leave RpcTransaction off it and call withTransaction in its handler.`
    )
  }
  const once = idempotency && !options.readOnly ? yield* identify(call, idempotency) : undefined
  const checked = Effect.tap(handler, (result) => checkSendable(rpc, result))
  return yield* forClient(withTransaction(checked, { ...options, idempotency: once }))
})

/** The server encodes a result only after the commit, so the client would hear of a failure for work that was done. */
const checkSendable = (rpc: Rpc.AnyWithProps, result: unknown): Effect.Effect<unknown, TransactionError> =>
  Deferred.isDeferred(result)
    ? Effect.void
    : Effect.catch(
        Schema.encodeUnknownEffect(codec(rpc.successSchema))(result, Context.get(rpc.annotations, Rpc.ParseOptions)),
        (cause) => unsupported(`"${rpc._tag}" was rolled back: its success Schema does not accept its result.`, cause)
      )

/** The services that an Rpc's Schemas need are in the context of its calls. */
const codec = (schema: Schema.Top): Schema.Codec<Result, unknown> => schema as Schema.Codec<Result, unknown>

/** A stored format. The client's key is stored nowhere, and salts the fingerprint, which may cover a password. */
const identify = Effect.fnUntraced(function* (
  { headers, payload, rpc }: Call,
  { caller, ttl }: NonNullable<Options["idempotency"]>
): Effect.fn.Return<Idempotency<Result> | undefined, TransactionError> {
  const key = headers["idempotency-key"]
  if (key === undefined) return undefined
  if (!Predicate.isString(key) || key.length === 0 || key.length > 255)
    return yield* unsupported("An idempotency-key must have 1 to 255 characters.")
  const who = Option.getOrUndefined(yield* caller)
  if (!who) return yield* unsupported("An idempotency-key works only for a caller who is identified.")
  const json = yield* Effect.catch(
    Schema.encodeUnknownEffect(Schema.toCodecJson(codec(rpc.payloadSchema)))(payload),
    () => unsupported(`"${rpc._tag}" takes no idempotency-key: its payload cannot be encoded as JSON.`)
  )
  return {
    key: `rpc:${yield* digest([who, key])}`,
    fingerprint: yield* digest([who, key, rpc._tag, json]),
    schema: codec(rpc.successSchema),
    ttl
  }
})

const digest = (parts: ReadonlyArray<unknown>): Effect.Effect<string> =>
  Effect.promise(async () =>
    Hex.encode(new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(JSON.stringify(parts)))))
  )

/** A defect is caught too, because the server would answer it by failing every call of that client. */
const forClient = (effect: Answer): Answer =>
  effect.pipe(
    Effect.catchIf((error): error is TransactionError => error instanceof TransactionError, withoutDetails),
    Effect.catchDefect((defect) => (defect instanceof TransactionError ? withoutDetails(defect) : Effect.die(defect)))
  )

/** The message names tables and constraints, so it goes to the log. The cause may quote row values, and goes nowhere. */
const withoutDetails = ({ message: detail, reason }: TransactionError): Effect.Effect<never, TransactionError> => {
  const message =
    reason._tag === "CommitUnknown"
      ? "The changes may or may not have been committed. Check before you repeat the call."
      : `The call's transaction failed with ${reason._tag}. Nothing was committed.`
  const error = new TransactionError({
    reason:
      reason._tag === "RetriesExhausted"
        ? new Reason.RetriesExhausted({ message, attempts: reason.attempts })
        : new Reason[reason._tag]({ message })
  })
  const isCallers = reason._tag === "CommitRejected" || reason._tag === "IdempotencyMismatch"
  return Effect.andThen(isCallers ? Effect.logDebug(detail) : Effect.logError(detail), Effect.fail(error))
}
