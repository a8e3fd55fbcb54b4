/** Effect's `Reactivity`, with invalidations that wait for the commit. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Reactivity from "effect/reactivity/Reactivity"
import { frameOf } from "../transaction/handle.ts"

const make = Effect.map(Reactivity.Reactivity, (reactivity): Reactivity.Reactivity => {
  const invalidate: Reactivity.Reactivity["invalidate"] = (keys) =>
    Effect.withFiber(({ context }) => {
      const frame = frameOf(context)
      if (frame === undefined || frame.closedBy !== undefined) return reactivity.invalidate(keys)
      // Not `invalidate`, which would leave the keys to a `withBatch` that may have ended by then.
      const now = Effect.sync(() => reactivity.invalidateUnsafe(keys))
      frame.addHook("afterCommit", now, context)
      return Effect.void
    })
  return { ...reactivity, invalidate, mutation: (keys, effect) => Effect.tap(effect, invalidate(keys)) }
})

/**
 * Use it in place of `Reactivity.layer`. In a transaction, `mutation` and `invalidate` take effect after the commit, and
 * not at all if their work is rolled back. `invalidateUnsafe` never waits.
 *
 * It shares its keys with the `reactive` queries of a `SqlClient` whose layer is built together with it.
 *
 * @example
 * const Live = Layer.mergeAll(ReactivityTransaction.layer, DatabaseUrl.layerConfig())
 */
export const layer: Layer.Layer<Reactivity.Reactivity> = Layer.provide(
  Layer.effect(Reactivity.Reactivity, make),
  // The drivers provide this same layer to themselves, so both get one instance.
  Reactivity.layer
)
