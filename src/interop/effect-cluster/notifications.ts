/** What `effect/cluster` does not tell its `MessageStorage`. `test/integrations/cluster.test.ts` pins it all. */
import type * as Message from "effect/cluster/Message"
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Rpc from "effect/rpc/Rpc"

/**
 * While a fiber has this list, the cluster adds to it instead of telling a caller of a reply, or a runner of a message.
 * The key is Effect's, which does not export it.
 */
export const Notifications = Context.Reference<Array<Effect.Effect<void, unknown>> | undefined>(
  "effect/cluster/MessageStorage/TransactionNotifications",
  { defaultValue: () => undefined }
)

/** Whether the installed Effect keeps the list under that key. */
export const hasNotifications: Effect.Effect<boolean> = Effect.suspend(() =>
  MessageStorage.noop.withTransaction(Notifications.useSync(Array.isArray))
)

/**
 * Whether the sender waits for the reply. One that does looks at the kind of a reply, and has no answer to an unknown
 * kind. One that discards it answers anything with an effect, which is not run here.
 */
export const isAwaited = <R extends Rpc.Any>(message: Message.OutgoingRequest<R>): boolean =>
  message.respond({ _tag: "Unknown" } as never) === undefined

/** By its key, since to import the service would load the whole cluster for users of the other integrations. */
export const hasSharding = (context: Context.Context<never>): boolean =>
  Context.getOrUndefined(context, Context.Service("effect/cluster/Sharding")) !== undefined
