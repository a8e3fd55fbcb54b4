/** Waiting for a connection, never without bound. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { clearTimer, setRealTimeout } from "../backend/realTime.ts"
import type { StorageError } from "../errors/StorageError.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { Left } from "./current.ts"
import type { Frame } from "./Frame.ts"
import type { Terms } from "./Terms.ts"
import { Witness } from "./Witness.ts"

/** Notes that the caller's transactions start or stop waiting, and gives the number of all that wait. */
const counter = ({ state }: Terms["backend"], left: ReadonlyArray<Frame>): ((by: 1 | -1) => number) => {
  const holders = left.filter((frame) => frame.terms.backend.state === state && !frame.isEnding)
  const { waitingAttempts } = state
  return (by) => {
    for (const { attempt } of holders) {
      const waits = (waitingAttempts.get(attempt) ?? 0) + by
      if (waits === 0) waitingAttempts.delete(attempt)
      else waitingAttempts.set(attempt, waits)
    }
    return holders.length === 0 ? 0 : waitingAttempts.size
  }
}

const listening = ({ signals }: Terms["backend"]): number => signals?.connections?.() ?? 0

const starved = ({ capabilities: { connections }, name }: Terms["backend"], listening: number): TransactionError =>
  connections === 1
    ? transactionError(
        "Unsupported",
        `${name} has one connection, and the surrounding transaction holds it, so propagation "new" or Transaction.outside would wait for ever. Use a nested transaction, or Transaction.afterCommit.`
      )
    : transactionError(
        "Unavailable",
        `All ${connections} connections of the pool${listening > 0 ? `, but for ${listening} on which the outbox listens,` : ""} are held by transactions that each wait for another one (propagation "new" or Transaction.outside), so none would ever come free. Run fewer of them at once, enlarge the pool, or use Transaction.afterCommit.`
      )

/** A `StorageError` from here may pass if tried again; a `TransactionError` will not. */
export const connect = <A>(
  { backend, connectionTimeout }: Pick<Terms, "backend" | "connectionTimeout">,
  acquire: Effect.Effect<A, StorageError, Scope.Scope>,
  scope: Scope.Scope,
  context: Context.Context<never>
): Effect.Effect<A, StorageError | TransactionError> =>
  Effect.callback((resume) => {
    Context.get(context, Witness)?.connects(backend)
    const left = Context.get(context, Left)
    const count = left.length === 0 ? undefined : counter(backend, left)
    if (count !== undefined && count(1) >= backend.capabilities.connections - listening(backend)) {
      count(-1)
      return resume(Effect.fail(starved(backend, listening(backend))))
    }
    const fiber = Effect.runForkWith(Context.add(context, Scope.Scope, scope))(acquire)
    const atOnce = fiber.pollUnsafe()
    if (atOnce !== undefined) {
      count?.(-1)
      return resume(atOnce)
    }
    let expired = false
    const expire = (): void => {
      expired = true
      fiber.interruptUnsafe()
    }
    const timer = setRealTimeout(expire, connectionTimeout)
    fiber.addObserver((exit) => {
      clearTimer(timer)
      count?.(-1)
      if (!expired || Exit.isSuccess(exit)) return resume(exit)
      const message = `No connection to ${backend.name} came free within ${connectionTimeout} ms. The pool is busy, transactions are held open for long, or the server does not answer. Enlarge the pool, shorten them, or raise connectionTimeout.`
      resume(Effect.fail(transactionError("Unavailable", message)))
    })
    return Fiber.interrupt(fiber)
  })
