import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { realSleep } from "../../backend/realTime.ts"
import { storageError } from "../../errors/StorageError.ts"
import { driverFields } from "../../interop/effect-sql/forwarding.ts"
import type { EngineControl } from "../../sql/Engine.ts"
import { isBoundary } from "../../sql/statements/text.ts"
import { statementsOf, switches, type Words } from "./script.ts"

/** How often one attempt tries for the write lock, a millisecond apart, before it counts as a conflict. */
const polls = 200

/** Spares most statements the closer look. */
const suspect = /pragma|;\s*\S/i

const ignoredPragma =
  "SQLite ignores PRAGMA foreign_keys inside a transaction, so the checks would stay on, and DROP TABLE would delete the rows that cascade from it. Send the pragma before withTransaction."
const heldPragma = "PRAGMA query_only is what keeps this transaction read-only. Set it outside, or drop readOnly."
const noLock = "SQLite's only lock is the writer's, which a read-only transaction does not hold. Drop readOnly."
const hiddenBoundary =
  "A SQL script tried to start or end a transaction inside withTransaction, which would split its work in two. Take BEGIN, COMMIT and ROLLBACK out of it."

/** The connection's settings are the user's: each is read before it is changed, and put back as it was found. */
export const control: EngineControl["open"] = (connection, { joinsClientTransaction, readOnly }) => {
  // A pragma takes effect when it is prepared, so none may come from the driver's cache.
  const send = (text: string): Effect.Effect<ReadonlyArray<ReadonlyArray<unknown>>, SqlError> =>
    Effect.suspend(() => connection.executeValuesUnprepared(text, []))
  const read = (pragma: string): Effect.Effect<number, SqlError> =>
    Effect.map(send(`PRAGMA ${pragma}`), (rows) => Number(rows[0]![0]))

  let checksReferences = true
  const readChecks = Effect.map(read("foreign_keys"), (on) => {
    checksReferences = on !== 0
  })

  /** Whether `query_only` is on because of this transaction. */
  let restricted = false
  const lift = Effect.suspend(() =>
    restricted
      ? Effect.map(send("PRAGMA query_only = OFF"), () => {
          restricted = false
        })
      : Effect.void
  )
  const restrict = Effect.flatMap(read("query_only"), (on) => {
    if (on) return Effect.succeed(Effect.void)
    restricted = true
    return Effect.as(send("PRAGMA query_only = ON"), lift)
  })

  /** BEGIN fails in a transaction that the user began by hand, which is then not ours to roll back. */
  let begun = false
  const open = (text: string): Effect.Effect<void, SqlError> =>
    Effect.uninterruptible(
      Effect.map(send(text), () => {
        begun = true
      })
    )

  const begin = Effect.gen(function* () {
    yield* readChecks
    if (readOnly) return yield* Effect.andThen(restrict, open("BEGIN"))
    // The driver is synchronous: waiting inside it would stop the whole process, perhaps the lock's holder too.
    const tryNow = Effect.acquireUseRelease(
      Effect.tap(read("busy_timeout"), send("PRAGMA busy_timeout = 0")),
      () => open("BEGIN IMMEDIATE"),
      (millis) => Effect.ignore(send(`PRAGMA busy_timeout = ${millis}`))
    )
    const pause = realSleep(Duration.millis(1))
    return yield* Effect.retry(tryNow, {
      times: polls,
      while: (error) => error.reason._tag === "LockTimeoutError" && Effect.as(pause, true)
    })
  })

  const objection = (words: Words): string | undefined => {
    if (checksReferences && switches(words, "foreign_keys") === false) return ignoredPragma
    if (restricted && switches(words, "query_only") !== undefined) return heldPragma
    return isBoundary(words.slice(0, 4).join(" ")) ? hiddenBoundary : undefined
  }

  return {
    begin,
    commit: Effect.andThen(send("COMMIT"), Effect.ignore(lift)),
    // Some errors have rolled the transaction back already, and a read-only savepoint may have gone with it.
    rollback: Effect.andThen(
      Effect.ignore(Effect.suspend(() => (begun ? send("ROLLBACK") : Effect.void))),
      Effect.ignore(lift)
    ),
    lock: () => (readOnly ? Effect.fail(storageError("Unsupported", noLock)) : Effect.void),
    narrow: (access) =>
      Effect.andThen(
        joinsClientTransaction ? readChecks : Effect.void,
        access.readOnly ? restrict : Effect.succeed(Effect.void)
      ),
    vet: (text) => {
      const message = suspect.test(text) ? statementsOf(text).map(objection).find(Boolean) : undefined
      return message === undefined ? undefined : storageError("Unsupported", message)
    },
    isolation: Effect.succeed("serializable"),
    standIn: () => driverFields
  }
}
