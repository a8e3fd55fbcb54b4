/** Sends a store call to its transaction, or gives it what it needs to stand alone. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { Backend } from "../backend/Backend.ts"
import { describe, type OperationError, type Read, type Result } from "../backend/Operation.ts"
import { isStalled, neverStalled, onRealScheduler } from "../backend/realTime.ts"
import { thrown } from "../errors/attempt.ts"
import { hasReason, type StorageError } from "../errors/StorageError.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import { toStorageError } from "./callerErrors.ts"
import { connect } from "./connect.ts"
import { enter, find } from "./current.ts"
import { backendOf, Database } from "./Database.ts"
import type { Frame } from "./Frame.ts"
import type { Accept, FrameHandle } from "./FrameHandle.ts"
import { attach } from "./open.ts"
import { CurrentDefaults } from "./Options.ts"
import { connectionTimeoutOf, plan } from "./plan.ts"
import { run } from "./run.ts"
import { unobserved } from "./telemetry.ts"
import type { Transaction } from "./Transaction.ts"
import { unsupported } from "./Witness.ts"

const asStorage = <A, E>(effect: Effect.Effect<A, E | TransactionError>): Effect.Effect<A, E | OperationError> =>
  Effect.mapError(effect, (error) => (error instanceof TransactionError ? toStorageError(error) : error))

/** A test may have wrapped the database since the store was made. */
const latest = (backend: Backend, context: Context.Context<never>): Backend => {
  const database = Context.getOrUndefined(context, Database)
  const provided = database && backendOf(database)
  return provided?.state === backend.state ? provided : backend
}

export const read = <A, E>(
  backend: Backend,
  operation: Read,
  accept: Accept<A, E>
): Effect.Effect<A, E | OperationError> =>
  Effect.withFiber((fiber): Effect.Effect<A, E | OperationError> => {
    if (isStalled(fiber)) return onRealScheduler(read(backend, operation, accept))
    const { context } = fiber
    const frame = find(context, backend)
    if (frame !== undefined) return frame.execute(operation, accept)
    if (operation._tag === "Select" && operation.lock !== undefined) {
      const message = `There is no transaction on this database for ${describe(operation)}, so its lock would hold nothing. Provide the repository's own Database to withTransaction.`
      return unsupported(message)
    }
    const actual = latest(backend, context)
    if (hasDefaultSettings(context)) return alone(actual, context, (frame) => frame.execute(operation, accept))
    return readAlone(actual, operation, accept, fiber)
  })

const readAlone = <A, E>(
  backend: Backend,
  operation: Read,
  accept: Accept<A, E>,
  fiber: Fiber.Fiber<unknown, unknown>
): Effect.Effect<A, E | OperationError> => {
  if (backend.readIfFree === undefined) return readReserved(backend, operation, accept)
  return Effect.matchEffect(backend.readIfFree(operation, fiber), {
    onSuccess: (result) => (result ? accepting(accept, result) : readReserved(backend, operation, accept)),
    onFailure: (error) =>
      mayReadAgain(backend, fiber.context, error) ? readReserved(backend, operation, accept) : Effect.fail(error)
  })
}

const readReserved = <A, E>(
  backend: Backend,
  operation: Read,
  accept: Accept<A, E>
): Effect.Effect<A, E | OperationError> =>
  Effect.flatMap(
    reading(backend, backend.reader, (read) => read(operation)),
    (result) => accepting(accept, result)
  )

const accepting = <A, E>(accept: Accept<A, E>, result: Result): Effect.Effect<A, E | StorageError> => {
  try {
    return accept(result)
  } catch (error) {
    return thrown(error)
  }
}

/** Any connection of the pool may have died while it was idle. */
const mayReadAgain = (backend: Backend, context: Context.Context<never>, error: OperationError): boolean =>
  hasReason(error, "Unavailable") &&
  Context.get(context, CurrentDefaults).retry !== false &&
  !backend.inTransaction?.(context)

