import * as Context from "effect/Context"
import * as Effect from "effect/Effect"

/**
 * Waits for a promise that no actor can affect, and that does not reject. The explorer lets nothing else move
 * meanwhile, so the wait makes no difference to a schedule.
 */
export const Awaiting = Context.Reference<<A>(promise: Promise<A>) => Effect.Effect<A>>(
  "effect-transact/testing/Awaiting",
  { defaultValue: () => (promise) => Effect.promise(() => promise) }
)
