import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { BeginOptions } from "../../backend/Backend.ts"
import { RealClock, realNow } from "../../backend/realTime.ts"
import type { EngineControl } from "../Engine.ts"

const answerMillis = 1000
/** After a failure the replica is left alone for a while, so that not every transaction waits for it. */
const restMillis = 2000

/** A connection to the replica for a transaction, if it asks for one and the replica can serve it. */
export type Replica = (options: BeginOptions) => Effect.Effect<Connection | undefined, never, Scope.Scope>

export const makeReplica = (client: SqlClient, { hasReached }: NonNullable<EngineControl["replication"]>): Replica => {
  let restsUntil = 0
  return Effect.fnUntraced(function* ({ attempt, replica }) {
    // A first attempt that failed there was cancelled by recovery or lost its connection.
    if (replica === undefined || attempt > 1 || realNow() < restsUntil) return undefined
    const scope = yield* Scope.fork(yield* Effect.scope)
    const usable = yield* Scope.provide(client.reserve, scope).pipe(
      Effect.flatMap((connection) =>
        Effect.map(
          hasReached((text, params = []) => connection.executeValues(text, params), replica.after),
          (reached) => (reached ? connection : undefined)
        )
      ),
      Effect.timeout(answerMillis),
      Effect.provideService(Clock.Clock, yield* RealClock),
      Effect.orElseSucceed(() => {
        restsUntil = realNow() + restMillis
        return undefined
      })
    )
    if (usable === undefined) yield* Scope.close(scope, Exit.void)
    return usable
  })
}
