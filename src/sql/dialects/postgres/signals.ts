import * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Dialect } from "../../Dialect.ts"

const channel = "effect_transact"

interface Listening {
  readonly config?: { readonly maxConnections?: number }
  readonly listen?: (
    channel: string
  ) => Effect.Effect<Queue.Dequeue<{ readonly payload: string }, unknown>, unknown, Scope.Scope>
}

export const signals: NonNullable<Dialect["signals"]> = (sql) => {
  const { config, listen } = sql as Listening
  // Listening keeps a connection, which a very small pool cannot spare.
  const spare = listen !== undefined && (config?.maxConnections ?? 10) > 2
  return {
    send: (topic) => Effect.asVoid(sql`SELECT pg_notify(${channel}, ${topic})::text`),
    receive: spare
      ? Stream.map(Stream.unwrap(Effect.map(listen(channel), Stream.fromQueue)), ({ payload }) => payload)
      : Stream.never
  }
}
