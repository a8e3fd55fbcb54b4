/** One held transaction: its turns, its time limits and its end. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { Database } from "../transaction/Database.ts"
import { frameOf, forbidRetry, leave } from "../transaction/handle.ts"
import type { ScopedOptions } from "../transaction/Options.ts"
import { Transaction } from "../transaction/Transaction.ts"
import { withTransaction } from "../transaction/withTransaction.ts"
import { Expired, Finished, HeldTransactionError } from "./HeldTransactionError.ts"

export type Failure = HeldTransactionError | TransactionError
export type Ending = Expired | Finished

export interface Held {
  readonly use: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | Failure, Exclude<R, Transaction>>
  readonly commit: Effect.Effect<void, Failure>
  readonly rollback: Effect.Effect<void, Failure>
  /** Returns once the transaction has ended or run out of time. Its scope should close then. */
  readonly watch: Effect.Effect<void>
}

/** The transactions whose turn this fiber has. */
const Turns = Context.Reference<ReadonlyArray<Semaphore.Semaphore>>("effect-transact/HeldTransactions/Turns", {
  defaultValue: () => []
})

const finished = (outcome: Finished["outcome"]): Finished =>
  new Finished({ outcome, message: `The held transaction is over (${outcome}). Open another.` })

const outcomeOf = (commit: Exit.Exit<void, TransactionError>): Finished["outcome"] => {
  if (Exit.isSuccess(commit)) return "committed"
  const unknown = Option.exists(Exit.findErrorOption(commit), ({ reason }) => reason._tag === "CommitUnknown")
  return unknown ? "unknown" : "rolled back"
}

/** The limits are in milliseconds. `onEnd` is called once. */
export const hold = Effect.fnUntraced(function* (
  options: ScopedOptions,
  limits: Readonly<Record<Expired["limit"], number>>,
  onEnd: (ending: Ending) => void
): Effect.fn.Return<Held, TransactionError, Database | Scope.Scope> {
  const [database, clock, handle] = [yield* Database, yield* Clock.Clock, yield* Transaction.begin(options)]
  const root = frameOf(yield* handle.run(Effect.context<never>()))!
  const now = (): number => Number(clock.monotonicTimeNanosUnsafe() / 1000n) / 1000
  const turn = Semaphore.makeUnsafe(1)
  const over = Deferred.makeUnsafe<never, HeldTransactionError>()
  const opened = now()
  let lastUsed = opened
  let users = 0
  let committing = false

  const end = (reason: Ending): void => {
    if (Deferred.doneUnsafe(over, Effect.fail(new HeldTransactionError({ reason })))) onEnd(reason)
  }
  // Once a commit has started, only its result can say how the transaction ended.
  const abandon = (reason: Ending): void => {
    if (!committing) end(reason)
  }
  const rollback = Effect.suspend(() => {
    abandon(finished("rolled back"))
    return handle.rollback
  })
  yield* Effect.addFinalizer(() => rollback)

  const inTurn = <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E | Failure, R> =>
    Effect.withFiber<A, E | Failure, R>(({ context }) => {
      const turns = Context.get(context, Turns)
      if (turns.includes(turn)) {
        const message =
          "A held transaction was called from one of its own uses, and would wait for ever. Call it after."
        return Effect.fail(transactionError("Unsupported", message))
      }
      forbidRetry(context, "it had used a held transaction, which would get that work twice")
      const unlessOver = Effect.suspend<A, E | Failure, R>(() =>
        Deferred.isDoneUnsafe(over) ? Deferred.await(over) : work
      )
      return Effect.acquireUseRelease(
        Effect.sync(() => users++),
        () => turn.withPermit(unlessOver),
        () =>
          Effect.sync(() => {
            users--
            lastUsed = now()
          })
      ).pipe(Effect.provideService(Turns, [...turns, turn]), Effect.updateContext(leave<R>))
    })

  const use = Effect.fnUntraced(function* <A, E, R>(effect: Effect.Effect<A, E, R>) {
    const savepoint = handle.run(Effect.provideService(withTransaction(effect), Database, database))
    // After a conflict or a lost connection nothing can commit, so the locks go at once.
    let lost: TransactionError | undefined
    const exit = yield* Effect.raceFirst(savepoint, Deferred.await(over)).pipe(
      Effect.onExit(() => (!Deferred.isDoneUnsafe(over) && (lost = root.whyNotCommit()) ? rollback : Effect.void)),
      Effect.exit
    )
    return yield* lost === undefined ? exit : Exit.fail(lost)
  }, inTurn) as Held["use"]

  const commit = Effect.suspend(() => {
    committing = true
    return Effect.onExit(handle.commit, (exit) => Effect.sync(() => end(finished(outcomeOf(exit)))))
  })

  const expire = Effect.gen(function* () {
    while (true) {
      const time = now()
      const left = { total: opened + limits.total - time, idle: limits.idle - (users > 0 ? 0 : time - lastUsed) }
      const limit = left.total <= left.idle ? "total" : "idle"
      if (left[limit] > 0) {
        yield* Effect.sleep(Math.ceil(left[limit]))
      } else {
        const message = `The held transaction was rolled back at its ${limit} limit of ${limits[limit]} ms. Open another.`
        return abandon(new Expired({ limit, message }))
      }
    }
  })

  return {
    use,
    commit: inTurn(Effect.uninterruptible(commit)),
    rollback: inTurn(rollback),
    watch: Effect.raceFirst(expire, Effect.ignore(Deferred.await(over)))
  }
})
