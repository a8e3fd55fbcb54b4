/** `Transaction.defer`. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { fromRefusal } from "./callerErrors.ts"
import { unheard } from "./Failure.ts"
import type { Frame } from "./Frame.ts"

type AnyEffect<R = never> = Effect.Effect<unknown, unknown, R>

const queueing = Symbol("queueing")

type Deferrable<R> = AnyEffect<R> & { [queueing]?: () => AnyEffect<R> }

/** Marks a new effect as a write. `queue` checks its input, and leaves its operations with the frame. */
export const deferrable = <Write extends AnyEffect<R>, R = never>(write: Write, queue: () => AnyEffect<R>): Write =>
  Object.assign(write, { [queueing]: queue })

/** Any other effect may act on a write's result, so it cannot be left until COMMIT has gone, and runs as it is. */
export const queued = <R>(write: Deferrable<R>): AnyEffect<R> => write[queueing]?.() ?? write

/** Waits for what the frame has queued. */
const sendAll = (frame: Frame): Effect.Effect<void> => {
  if (frame.closedBy) return Effect.void
  const send = (): Effect.Effect<void> => {
    frame.sendDeferred()
    return frame.statements.await()
  }
  return Effect.ignore(frame.whenFree(send))
}

export const sendIfFull = (frame: Frame): Effect.Effect<void> => (frame.deferred.isFull ? sendAll(frame) : Effect.void)

/**
 * The client rolls its savepoint back only if the body fails. So there the write is awaited, and its rejection fails
 * the body. That is outside the type of `defer`, but within that of the `withTransaction` around it.
 */
const confirm = (frame: Frame): Effect.Effect<void> =>
  Effect.flatMap(sendAll(frame), () =>
    frame.rejection ? (Effect.fail(frame.rejection) as Effect.Effect<never>) : Effect.void
  )

export const defer = <R>(frame: Frame, write: AnyEffect<R>): Effect.Effect<void, never, R> =>
  frame.terms.isClients ? Effect.flatMap(enqueue(frame, write), () => confirm(frame)) : enqueue(frame, write)

const enqueue = <R>(frame: Frame, write: AnyEffect<R>): Effect.Effect<void, never, R> => {
  // A frame that cannot commit any more will say why.
  if (!frame.closedBy && frame.refusal() !== undefined) return Effect.void
  return Effect.matchCauseEffect(queued(write), {
    onSuccess: () => sendIfFull(frame),
    onFailure: (cause) => {
      if (Cause.hasDies(cause) || !Cause.hasFails(cause)) return Effect.failCause(cause as Cause.Cause<never>)
      if (frame.closedBy) return Effect.die(fromRefusal(frame, frame.closedBy))
      frame.abort(unheard(frame.label, "a deferred write", Cause.squash(cause), true))
      return Effect.void
    }
  })
}
