/** Sending COMMIT, and telling a failure that committed nothing from one whose outcome is unknown. */
import * as Effect from "effect/Effect"
import { ConnectionError, SqlError } from "effect/sql/SqlError"
import { failure } from "../../backend/failure.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Control, Query } from "../../sql/Dialect.ts"
import type { Pipeline } from "./acceleration.ts"
import { provesRollback, requireTwoPhaseCommit } from "./citus.ts"
import type { CommitProof } from "./commitProof.ts"
import { diagnose, fieldsOf } from "./diagnose.ts"

/** A session that ran out of time would do so again. */
const lost = (cause: SqlError): StorageError =>
  fieldsOf(cause).code === "25P04"
    ? failure("the transaction", "TimedOut", diagnose(cause).detail, cause)
    : failure("the transaction", "Unavailable", "before it committed anything", cause)

/** Whatever its code, an error that ends the connection does not say whether a commit came first. */
const endsConnection = (error: SqlError, pipeline: Pipeline | undefined): boolean =>
  pipeline?.closedBy !== undefined ||
  error.reason._tag === "ConnectionError" ||
  diagnose(error).reason === "Unavailable" ||
  /FATAL|PANIC/.test(fieldsOf(error).severityUnlocalized ?? "")

/** Asks for whatever the proof still lacks. Usually that is nothing, because the first write brought it. */
export const complete = (proof: CommitProof | undefined, query: Query): Effect.Effect<void, SqlError> => {
  const next = proof?.nextQuery()
  if (next === undefined) return Effect.void
  return Effect.flatMap(query(next.text), ([row]) => {
    next.receive(row!)
    return complete(proof, query)
  })
}

export const completeOnCitus: typeof complete = (proof, query) =>
  Effect.flatMap(query(requireTwoPhaseCommit), () => complete(proof, query))

const unknown = (cause: unknown): SqlError => new SqlError({ reason: new ConnectionError({ cause }) })

/** A commit that the standbys may lack is as good as lost. */
const confirmed = (check: Effect.Effect<boolean, SqlError> | undefined): Effect.Effect<void, SqlError> =>
  check === undefined
    ? Effect.void
    : Effect.flatMap(Effect.mapError(check, unknown), (isThere) =>
        isThere ? Effect.void : Effect.fail(unknown(new Error("No synchronous standby has confirmed the commit")))
      )

/** Sends COMMIT with `end`, and tells what became of it. */
export const conclude = (
  end: Effect.Effect<unknown, SqlError>,
  afterwards: Query,
  proof: CommitProof | undefined,
  pipeline: Pipeline | undefined,
  hasWorkers: boolean
): Control["commit"] =>
  Effect.matchEffect(end, {
    onSuccess: (result): Control["commit"] =>
      (result as { command?: string }).command === "ROLLBACK"
        ? Effect.fail(failure("COMMIT", "Aborted"))
        : confirmed(proof?.confirm(afterwards, pipeline?.wasWarned)),
    onFailure: (error): Control["commit"] => {
      if (!endsConnection(error, pipeline) && (!hasWorkers || provesRollback(error))) return Effect.fail(error)
      const isHarmless = proof?.isEmpty ?? true
      return Effect.fail(isHarmless ? lost(error) : unknown(error))
    }
  })

/** Whatever goes wrong before COMMIT is sent, nothing has been committed. */
export const after = <A>(
  before: Effect.Effect<unknown, SqlError>,
  pipeline: Pipeline | undefined,
  commit: () => Effect.Effect<A, SqlError | StorageError>
): Effect.Effect<A, SqlError | StorageError> =>
  Effect.matchEffect(before, {
    onFailure: (error) => Effect.fail(endsConnection(error, pipeline) ? lost(error) : error),
    onSuccess: () => (pipeline?.closedBy ? Effect.fail(lost(pipeline.closedBy)) : commit())
  })
