import * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import * as Stream from "effect/Stream"
import type { Signals } from "../../backend/Backend.ts"
import { serverOf } from "./Server.ts"

const channel = "effect_transact"

interface Listening {
  readonly config?: { readonly maxConnections?: number }
  readonly listen?: (
    channel: string
  ) => Effect.Effect<Queue.Dequeue<{ readonly payload: string }, unknown>, unknown, Scope.Scope>
}

export const signals = (sql: SqlClient): Signals => {
  const { config, listen } = sql as Listening
  // Listening keeps a connection, which a very small pool cannot spare.
  const spare = listen !== undefined && (config?.maxConnections ?? 10) > 2
  const server = serverOf(sql.transactionService)
  const count = (by: number): Effect.Effect<number> => Effect.sync(() => (server.listeners += by))
  const counted = Effect.acquireRelease(count(1), () => count(-1))
  return {
    send: (topic) => Effect.asVoid(sql`SELECT pg_notify(${channel}, ${topic})::text`),
    receive: spare
      ? Stream.unwrap(Effect.map(Effect.andThen(counted, listen(channel)), Stream.fromQueue)).pipe(
          Stream.map(({ payload }) => payload)
        )
      : Stream.never,
    connections: () => server.listeners
  }
}
