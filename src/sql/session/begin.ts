/** How a session starts and ends: as a transaction of its own, or as a savepoint in the client's. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Connection } from "effect/sql/SqlConnection"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import type { BeginOptions, Fate, Outer, Savepoint, Session } from "../../backend/Backend.ts"
import type { CommitWithWrites, LastWrite } from "../../backend/CommitWithWrites.ts"
import { failure } from "../../backend/failure.ts"
import type { OperationError } from "../../backend/Operation.ts"
import { hasReason, StorageError, storageError } from "../../errors/StorageError.ts"
import { holdSavepoint, surrounding } from "../client/surrounding.ts"
import type { Client, Control } from "../Engine.ts"
import { fromControl, fromStatement } from "../statements/errors.ts"
import { commitStatus } from "./commitStatus.ts"
import type { Replica } from "./replica.ts"
import { SqlSession } from "./SqlSession.ts"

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
        ? Effect.flatMap(outer, (connection) =>
            new NestedSession(client, connection, controlFor(client, connection, options, true), options).begin()
          )
        : Effect.flatMap(reserve(client, options, replica), (connection) =>
            new OwnSession(client, connection, controlFor(client, connection, options, false), options).begin(
              Context.getUnsafe(context, Scope.Scope)
            )
          )
    return Effect.mapError(session, (error) => fromControl(engine, "starting a transaction", error))
  })

const reserve = (
  { sql }: Client,
  options: BeginOptions,
  replica: Replica | undefined
): Effect.Effect<Connection, SqlError, Scope.Scope> =>
  replica ? Effect.flatMap(replica(options), (found) => (found ? Effect.succeed(found) : sql.reserve)) : sql.reserve

const controlFor = (
  { engine, portable, sql }: Client,
  connection: Connection,
  options: BeginOptions,
  joinsClientTransaction: boolean
): Control => engine.control.open(connection, { ...options, joinsClientTransaction, portable, client: sql })

class OwnSession extends SqlSession {
  private state: "open" | "committed" | "lost" = "open"

  begin(scope: Scope.Scope): Effect.Effect<Session, SqlError | StorageError> {
    const begun = Effect.matchEffect(this.control.begin, {
      onSuccess: () => Effect.succeed(this),
      onFailure: (error) => {
        this.noteFailure(error)
        if (this.recovery.drop === undefined) return Effect.fail(error)
        // The first statement reports it, so that the caller hears the same wherever the server refuses.
        this.refusal = fromControl(this.client.engine, "starting a transaction", error)
        return Effect.succeed(this)
      }
    })
    return Effect.andThen(
      Scope.addFinalizerExit(scope, () => this.end()),
      begun
    )
  }

  commit(): Effect.Effect<void, OperationError> {
    return this.committing(Effect.as(this.control.commit, undefined))
  }

  commitWithWrites(writes: ReadonlyArray<LastWrite>): CommitWithWrites | undefined {
    const together = this.control.commitWithWrites?.(writes, this)
    return together && ((wait) => this.committing(together(wait)))
  }

  /** A server that answers "unknown" by itself has no better answer to give. */
  inquire(): Effect.Effect<Fate> {
    const { proof } = this.control
    return this.state === "lost" && proof
      ? commitStatus(this.client, proof, this.answerMillis)
      : Effect.succeed("unknown")
  }

  /** Runs a step that commits unless it gives a value, and notes what became of it. */
  private committing<A>(
    step: Effect.Effect<A | undefined, SqlError | StorageError>
  ): Effect.Effect<A | undefined, OperationError> {
    return Effect.matchEffect(this.inTime(step), {
      onSuccess: (held) => {
        if (held === undefined) this.state = "committed"
        return Effect.succeed(held)
      },
      onFailure: (cause) => Effect.fail(this.commitFailed(cause))
    })
  }

  private commitFailed(cause: SqlError | StorageError): OperationError {
    const { engine } = this.client
    this.noteFailure(cause)
    const error = fromStatement(engine, "COMMIT", cause)
    if (!hasReason(error, "Unavailable") || cause instanceof StorageError) return error
    this.state = "lost"
    const behind = isSqlError(cause.reason.cause) && fromStatement(engine, "COMMIT", cause.reason.cause)
    return failure("COMMIT", "CommitUnknown", undefined, hasReason(behind, "TimedOut") ? behind : cause)
  }

  private end(): Effect.Effect<unknown> {
    const ended = this.state === "committed" ? Effect.void : this.orDisconnect(this.control.rollback)
    const { drop } = this.recovery
    return drop ? Effect.andThen(ended, this.orDisconnect(drop)) : ended
  }

  private orDisconnect(step: Effect.Effect<unknown, SqlError>): Effect.Effect<unknown> {
    return Effect.catchCause(this.inTime(step), () => Effect.sync(() => this.disconnect()))
  }
}

/** Inside a plain `sql.withTransaction`, ours is a savepoint. */
class NestedSession extends SqlSession {
  outer: Outer | undefined
  private release: Effect.Effect<void, StorageError> = Effect.void
  /** Lifting read-only and settings takes statements, which `commit` may not wait for. So they end before it. */
  private restricted: Savepoint | undefined

  begin(): Effect.Effect<Session, SqlError | StorageError, Scope.Scope> {
    const { options } = this
    const { sql } = this.client
    return Effect.gen({ self: this }, function* () {
      // If the savepoint is gone, so is the outer transaction, and what follows in it must not commit by itself.
      this.release = yield* holdSavepoint(sql, () => this.disconnect())
      if (options.readOnly || Object.keys(options.settings).length > 0) {
        this.restricted = yield* Effect.acquireRelease(this.savepoint(options), () =>
          Effect.ignore(this.restricted?.rollback ?? Effect.void)
        )
      }
      const lifted = Effect.sync(() => {
        this.restricted = undefined
      })
      // A driver cancels an interrupted statement, which would take the outer transaction with it.
      const ask = Effect.uninterruptible(this.inTime(this.control.isolation))
      const context = yield* Effect.context<never>()
      this.outer = {
        isolation: options.isolation === "read committed" ? options.isolation : yield* ask,
        prepare: this.restricted && Effect.andThen(this.restricted.release, lifted),
        afterCommit: (hooks) => Effect.setContext(sql.afterCommit(hooks), context)
      }
      return this
    })
  }

  commit(): Effect.Effect<void, OperationError> {
    return this.release
  }
}
