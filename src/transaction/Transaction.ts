import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Request from "effect/Request"
import type { RequestResolver } from "effect/RequestResolver"
import type * as Scope from "effect/Scope"
import type { StorageError } from "../errors/StorageError.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { fromRefusal } from "./callerErrors.ts"
import * as Current from "./current.ts"
import { backendOf, Database } from "./Database.ts"
import { defer } from "./defer.ts"
import { Entered, type Frame } from "./Frame.ts"
import type { Hook } from "./Hooks.ts"
import { CurrentDefaults, type Defaults, problemWith, rules, type ScopedOptions } from "./Options.ts"
import { resolver } from "./resolver.ts"
import { begin } from "./scoped.ts"
import { metrics } from "./telemetry.ts"

/** In an effect's requirements: the effect runs only inside a transaction. */
export interface Transaction {
  readonly _: unique symbol
}

/** Nothing provides this: the effect needs a `Transaction`, but would run outside any. Wrap it in `withTransaction`. */
export interface NeedsItsOwnTransaction {
  readonly _: unique symbol
}

type Outside<R> = R extends Transaction ? NeedsItsOwnTransaction : R

/** An open transaction, from `Transaction.begin`. It rolls back when its scope closes, unless it was committed. */
export interface TransactionHandle {
  /** Runs an effect in the transaction, after its newest savepoint. A failure does not roll anything back. */
  readonly run: <A, E, R>(
    effect: Effect.Effect<A, E, R>
  ) => Effect.Effect<A, E | TransactionError, Exclude<R, Transaction>>
  readonly savepoint: (name: string) => Effect.Effect<SavepointHandle, TransactionError>
  /** Commits, with the work after every savepoint that is still set. */
  readonly commit: Effect.Effect<void, TransactionError>
  /** Does nothing if the transaction is over. */
  readonly rollback: Effect.Effect<void>
}

/** A point in a handle's transaction. Using it ends every savepoint that was set after it. */
export interface SavepointHandle {
  readonly name: string
  /** Undoes the work since the savepoint, a failed statement included. The savepoint stays set. */
  readonly rollback: Effect.Effect<void, TransactionError>
  /** Keeps the work, and forgets the savepoint. */
  readonly release: Effect.Effect<void, TransactionError>
}

interface Statics {
  /** Opens a transaction by hand. It never retries, and rolls back with its scope unless it was committed. */
  readonly begin: (
    options?: ScopedOptions
  ) => Effect.Effect<TransactionHandle, TransactionError, Database | Scope.Scope>
  /**
   * Makes a store's write without waiting for it: it travels with the next statement, or with COMMIT. Later reads see
   * it. If it fails, so does its transaction or savepoint, with a `CommitRejected` whose cause is the write's error.
   *
   * Pass the write as the store gave it. Any other effect runs at once, and saves no round trip.
   *
   * @example
   * yield* Transaction.defer(accounts.patch(id, { balance: { increment: 5 } }))
   */
  readonly defer: <R>(write: Effect.Effect<unknown, unknown, R>) => Effect.Effect<void, never, R | Transaction>
  /** Runs an effect in the transaction, just before COMMIT. Its failure is the cause of a `CommitRejected`. */
  readonly beforeCommit: <E, R>(effect: Effect.Effect<unknown, E, R>) => Effect.Effect<void, never, R | Transaction>
  /** Runs an effect once, after the real COMMIT and outside the transaction. A defect in it is logged. */
  readonly afterCommit: <R>(
    effect: Effect.Effect<unknown, never, R>
  ) => Effect.Effect<void, never, Outside<R> | Transaction>
  /** Runs an effect if this work is undone, by a savepoint or a retry too, once the attempt is over. */
  readonly afterRollback: <R>(
    effect: Effect.Effect<unknown, never, R>
  ) => Effect.Effect<void, never, Outside<R> | Transaction>
  /** Which attempt this is, counting from 1. */
  readonly attempt: Effect.Effect<number, never, Transaction>
  /** Waits until no other transaction holds this name, then holds it until the transaction ends. */
  readonly lock: (name: string) => Effect.Effect<void, StorageError, Transaction>
  /** Runs an effect outside every surrounding transaction. What it writes stays, and a retry writes it again. */
  readonly outside: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, Outside<R>>
  /**
   * The same resolver, whose batches never mix transactions or savepoints. A plain resolver runs a whole batch in the
   * transaction of its first request, so the others' writes are lost if that one rolls back.
   */
  readonly resolver: <A extends Request.Any>(resolver: RequestResolver<A>) => RequestResolver<A>
  /** Sets the application's defaults, for the effects that this layer is provided to. */
  readonly layerDefaults: (defaults: Defaults) => Layer.Layer<never>
  /** Commits, rollbacks, retries and duration of outermost transactions. */
  readonly metrics: typeof metrics
}

const withFrame = <A, E, R = never>(
  f: (frame: Frame, context: Context.Context<never>) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Transaction> =>
  Effect.withFiber(({ context }) => f(Current.find(context) ?? Context.getUnsafe(context, Entered), context))

const hook =
  (when: Hook["when"]) =>
  (effect: Effect.Effect<unknown, unknown, unknown>): Effect.Effect<void, never, Transaction> =>
    withFrame((frame, context) => {
      if (frame.closedBy) return Effect.die(fromRefusal(frame, frame.closedBy))
      frame.addHook(when, effect as Hook["effect"], context)
      return Effect.void
    })

const leaveAll = <R>(context: Context.Context<R>): Context.Context<R> => {
  const database = Context.getOrUndefined(context, Database)
  const rest = Current.leave(context)
  const backend = database && backendOf(database)
  const isHeld = (): boolean =>
    Context.get(rest, Current.Left).some((frame) => frame.terms.backend.state === backend?.state && !frame.isEnding)
  return backend?.leave?.(rest, isHeld) ?? rest
}

const statics: Statics = {
  // `run` provides `Transaction`, which `scoped.ts` cannot name.
  begin: begin as Statics["begin"],
  defer: (write) => withFrame((frame) => defer(frame, write)),
  beforeCommit: hook("beforeCommit"),
  afterCommit: hook("afterCommit"),
  afterRollback: hook("afterRollback"),
  attempt: withFrame((frame) => Effect.succeed(frame.attempt.number)),
  // A lock breaks no constraint.
  lock: (name) =>
    withFrame((frame) => Effect.asVoid(frame.execute({ _tag: "Lock", name })) as Effect.Effect<void, StorageError>),
  outside: <A, E, R>(effect: Effect.Effect<A, E, R>) =>
    Effect.updateContext(effect, leaveAll<R>) as Effect.Effect<A, E, Outside<R>>,
  resolver,
  layerDefaults: (defaults) =>
    Layer.effect(
      CurrentDefaults,
      Effect.flatMap(CurrentDefaults, (outer) => {
        const problem = problemWith(defaults, rules.defaults)
        if (problem === undefined)
          return Effect.succeed({
            ...outer,
            ...defaults,
            ...(outer.settings && { settings: { ...outer.settings, ...defaults.settings } })
          })
        return Effect.die(transactionError("Unsupported", `Transaction.layerDefaults cannot be used: ${problem}.`))
      })
    ),
  metrics
}

/** The current transaction: hooks, locks and facts about it. Only `withTransaction` and `begin` provide it. */
export const Transaction: Context.Service<Transaction, Current.TransactionInfo> & Statics = Object.assign(
  Context.Service<Transaction, Current.TransactionInfo>(Entered.key),
  statics
)
