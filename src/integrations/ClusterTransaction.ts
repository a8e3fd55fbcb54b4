/** Effect's cluster and workflows, in transactions of ours. */
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { transactionError } from "../errors/TransactionError.ts"
import { hasNotifications, hasSharding } from "../interop/effect-cluster/notifications.ts"
import { backendOf, Database } from "../transaction/Database.ts"
import { transactional } from "./cluster/messages.ts"
import { withRequests } from "./cluster/request.ts"

const make = Effect.gen(function* () {
  const storage = yield* MessageStorage.MessageStorage
  // The cluster knows by identity that it has no storage.
  if (storage === MessageStorage.noop) return storage
  if (!(yield* hasNotifications)) {
    const message =
      "ClusterTransaction.layer cannot hold replies back until the commit with this version of Effect. Update effect and effect-transact."
    return yield* Effect.die(transactionError("Unsupported", message))
  }
  const services = yield* Effect.context<Database>()
  if (hasSharding(services)) {
    yield* Effect.logWarning(
      "ClusterTransaction.layer is built on a cluster that already has its MessageStorage, so that cluster's handlers can lose updates. Provide it to Sharding.layer, in place of SingleRunner or TestRunner."
    )
  }
  const backend = backendOf(Context.get(services, Database))
  const inside = yield* storage.withTransaction(Effect.context<never>())
  const isJoined = backend.inTransaction?.(inside) === true
  if (!isJoined && !Context.get(inside, MessageStorage.MemoryTransaction)) {
    yield* Effect.logWarning(
      "The MessageStorage does not use the Database's SqlClient, so messages and replies are saved after the commit. A crash in between loses a message, or repeats a request's writes. Build both on one SqlClient."
    )
  }
  return withRequests(transactional(storage, backend, isJoined), services)
})

/**
 * Goes between a `MessageStorage` and the rest of the cluster. An activity or a persisted request with
 * `ClusterSchema.WithTransaction` then runs in `withTransaction`, with the program's defaults and retry. Its writes and
 * its reply commit together, and its caller hears only after that. If it fails, its writes are rolled back. A stream
 * is refused, and a reply through a `Deferred` is passed on by the cluster whether or not the transaction commits.
 *
 * A workflow or persisted message that a transaction sends is delivered only if that commits, over the memory storage
 * too. To wait for its reply in that transaction is a defect, so send it with `{ discard: true }`.
 *
 * @example
 * const Storage = ClusterTransaction.layer.pipe(Layer.provide(SqlMessageStorage.layer))
 */
export const layer: Layer.Layer<MessageStorage.MessageStorage, never, MessageStorage.MessageStorage | Database> =
  Layer.effect(MessageStorage.MessageStorage, make)
