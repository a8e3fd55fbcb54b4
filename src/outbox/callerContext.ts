/** How the outbox's own work stands to a transaction around its caller. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import { frameOf, holdsConnection, leave, unawaited } from "../transaction/handle.ts"

/** The context without any transaction, for a caller who goes on holding them. */
export const outsideTransaction = <R>(backend: Backend, context: Context.Context<R>): Context.Context<R> =>
  backend.leave?.(leave(context), () => false) ?? leave(context)

/** The context for a fiber that no transaction waits for. It waits for a busy connection. */
export const detach = <R>(backend: Backend, context: Context.Context<R>): Context.Context<R> =>
  unawaited(backend.leave?.(leave(context), () => false, true) ?? leave(context))

/** In a plain `sql.withTransaction`. A sandbox's transaction does not count, because nothing can leave it. */
const inClientTransaction = (backend: Backend, context: Context.Context<never>): boolean =>
  backend.inTransaction?.(context) === true && !backend.inTransaction(detach(backend, context))

/** Whether some transaction stays open while this fiber waits. */
export const holdsTransaction = (backend: Backend, context: Context.Context<never>): boolean =>
  holdsConnection(context) || inClientTransaction(backend, context)

/** Whether nobody else can reach the database while this fiber waits. */
export const holdsOnlyConnection = (backend: Backend, context: Context.Context<never>): boolean =>
  backend.capabilities.connections === 1 &&
  (frameOf(context, backend) !== undefined || inClientTransaction(backend, context))

/**
 * Makes a repeatable set-up step run until it is known to have lasted. With one connection it has to run in its
 * caller's transaction, which may yet roll it back.
 */
export const untilKept = <E>(backend: Backend, step: Effect.Effect<unknown, E>): Effect.Effect<void, E> => {
  let kept = false
  let doneIn: object | undefined
  const keep = Effect.sync(() => (kept = true))
  return Effect.withFiber(({ context }) => {
    if (kept) return Effect.void
    const frame = frameOf(context, backend)
    if (frame !== undefined && frame === doneIn) return Effect.void
    return Effect.map(step, () => {
      kept = !holdsOnlyConnection(backend, context)
      doneIn = kept ? undefined : frame
      if (!kept) frame?.addHook("afterCommit", keep, context)
    })
  })
}
