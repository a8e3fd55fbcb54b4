/** Runs an entity's handler or an activity, and the saving of its reply, in a transaction of ours. */
import * as Cause from "effect/Cause"
import * as Reply from "effect/cluster/Reply"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Rpc from "effect/rpc/Rpc"
import * as Workflow from "effect/workflow/Workflow"
import { TransactionError, transactionError } from "../../errors/TransactionError.ts"
import { Database } from "../../transaction/Database.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import type { Storage } from "./messages.ts"

/** What one attempt has answered. */
interface Answer {
  isGiven: boolean
  /** A reply that is saved after the rollback, and the defect that brings the rollback about. */
  failure?: { readonly save: Effect.Effect<void, unknown>; readonly defect: TransactionError }
}

const CurrentAnswer = Context.Reference<Answer | undefined>("effect-transact/ClusterTransaction/Answer", {
  defaultValue: () => undefined
})

/** `services` has the database, and stands in for what a handler's own context lacks, such as the defaults. */
export const withRequests = (storage: Storage, services: Context.Context<Database>): Storage => {
  const database = Context.get(services, Database)
  let hasWarned = false
  const warnOfEarlyReply = Effect.suspend(() => {
    if (hasWarned) return Effect.void
    hasWarned = true
    return Effect.logWarning(
      "A request with ClusterSchema.WithTransaction is not persisted, so the cluster answered it before the commit. Annotate it with ClusterSchema.Persisted, or drop WithTransaction and use withTransaction in its handler."
    )
  })

  return {
    ...storage,
    withTransaction: <A, E, R>(handler: Effect.Effect<A, E, R>) =>
      Effect.contextWith((context: Context.Context<R>) =>
        Effect.setContext(
          transact(Effect.provideContext(handler, Context.pick(Database)(context)), warnOfEarlyReply),
          Context.add(Context.merge(services, context), Database, database)
        )
      ),
    saveReply: (message) =>
      CurrentAnswer.use((answer) => {
        if (answer === undefined) return storage.saveReply(message)
        const { reply } = message
        answer.isGiven = true
        if (reply._tag === "Chunk") {
          const defect = cannotStream(message.rpc._tag)
          const refusal = Reply.ReplyWithContext.fromDefect({ id: reply.id, requestId: reply.requestId, defect })
          answer.failure = { save: storage.saveReply(refusal), defect }
          return Effect.die(defect)
        }
        if (!isFailedActivity(reply)) return storage.saveReply(message)
        const defect = transactionError("Aborted", "The activity failed, so its transaction was rolled back.")
        answer.failure = { save: storage.saveReply(message), defect }
        return Effect.void
      })
  }
}

/** `handler` ends by giving its answer to the cluster, which saves a success at once, and a failure after the rollback. */
const transact = <A, E, R>(
  handler: Effect.Effect<A, E, R>,
  onEarlyReply: Effect.Effect<void>
): Effect.Effect<A, E, R | Database> => {
  let answer: Answer = { isGiven: false }
  let value: A
  // The cluster keeps a failed attempt's error, and sends it in the end unless a later answer or a defect replaces it.
  let kept: Cause.Cause<E> | undefined

  const attempt = Effect.suspend(() => {
    answer = { isGiven: false }
    // The request's own scope closes with the first attempt.
    return Effect.provideService(Effect.scoped(handler), CurrentAnswer, answer)
  }).pipe(
    Effect.onError((cause) =>
      Effect.sync(() => {
        if (!Cause.hasInterrupts(cause)) kept = cause
      })
    ),
    Effect.tap((result) => {
      value = result
      if (answer.failure) return Effect.die(answer.failure.defect)
      // A `Deferred` answers too late to replace that error, so the error has to be the truth.
      if (Deferred.isDeferred(result)) return kept ? Effect.failCause(kept) : Effect.void
      return answer.isGiven ? Effect.void : onEarlyReply
    })
  )

  return Effect.catchCause(withTransaction(attempt), (cause) => {
    const error = Cause.squash(cause)
    if (answer.failure && error === answer.failure.defect) return Effect.as(Effect.orDie(answer.failure.save), value)
    // After a defect that is not the handler's own, the cluster delivers the request again.
    if (error instanceof TransactionError && !(kept && error === Cause.squash(kept))) return Effect.die(error)
    const outcome = kept && Cause.hasInterrupts(cause) ? Cause.combine(cause, Cause.die(interruptedRetry())) : cause
    return Effect.failCause(outcome as Cause.Cause<E>)
  })
}

/** To the cluster, an activity that fails is a request that succeeds, with the failure as its value. */
const isFailedActivity = <R extends Rpc.Any>({ exit }: Reply.WithExit<R>): boolean => {
  const result: unknown = Exit.isSuccess(exit) && exit.value
  return Workflow.isResult(result) && result._tag === "Complete" && Exit.isFailure(result.exit)
}

const interruptedRetry = (): TransactionError =>
  transactionError("Aborted", "A retry was interrupted, so the request will be delivered again.")

const cannotStream = (tag: string): TransactionError =>
  transactionError(
    "Unsupported",
    `"${tag}" cannot stream under ClusterSchema.WithTransaction: each chunk waits for the caller, who must not hear it before the commit. Drop the annotation, and use withTransaction for each step of the stream.`
  )
