import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Base64Url from "effect/encoding/Base64Url"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Scope from "effect/Scope"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { Database } from "../transaction/Database.ts"
import { leave, onBehalfOf } from "../transaction/handle.ts"
import { CurrentDefaults, rules, type ScopedOptions } from "../transaction/Options.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { AtCapacity, HeldTransactionError, UnknownToken } from "./HeldTransactionError.ts"
import { type Ending, type Failure, type Held, hold } from "./hold.ts"
import { check, type Rules } from "./Options.ts"

/** The options of `HeldTransactions.layer`. */
export interface Limits {
  /** How long a transaction may go unused: 30 seconds by default. */
  readonly idleTimeout?: Duration.Input | undefined
  /** How long it may last, even in use: 5 minutes by default. */
  readonly totalTimeout?: Duration.Input | undefined
  /** How many may be open: by default half of the connections, from 1 to 100. */
  readonly max?: number | undefined
}

/** The options of a held transaction. */
export interface OpenOptions extends Omit<ScopedOptions, "propagation" | "timeout"> {
  /** If given, the token works only together with the same owner. */
  readonly owner?: string | undefined
}

/** What a caller shows to reach a held transaction. */
export interface Claim {
  readonly token: string
  readonly owner?: string | undefined
}

/**
 * Transactions that span requests. Each keeps a connection and its locks, lives in this process, and is never retried.
 *
 * @example
 * const token = yield* held.open({ owner })
 * yield* held.use({ token, owner }, players.add(player)) // in a later request
 * yield* held.commit({ token, owner })
 */
export class HeldTransactions extends Context.Service<
  HeldTransactions,
  {
    /** Begins a transaction, apart from any around the call, and gives its token. */
    readonly open: (options?: OpenOptions) => Effect.Effect<string, HeldTransactionError | TransactionError>
    /** Waits for earlier uses, then runs the effect in a savepoint: a failure undoes this use alone. */
    readonly use: <A, E, R>(
      claim: Claim,
      effect: Effect.Effect<A, E, R>
    ) => Effect.Effect<A, E | HeldTransactionError | TransactionError, Exclude<R, Transaction>>
    readonly commit: (claim: Claim) => Effect.Effect<void, HeldTransactionError | TransactionError>
    readonly rollback: (claim: Claim) => Effect.Effect<void, HeldTransactionError | TransactionError>
  }
>()("effect-transact/HeldTransactions") {
  /** Closing it rolls back all that it holds. Bad limits fail it. */
  static layer(limits: Limits = {}): Layer.Layer<HeldTransactions, TransactionError, Database> {
    return Layer.effect(HeldTransactions, make(limits))
  }
}

const { propagation: _, timeout: duration, ...scopedRules } = rules.scoped

const openRules: Rules<OpenOptions> = { ...scopedRules, owner: ["a string", Predicate.isString] }

const limitRules = (connections: number): Rules<Limits> => ({
  idleTimeout: duration,
  totalTimeout: duration,
  max: [
    `a whole number from 1 to the number of connections (${connections})`,
    (max) => Predicate.isNumber(max) && Number.isInteger(max) && max >= 1 && max <= connections
  ]
})

/** How many ended transactions are remembered, to tell a late caller what became of theirs. */
const remembered = 10_000

const make = Effect.fnUntraced(function* (
  asked: Limits
): Effect.fn.Return<HeldTransactions["Service"], TransactionError, Database | Scope.Scope> {
  const { connections } = (yield* Database).capabilities
  yield* check("HeldTransactions.layer", asked, limitRules(connections))
  const max = asked.max ?? Math.max(1, Math.min(100, Math.floor(connections / 2)))
  const limits = {
    idle: Duration.toMillis(asked.idleTimeout ?? "30 seconds"),
    total: Duration.toMillis(asked.totalTimeout ?? "5 minutes")
  }
  const scope = yield* Scope.fork(yield* Effect.scope, "parallel")
  // The application's default timeout is meant for a body, not for a wait on a person.
  const defaults = { ...(yield* CurrentDefaults), timeout: undefined }
  const baseContext = Context.add(leave(yield* Effect.context<Database>()), CurrentDefaults, defaults)
  /** A transaction that is still opening has its place here, but no `held` yet. */
  const live = new Map<string, { readonly owner: string | undefined; held?: Held }>()
  const ended = new Map<string, { readonly owner: string | undefined; readonly reason: Ending }>()

  const open = Effect.fnUntraced(function* (options: OpenOptions = {}): Effect.fn.Return<string, Failure> {
    yield* check("HeldTransactions.open", options, openRules)
    const { owner, ...terms } = options
    // All that is taken from the caller: the connections that it holds, so that waiting for one of them is an error.
    const context = onBehalfOf(baseContext, yield* Effect.context<never>())
    const token = Base64Url.encode(crypto.getRandomValues(new Uint8Array(32)))
    const opened = Deferred.makeUnsafe<string, Failure>()
    const onEnd = (reason: Ending): void => {
      live.delete(token)
      ended.set(token, { owner, reason })
      if (ended.size > remembered) ended.delete(ended.keys().next().value!)
    }
    const keep = Effect.gen(function* () {
      if (live.size >= max) {
        const message = `The limit of ${max} held transactions is reached. Try again when one has ended, or raise max.`
        return yield* new HeldTransactionError({ reason: new AtCapacity({ message }) })
      }
      live.set(token, { owner })
      const held = yield* hold(terms, limits, onEnd)
      live.set(token, { owner, held })
      yield* Deferred.succeed(opened, token)
      yield* held.watch
    })
    const holder = yield* Effect.forkIn(Effect.setContext(Effect.scoped(keep), context), scope)
    holder.addObserver((exit) => {
      live.delete(token)
      const shutDown = transactionError("Unavailable", "HeldTransactions has shut down, and opens no transaction.")
      const failed = Exit.isFailure(exit) && !Exit.hasInterrupts(exit)
      Deferred.doneUnsafe(opened, failed ? Effect.failCause(exit.cause) : Effect.fail(shutDown))
    })
    return yield* Effect.onInterrupt(Deferred.await(opened), () => Fiber.interrupt(holder))
  })

  const lookup = ({ owner, token }: Claim): Effect.Effect<Held, HeldTransactionError> =>
    Effect.suspend(() => {
      const mine = <A extends Pick<Claim, "owner">>(entry: A | undefined): A | undefined =>
        entry?.owner === undefined || entry.owner === owner ? entry : undefined
      const held = mine(live.get(token))?.held
      if (held !== undefined) return Effect.succeed(held)
      // Another owner hears the same as for a token that never was.
      const message = "No held transaction has this token and owner. A token works only in the process that gave it."
      return Effect.fail(
        new HeldTransactionError({ reason: mine(ended.get(token))?.reason ?? new UnknownToken({ message }) })
      )
    })

  return {
    open,
    use: (claim, effect) => Effect.flatMap(lookup(claim), (held) => held.use(effect)),
    commit: (claim) => Effect.flatMap(lookup(claim), (held) => held.commit),
    rollback: (claim) => Effect.flatMap(lookup(claim), (held) => held.rollback)
  }
})