/** Such a read needs a transaction, because row-level security must not depend on whether it happens to be in one. */
export const hasDefaultSettings = (context: Context.Context<never>): boolean =>
  Context.get(context, CurrentDefaults).settings !== undefined

/** Uses a connection outside any transaction of ours, after a bounded wait for it. */
export const connected = <C, A>(
  backend: Backend,
  acquire: Effect.Effect<C, StorageError, Scope.Scope>,
  use: (connection: C) => Effect.Effect<A, OperationError>
): Effect.Effect<A, OperationError> =>
  Effect.withFiber((fiber) => {
    if (isStalled(fiber)) return onRealScheduler(connected(backend, acquire, use))
    const { context } = fiber
    const connectionTimeout = connectionTimeoutOf(Context.get(context, CurrentDefaults).connectionTimeout)
    return Effect.scopedWith((scope) =>
      Effect.flatMap(asStorage(connect({ backend, connectionTimeout }, acquire, scope, context)), use)
    )
  })

/** `connected` for a read, which is safe to repeat. */
export const reading: typeof connected = (backend, acquire, use) =>
  Effect.withFiber(({ context }) => {
    let tries = 0
    const once: ReturnType<typeof use> = Effect.suspend(() => {
      let isConnected = false
      const read = connected(backend, acquire, (connection) => {
        isConnected = true
        return use(connection)
      })
      return Effect.catchIf(
        read,
        (error) => isConnected && mayReadAgain(backend, context, error) && tries++ < backend.capabilities.connections,
        () => once
      )
    })
    return once
  })

/** Outside a transaction a write gets a small one of its own, so that it is whole and its outcome is known. */
export const write: <A, E>(
  backend: Backend,
  table: string,
  work: (frame: FrameHandle) => Effect.Effect<A, E>
) => Effect.Effect<A, E | OperationError> = (backend, table, work) => inFrame(backend, table, work)

/** `write`, for statements of the engine's own client. */
export const writeRaw: typeof write = (backend, table, work) =>
  inFrame(backend, table, (frame) => inside(frame, work(frame)))

const inFrame = <A, E>(
  backend: Backend,
  table: string,
  work: (frame: Frame) => Effect.Effect<A, E>
): Effect.Effect<A, E | OperationError> =>
  Effect.withFiber((fiber) => {
    if (isStalled(fiber)) return onRealScheduler(inFrame(backend, table, work))
    const { context } = fiber
    const frame = find(context)
    if (frame === undefined) return alone(latest(backend, context), context, work)
    if (frame.terms.backend.state === backend.state) return work(frame)
    const message = `A write to "${table}" was refused: the table is in another database than the surrounding transaction, which could not roll it back. If that is intended, wrap the call in Transaction.outside.`
    return unsupported(message)
  })

const alone = <A, E>(
  backend: Backend,
  context: Context.Context<never>,
  work: (frame: Frame) => Effect.Effect<A, E>
): Effect.Effect<A, E | OperationError> => {
  const planned = plan(backend, { isolation: "read committed" }, "body", context)
  if (planned instanceof TransactionError) return Effect.fail(toStorageError(planned))
  const retry = planned.retry && { schedule: planned.retry.schedule }
  return asStorage(run({ ...planned, retry, timeout: undefined }, unobserved, work))
}

/** Lets raw statements join a frame, which may have been opened just for them. */
const inside = <A, E>(frame: Frame, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.updateContext(effect, (context: Context.Context<never>) => {
    if (find(context) === frame) return context
    attach(frame, context)
    return enter(context, frame)
  })

/** Runs store calls in one read committed transaction, or a savepoint, for a caller that has no `TransactionError`. */
export const inOneTransaction = <A, E>(
  backend: Backend,
  effect: Effect.Effect<A, E, Transaction>
): Effect.Effect<A, E | OperationError> =>
  neverStalled(
    Effect.withFiber(({ context }) =>
      alone(latest(backend, context), context, (frame) => inside(frame, effect as Effect.Effect<A, E>))
    )
  )
