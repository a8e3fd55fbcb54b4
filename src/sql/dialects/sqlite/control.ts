import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { storageError } from "../../../errors/StorageError.ts"
import { RealClock } from "../../../transaction/retry.ts"
import type { Dialect } from "../../Dialect.ts"

/** The `busy_timeout` that each connection was opened with. */
const busyTimeouts = new WeakMap<Connection, number>()

/** How often one attempt tries for the write lock, a millisecond apart, before it counts as a conflict. */
const polls = 200

export const control: Dialect["control"] = (connection, { readOnly }) => {
  // A pragma takes effect when it is prepared, so none may come from the driver's cache.
  const send = (text: string): Effect.Effect<ReadonlyArray<ReadonlyArray<unknown>>, SqlError> =>
    Effect.suspend(() => connection.executeValuesUnprepared(text, []))
  const queryOnly = (on: boolean): Effect.Effect<unknown, SqlError> => send(`PRAGMA query_only = ${on}`)
  const writable = Effect.ignore(queryOnly(false))

  const begin = Effect.gen(function* () {
    if (!busyTimeouts.has(connection)) {
      yield* send("PRAGMA foreign_keys = ON")
      busyTimeouts.set(connection, Number((yield* send("PRAGMA busy_timeout"))[0]![0]))
    }
    if (readOnly) return yield* Effect.andThen(queryOnly(true), send("BEGIN"))
    // The driver is synchronous: waiting inside it would stop the whole process, perhaps the lock's holder too.
    const tryNow = Effect.acquireUseRelease(
      send("PRAGMA busy_timeout = 0"),
      () => send("BEGIN IMMEDIATE"),
      () => Effect.ignore(send(`PRAGMA busy_timeout = ${busyTimeouts.get(connection)}`))
    )
    const pause = RealClock.use((clock) => clock.sleep(Duration.millis(1)))
    return yield* Effect.retry(tryNow, {
      times: polls,
      while: (error) => error.reason._tag === "LockTimeoutError" && Effect.as(pause, true)
    })
  })

  return {
    begin,
    commit: Effect.andThen(send("COMMIT"), readOnly ? writable : Effect.void),
    // Some errors have rolled the transaction back already, and a read-only savepoint may have gone with it.
    rollback: Effect.andThen(Effect.ignore(send("ROLLBACK")), writable),
    lock: () =>
      readOnly
        ? Effect.fail(
            storageError(
              "Unsupported",
              "SQLite's only lock is the writer's, which a read-only transaction does not hold. Drop readOnly."
            )
          )
        : Effect.void,
    narrow: (access) => (access.readOnly ? Effect.as(queryOnly(true), queryOnly(false)) : Effect.succeed(Effect.void)),
    isolation: Effect.succeed("serializable"),
    // Otherwise the driver would refuse a statement before we could say why the transaction is over.
    standIn: () => ({ isTransaction: () => true })
  }
}
