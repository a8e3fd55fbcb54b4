/** Makes what is saved in a `MessageStorage` part of the fiber's transaction. */
import type { PersistenceError } from "effect/cluster/ClusterError"
import * as Envelope from "effect/cluster/Envelope"
import * as Message from "effect/cluster/Message"
import { type MessageStorage, SaveResult } from "effect/cluster/MessageStorage"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as PrimaryKey from "effect/PrimaryKey"
import type * as Rpc from "effect/rpc/Rpc"
import type { Backend } from "../../backend/Backend.ts"
import { storageError } from "../../errors/StorageError.ts"
import { transactionError } from "../../errors/TransactionError.ts"
import { isAwaited, Notifications } from "../../interop/effect-cluster/notifications.ts"
import { type FrameHandle, frameOf } from "../../transaction/handle.ts"

export type Storage = MessageStorage["Service"]

/** `isJoined` if the storage's statements run in the transaction. Otherwise they wait for its commit. */
export const transactional = (storage: Storage, backend: Backend, isJoined: boolean): Storage => {
  /** The primary keys of each attempt's own requests, which a joined storage shows to it, but to no runner. */
  const sent = new WeakMap<object, Set<string>>()
  /** Elsewhere, a transaction that has only looked at a message already keeps the runner from answering it. */
  const mayWait = backend.capabilities.snapshots && backend.capabilities.connections > 1

  /** The workflow engine repeats a call after a `PersistenceError`, and would for ever in an aborted transaction. */
  const orAbort = <A, E>(effect: Effect.Effect<A, E | PersistenceError>): Effect.Effect<A, E | PersistenceError> =>
    Effect.withFiber(({ context }) => {
      const frame = frameOf(context, backend)
      return frame ? Effect.tapError(effect, () => unlessRefused(frame)) : effect
    })

  const write = <E>(effect: Effect.Effect<void, E | PersistenceError>): Effect.Effect<void, E | PersistenceError> =>
    Effect.withFiber(({ context }) => {
      const frame = frameOf(context, backend)
      return frame && !isJoined ? afterCommit(frame, effect, context) : orAbort(effect)
    })

  /** The cluster notifies the runner right after a save, in the sender's fiber, so the list must outlive the save. */
  const holdWakeUp = Effect.withFiber((fiber) => {
    const frame = frameOf(fiber.context, backend)
    if (frame || fiber.getRef(Notifications))
      fiber.setContext(Context.add(fiber.context, Notifications, frame && notificationsOf(frame, fiber.context)))
    return Effect.void
  })

  const isCommitted = <R extends Rpc.Any>(frame: FrameHandle, envelope: Envelope.Request<R>) => {
    const { address, payload, tag } = envelope
    if (!PrimaryKey.isPrimaryKey(payload) || sent.get(frame.attempt)?.has(Envelope.primaryKey(envelope)!))
      return Effect.succeed(false)
    return Effect.map(storage.requestIdForPrimaryKey({ address, tag, id: PrimaryKey.value(payload) }), Option.isSome)
  }

  const saveIn = Effect.fnUntraced(function* <R extends Rpc.Any>(
    frame: FrameHandle,
    message: Message.OutgoingRequest<R>
  ) {
    if (isAwaited(message)) {
      if (!mayWait || !(yield* isCommitted(frame, message.envelope)))
        return yield* Effect.die(wouldWait(message.envelope))
      return yield* storage.saveRequest(message)
    }
    if (isJoined) {
      const result = yield* storage.saveRequest(message)
      const key = Envelope.primaryKey(message.envelope)
      if (key !== null && result._tag === "Success")
        sent.set(frame.attempt, (sent.get(frame.attempt) ?? new Set<string>()).add(key))
      return result
    }
    // A payload that cannot be encoded must fail now, while the transaction can still roll back.
    yield* Message.serializeEnvelope(message)
    yield* write(Effect.asVoid(storage.saveRequest(message)))
    return SaveResult.Success()
  }, orAbort)

  return {
    ...storage,
    saveRequest: (message) =>
      Effect.withFiber(({ context }) => {
        const frame = frameOf(context, backend)
        return Effect.tap(frame ? saveIn(frame, message) : storage.saveRequest(message), holdWakeUp)
      }),
    saveEnvelope: (message) =>
      message.envelope._tag === "AckChunk"
        ? storage.saveEnvelope(message)
        : Effect.tap(write(storage.saveEnvelope(message)), holdWakeUp),
    saveReply: (reply) =>
      Effect.withFiber(({ context }) => {
        const frame = frameOf(context, backend)
        const held = frame && isJoined ? notificationsOf(frame, context) : undefined
        return write(Effect.provideService(storage.saveReply(reply), Notifications, held))
      }),
    clearReplies: (requestId, options) => write(storage.clearReplies(requestId, options)),
    clearAddress: (address) => write(storage.clearAddress(address)),
    requestIdForPrimaryKey: (options) => orAbort(storage.requestIdForPrimaryKey(options)),
    repliesForUnfiltered: (requestIds) => orAbort(storage.repliesForUnfiltered(requestIds)),
    unprocessedMessagesById: (messageIds) => orAbort(storage.unprocessedMessagesById(messageIds))
  }
}

const unlessRefused = (frame: FrameHandle): Effect.Effect<void> => {
  const refusal = frame.refusal()
  return refusal ? Effect.die(refusal) : Effect.void
}

const afterCommit = (
  frame: FrameHandle,
  effect: Effect.Effect<void, unknown>,
  context: Context.Context<never>
): Effect.Effect<void> =>
  Effect.flatMap(unlessRefused(frame), () =>
    frame.terms.readOnly
      ? Effect.die(storageError("ReadOnly", "A read-only transaction cannot send a persisted message. Drop readOnly."))
      : Effect.sync(() => frame.addHook("afterCommit", effect, context))
  )

/** A list whose notifications are delivered if this frame's work commits. */
const notificationsOf = (frame: FrameHandle, context: Context.Context<never>): Array<Effect.Effect<void, unknown>> => {
  const held: Array<Effect.Effect<void, unknown>> = []
  const deliver = Effect.suspend(() => Effect.all(held, { discard: true }))
  frame.addHook("afterCommit", deliver, context)
  return held
}

const wouldWait = <R extends Rpc.Any>({ address, tag }: Envelope.Request<R>) =>
  transactionError(
    "Unsupported",
    `A transaction cannot wait for the reply to "${tag}" from ${address.entityType}: no runner can answer before the commit, so it would wait for ever. Send it with { discard: true }, and wait after the transaction. For an activity, put withTransaction inside it.`
  )
