/** Starts a transaction on a connection of a `SqlClient`, or a savepoint in the client's own transaction. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import type { BeginOptions, Guest, Savepoint, Session } from "../../backend/Backend.ts"
import { failure } from "../../backend/failure.ts"
import { hasReason, StorageError, storageError } from "../../errors/StorageError.ts"
import type { Client } from "../client/Client.ts"
import { holdSavepoint, surrounding } from "../client/surrounding.ts"
import { fromControl, fromStatement } from "../statements/errors.ts"
import { commitStatus } from "./commitStatus.ts"
import type { Committing } from "./commitWith.ts"
import { answerMillis, deadline } from "./deadline.ts"
import { Recovery } from "./recovery.ts"
import type { Replica } from "./replica.ts"
import { makeSession } from "./session.ts"

export const begin = (
  client: Client,
  options: BeginOptions,
  replica: Replica | undefined
): Effect.Effect<Session, StorageError, Scope.Scope> =>
  Effect.withFiber(({ context }) => {
    const { engine, sql } = client
    const outer = surrounding(sql, context)
    if (outer && options.independent && engine.control.capabilities(sql).connections === 1) {
      const message = `${engine.name} has one connection, which sql.withTransaction holds, so propagation "new" would wait for ever.`
      return Effect.fail(storageError("Unsupported", message))
    }
    const session: Effect.Effect<Session, SqlError | StorageError, Scope.Scope> =
      outer && !options.independent
        ? guest(client, options, outer)
        : Effect.flatMap(reserve(sql, options, replica), (connection) =>
            own(client, options, connection, Context.getUnsafe(context, Scope.Scope))
          )
    return Effect.mapError(session, (error) => fromControl(engine, "starting a transaction", error))
  })

const reserve = (
  sql: SqlClient,
  options: BeginOptions,
  replica: Replica | undefined
): Effect.Effect<Connection, SqlError, Scope.Scope> =>
  replica ? Effect.flatMap(replica(options), (found) => (found ? Effect.succeed(found) : sql.reserve)) : sql.reserve

const own = (
  client: Client,
  options: BeginOptions,
  connection: Connection,
  scope: Scope.Scope
): Effect.Effect<Session, SqlError | StorageError> => {
  const { engine, portable, sql } = client
  const control = engine.control.control(connection, { ...options, guest: false, portable, client: sql })
  const recovery = new Recovery(client, control, options)
  const answered = deadline(client, control, options)
  let state: "open" | "committed" | "lost" = "open"
  const committing: Committing = (step) =>
    Effect.mapBoth(answered(step), {
      onSuccess: (held) => {
        if (held === undefined) state = "committed"
        return held
      },
      onFailure: (cause) => {
        recovery.noteFailure(cause)
        const error = fromStatement(engine, "COMMIT", cause)
        if (!hasReason(error, "Unavailable") || cause instanceof StorageError) return error
        state = "lost"
        const behind = isSqlError(cause.reason.cause) && fromStatement(engine, "COMMIT", cause.reason.cause)
        return failure("COMMIT", "CommitUnknown", undefined, hasReason(behind, "TimedOut") ? behind : cause)
      }
    })
  const commit = committing<never>(Effect.as(control.commit, undefined))
  // A server that answers "unknown" by itself has no better answer to give.
  const fate: Session["inquire"] = Effect.suspend(() =>
    state === "lost" && control.proof
      ? commitStatus(client, control.proof, answerMillis(options))
      : Effect.succeed("unknown")
  )
  const session = makeSession(client, options, recovery, connection, control, answered, {
    commit,
    committing,
    inquire: fate
  })
  const orDiscard = (step: Effect.Effect<unknown, SqlError>): Effect.Effect<unknown> =>
    Effect.catchCause(answered(step), () => Effect.sync(() => control.discard?.()))
  const guarded = Scope.addFinalizerExit(scope, () => {
    const ended = state === "committed" ? Effect.void : orDiscard(control.rollback)
    return recovery.isDemoted ? Effect.andThen(ended, orDiscard(control.demotion!.drop)) : ended
  })
  // The first statement reports it, so that the caller hears the same wherever the server refuses.
  const begun = Effect.catch(control.begin, (error) => {
    recovery.noteFailure(error)
    if (!recovery.isDemoted) return Effect.fail(error)
    recovery.refusal = fromControl(engine, "starting a transaction", error)
    return Effect.void
  })
  return Effect.as(Effect.andThen(guarded, begun), session)
}

/** Inside a plain `sql.withTransaction`, ours is a savepoint. */
const guest = Effect.fnUntraced(function* (
  client: Client,
  options: BeginOptions,
  outer: Effect.Effect<Connection, SqlError>
) {
  const { engine, portable, sql } = client
  const connection = yield* outer
  const control = engine.control.control(connection, { ...options, guest: true, portable, client: sql })
  const recovery = new Recovery(client, control, options)
  // If the savepoint is gone, so is the outer transaction, and what follows in it must not commit by itself.
  const commit = yield* holdSavepoint(sql, () => control.discard?.())
  const answered = deadline(client, control, options)
  const session = makeSession(client, options, recovery, connection, control, answered, { commit })
  // Lifting these takes statements, which `commit` may not wait for. So they get a savepoint that ends before it.
  let restricted: Savepoint | undefined
  if (options.readOnly || Object.keys(options.settings).length > 0) {
    restricted = yield* Effect.acquireRelease(session.savepoint(options), () =>
      Effect.ignore(restricted?.rollback ?? Effect.void)
    )
  }
  const prepare = restricted && Effect.map(restricted.release, () => void (restricted = undefined))
  // A driver cancels an interrupted statement, which would take the outer transaction with it.
  const ask = Effect.uninterruptible(answered(control.isolation))
  const isolation = options.isolation === "read committed" ? options.isolation : yield* ask
  const context = yield* Effect.context<never>()
  const afterCommit: Guest["afterCommit"] = (hooks) => Effect.setContext(sql.afterCommit(hooks), context)
  return { ...session, guest: { isolation, prepare, afterCommit } }
})
