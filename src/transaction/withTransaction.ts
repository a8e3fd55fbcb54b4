import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import { isStalled, onRealScheduler } from "../backend/realTime.ts"
import { hasReason } from "../errors/StorageError.ts"
import { TransactionError, transactionError } from "../errors/TransactionError.ts"
import { enter } from "./current.ts"
import { backendOf, Database } from "./Database.ts"
import { ensure } from "./format.ts"
import type { Frame } from "./Frame.ts"
import { format, idempotent } from "./idempotent.ts"
import { attach } from "./open.ts"
import type { Idempotency, Options, ScopedOptions } from "./Options.ts"
import { plan } from "./plan.ts"
import { run } from "./run.ts"
import { layer } from "./scoped.ts"
import { observe, type Observer } from "./telemetry.ts"
import type { Transaction } from "./Transaction.ts"

const transact = <A, E, R>(
  body: Effect.Effect<A, E, R>,
  options: Options<unknown> = {}
): Effect.Effect<A, E | TransactionError> =>
  Effect.withFiber((fiber) => {
    if (isStalled(fiber)) return onRealScheduler(transact(body, options))
    const planned = plan(backendOf(Context.getUnsafe(fiber.context, Database)), options, "body", fiber.context)
    if (planned instanceof TransactionError) return Effect.fail(planned)
    const { idempotency } = options
    const observed = (observer: Observer): Effect.Effect<A, E | TransactionError> => {
      const context = observer.enter(planned.context)
      const inside = (frame: Frame): Effect.Effect<A, E> =>
        Effect.withFiber(({ id }) => {
          if (planned.parent && options.retry === false) frame.attempt.forbidRetry("a nested call has retry: false")
          if (frame === planned.parent) return body as Effect.Effect<A, E>
          frame.attempt.bodyStarts(id)
          attach(frame, context)
          return Effect.setContext(body, enter(context, frame) as Context.Context<R>)
        })
      return run(
        planned,
        observer,
        idempotency ? (frame) => idempotent(frame, idempotency as Idempotency<A>, inside(frame)) : inside
      )
    }
    if (idempotency === undefined) return observe(planned, fiber, observed)
    const ready = Effect.mapError(ensure(planned.terms.backend, format), (error) =>
      transactionError(
        hasReason(error, "Unsupported") ? "Unsupported" : "Unavailable",
        `The table of idempotency keys is not ready; see Idempotency.migrate. ${error.message}`,
        error
      )
    )
    return Effect.flatMap(ready, () => observe(planned, fiber, observed))
  })

function dispatch(this: unknown, first?: unknown, options?: Options<unknown>): unknown {
  if (!Effect.isEffect(first)) return (body: Effect.Effect<unknown>) => transact(body, first as Options<unknown>)
  // `Effect.fn` calls its combinators out of an array, and hands them the function's arguments, which are no options.
  return transact(first, Array.isArray(this) ? undefined : options)
}

/**
 * Runs an effect in a transaction: it commits if the effect succeeds and rolls back otherwise. Inside another
 * transaction it is a savepoint.
 *
 * After a conflict the whole body runs again, so put what must happen once in `Transaction.afterCommit`.
 *
 * @example
 * const transfer = withTransaction(Effect.all([debit(from, amount), credit(to, amount)]), { name: "transfer" })
 */
export const withTransaction: {
  // One signature instead of overloads, or `effect.pipe(withTransaction)` would lose its types.
  <Body extends Effect.Effect<unknown, unknown, unknown> | undefined = undefined, S = never>(
    bodyOrOptions?: Body | Options<S>,
    options?: Options<S, NoInfer<Effect.Error<Body>>>
  ): [Body] extends [Effect.Effect<infer A, infer E, infer R>]
    ? Effect.Effect<A | S, E | TransactionError, Exclude<R, Transaction> | Database>
    : <A, E, R>(
        body: Effect.Effect<A, E, R>
      ) => Effect.Effect<A | S, E | TransactionError, Exclude<R, Transaction> | Database>
  /**
   * A transaction that commits if its scope closes with success, and rolls back otherwise. It never retries, and a
   * commit that fails is a defect, because a finalizer has no error channel.
   */
  readonly layer: (options?: ScopedOptions) => Layer.Layer<Transaction, TransactionError, Database>
} = Object.assign(dispatch, { layer }) as never
