import * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Dialect } from "../../sql/Dialect.ts"

const channel = "effect_transact"

interface Listening {
  readonly config?: { readonly maxConnections?: number }
  readonly listen?: (
    channel: string
  ) => Effect.Effect<Queue.Dequeue<{ readonly payload: string }, unknown>, unknown, Scope.Scope>
}

/** For each client, since every repository has a backend of its own. */
const listeners = new WeakMap<object, number>()

export const signals: NonNullable<Dialect["signals"]> = (sql) => {
  const { config, listen } = sql as Listening
  // Listening keeps a connection, which a very small pool cannot spare.
  const spare = listen !== undefined && (config?.maxConnections ?? 10) > 2
  const count = (by: number): Effect.Effect<void> =>
    Effect.sync(() => void listeners.set(sql.transactionService, (listeners.get(sql.transactionService) ?? 0) + by))
  const counted = Effect.acquireRelease(count(1), () => count(-1))
  return {
    send: (topic) => Effect.asVoid(sql`SELECT pg_notify(${channel}, ${topic})::text`),
    receive: spare
      ? Stream.unwrap(Effect.map(Effect.andThen(counted, listen(channel)), Stream.fromQueue)).pipe(
          Stream.map(({ payload }) => payload)
        )
      : Stream.never,
    connections: () => listeners.get(sql.transactionService) ?? 0
  }
}
