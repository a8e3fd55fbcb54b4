import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Fate } from "../../backend/Backend.ts"
import { forkInRealTime } from "../../backend/realTime.ts"
import type { Proof } from "../Dialect.ts"
import type { Client } from "../Engine.ts"

/** Leaves it to end by itself, since on a silent connection that takes a while. */
const inBackground = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.acquireRelease(Effect.forkDetach(effect), (fiber) => Effect.sync(() => fiber.interruptUnsafe()))

/** Uses the first connection that answers. A silent one is held meanwhile, so that the pool must offer another. */
const onLiveConnection = Effect.fnUntraced(function* <A>(
  { engine, sql }: Client,
  use: (connection: Connection) => Effect.Effect<A, SqlError>
) {
  const result = yield* Deferred.make<A, SqlError>()
  let isFound = false
  const candidate = Effect.gen(function* () {
    const connection = yield* sql.reserve
    yield* connection.executeValuesUnprepared("SELECT 1", [])
    if (isFound) return
    isFound = true
    yield* Deferred.complete(result, use(connection))
  }).pipe(
    Effect.scoped,
    Effect.catch((error) => (isFound ? Effect.void : Deferred.fail(result, error)))
  )
  for (let tried = 0; tried < engine.control.capabilities(sql).connections; tried++) {
    if (isFound || Deferred.isDoneUnsafe(result)) break
    yield* inBackground(candidate)
    yield* Effect.ignore(Effect.timeout(Deferred.await(result), 400 / (tried + 1)))
  }
  return yield* Deferred.await(result)
}, Effect.scoped)

/** Asks after a lost COMMIT until the server can say, or until `millis` have passed. It may be restarting. */
export const commitStatus = (client: Client, proof: Proof, millis: number): Effect.Effect<Fate> =>
  Effect.suspend(() => {
    const ask = proof.inquiry()
    const once = onLiveConnection(client, (connection) =>
      ask((text, params = []) => connection.executeValuesUnprepared(text, params))
    )
    const keepAsking = Effect.gen(function* () {
      for (let pause = 5; ; pause = Math.min(250, pause * 2)) {
        const fate = yield* Effect.orElseSucceed(once, () => undefined)
        if (fate !== undefined) return fate
        yield* Effect.sleep(pause)
      }
    })
    // A fiber of its own runs on the real clock, and can be timed out although its caller cannot be interrupted.
    return Fiber.join(
      forkInRealTime(
        Effect.timeoutOrElse(keepAsking, { duration: millis, orElse: () => Effect.succeed("unknown" as const) })
      )
    )
  })
