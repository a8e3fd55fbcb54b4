/** One transaction on one connection of a `SqlClient`. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { BeginOptions, Session } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import { oneAtATime } from "../backend/oneAtATime.ts"
import { describe, nothing, type Operation, type OperationError, type Result } from "../backend/Operation.ts"
import { hasReason, StorageError, storageError } from "../errors/StorageError.ts"
import { attach, holdSavepoint, surrounding } from "./bridge.ts"
import type { Control, Dialect } from "./Dialect.ts"
import { fromControl, fromStatement } from "./errors.ts"
import { execute } from "./execute.ts"
import { makeStandIn } from "./standIn.ts"

export const begin = (
  sql: SqlClient,
  dialect: Dialect,
  options: BeginOptions
): Effect.Effect<Session, StorageError, Scope.Scope> =>
  Effect.withFiber(({ context }) => {
    const outer = surrounding(sql, context)
    if (outer && options.independent && dialect.capabilities(sql).connections === 1) {
      return Effect.fail(
        storageError(
          "Unsupported",
          `${dialect.name} has one connection, which sql.withTransaction holds, so propagation "new" would wait for ever.`
        )
      )
    }
    return Effect.mapError(
      outer && !options.independent ? guest(sql, dialect, options, outer) : own(sql, dialect, options),
      (error) => fromControl(dialect, "starting a transaction", error)
    )
  })

const own = Effect.fnUntraced(function* (sql: SqlClient, dialect: Dialect, options: BeginOptions) {
  const connection = yield* sql.reserve
  const control = dialect.control(connection, { ...options, guest: false })
  let committed = false
  yield* Effect.addFinalizer(() =>
    committed ? Effect.void : Effect.catchCause(control.rollback, () => Effect.sync(() => control.discard?.()))
  )
  yield* control.begin
  const commit = Effect.mapBoth(control.commit, {
    onSuccess: () => void (committed = true),
    onFailure: (cause) => {
      const error = fromStatement(dialect, "COMMIT", cause)
      // A dialect that knows that COMMIT was never sent says so with a StorageError of its own.
      return hasReason(error, "Unavailable") && !(cause instanceof StorageError)
        ? failure("COMMIT", "CommitUnknown", undefined, cause)
        : error
    }
  })
  return makeSession(sql, dialect, connection, control, commit)
})

/** Inside a plain `sql.withTransaction`, ours is a savepoint. */
const guest = Effect.fnUntraced(function* (
  sql: SqlClient,
  dialect: Dialect,
  options: BeginOptions,
  outer: Effect.Effect<Connection, SqlError>
) {
  const connection = yield* outer
  const control = dialect.control(connection, { ...options, guest: true })
  let widen: Effect.Effect<unknown, SqlError> = Effect.void
  yield* Effect.addFinalizer(() => Effect.ignore(widen))
  // If the savepoint is gone, so is the outer transaction, and what follows in it must not commit by itself.
  const release = yield* holdSavepoint(sql, () => control.discard?.())
  widen = yield* control.narrow(options)
  const isolation = options.isolation === "read committed" ? options.isolation : yield* control.isolation
  const context = yield* Effect.context<never>()
  const commit = Effect.mapError(release, (error) => fromStatement(dialect, "releasing a savepoint", error))
  return {
    ...makeSession(sql, dialect, connection, control, commit),
    guest: { isolation, afterCommit: (hooks) => Effect.setContext(sql.afterCommit(hooks), context) }
  } satisfies Session
})

const makeSession = (
  sql: SqlClient,
  dialect: Dialect,
  reserved: Connection,
  control: Control,
  commit: Session["commit"]
): Session => {
  const line = control.pipeline ?? reserved
  let depth = 0

  const run = (operation: Operation): Effect.Effect<Result, OperationError> =>
    operation._tag === "Native"
      ? operation.run
      : operation._tag === "Lock"
        ? Effect.mapBoth(control.lock(operation.name), {
            onSuccess: () => nothing,
            onFailure: (error) => fromControl(dialect, describe(operation), error)
          })
        : execute(dialect, line, operation)

  const queue = control.pipeline ? undefined : oneAtATime(run)
  const send = (text: string): Effect.Effect<unknown, SqlError> =>
    Effect.suspend(() => line.executeUnprepared(text, [], undefined))
  const asSavepoint = Effect.mapError((error: SqlError) => fromControl(dialect, "a savepoint", error))

  return {
    commit,
    execute: queue?.execute ?? run,
    savepoint: (access) =>
      Effect.gen(function* () {
        const name = `effect_transact_${++depth}`
        yield* send(`SAVEPOINT ${name}`)
        const widen = yield* control.narrow(access)
        const release = Effect.asVoid(
          Effect.andThen(
            send(`RELEASE SAVEPOINT ${name}`),
            Effect.suspend(() => (depth--, widen))
          )
        )
        const undo = Effect.map(send(`ROLLBACK TO SAVEPOINT ${name}`), () => queue?.recovered())
        return { release: asSavepoint(release), rollback: asSavepoint(Effect.andThen(undo, release)) }
      }).pipe(asSavepoint),
    attach: (...args) => attach(sql, (dispatch) => makeStandIn(dialect, reserved, control, dispatch), ...args)
  }
}
