/** Stores for Effect's `PersistedQueue` that know of the transaction around a call. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { layerStoreMemory, PersistedQueueError, PersistedQueueStore } from "effect/persistence/PersistedQueue"
import { storageError } from "../errors/StorageError.ts"
import { caught, frameOf } from "../transaction/handle.ts"

type Store = PersistedQueueStore["Service"]

/**
 * The SQL store starts a queue's one poller in the context of the first `take`. In a transaction, the poller would claim
 * every worker's jobs in that transaction, and fail for as long as it lives once that has ended.
 */
const takingOutside = (store: Store): Store => ({
  ...store,
  take: (options) =>
    Effect.withFiber(({ context }) => {
      if (frameOf(context) === undefined) return store.take(options)
      const message = `No job was taken from "${options.name}": a take in a transaction would leave the queue stuck. Put the transaction inside it: queue.take((job) => withTransaction(...)).`
      return Effect.fail(new PersistedQueueError({ message }))
    })
})

const offeringAtCommit = (store: Store): Store => ({
  ...store,
  offer: (job) =>
    Effect.withFiber(({ context }) => {
      const frame = frameOf(context)
      if (frame === undefined) return store.offer(job)
      // The SQL store's offer is an INSERT, so this one fails where that would.
      if (frame.terms.readOnly && frame.refusal() === undefined) {
        const error = storageError("ReadOnly", "The transaction is read-only. Drop readOnly, or use another one.")
        frame.abort(caught("an offer to a queue", Cause.fail(error)))
        return refuse(job.name, error)
      }
      const refusal = frame.refusal()
      if (refusal !== undefined) return refuse(job.name, refusal)
      frame.addHook("afterCommit", store.offer(job), context)
      return Effect.void
    })
})

const refuse = (name: string, cause: Error): Effect.Effect<never, PersistedQueueError> =>
  Effect.fail(new PersistedQueueError({ message: `No job was offered to "${name}". ${cause.message}`, cause }))

/**
 * Goes over the SQL store, whose `offer` already joins the transaction. A `take` inside a transaction then fails at
 * once, where it would leave the queue stuck.
 *
 * @example
 * PersistedQueue.layer.pipe(Layer.provide(QueueTransaction.layer), Layer.provide(PersistedQueue.layerStoreSql()))
 */
export const layer: Layer.Layer<PersistedQueueStore, never, PersistedQueueStore> = Layer.effect(
  PersistedQueueStore,
  Effect.map(PersistedQueueStore, takingOutside)
)

/**
 * A store for tests that behaves as `layer` over the SQL store: an `offer` commits or rolls back with its transaction.
 * After a `CommitUnknown` the job is dropped, even if the rows were kept.
 *
 * @example
 * PersistedQueue.layer.pipe(Layer.provide(QueueTransaction.layerMemory))
 */
export const layerMemory: Layer.Layer<PersistedQueueStore> = Layer.provide(
  Layer.effect(
    PersistedQueueStore,
    Effect.map(PersistedQueueStore, (store) => takingOutside(offeringAtCommit(store)))
  ),
  layerStoreMemory
)
