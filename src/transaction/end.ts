/** Ending a level. `commit` and `rollback` must not be interrupted; either may be called on a level that is over. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import { hasReason, type StorageError, storageError } from "../errors/StorageError.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { enter, leave } from "./current.ts"
import { cannotCommit, fromCommit, fromRefusal } from "./failures.ts"
import type { Hook, Level } from "./Level.ts"

/** Shared, because an error captures a stack trace and every level that ends needs this one. */
const ended: StorageError = storageError(
  "Ended",
  "The transaction had already ended, so nothing was done. A fiber, a stream or a handle outlived it: finish that work inside the body, or start it from Transaction.afterCommit."
)

const close = (level: Level, why: StorageError): void => {
  if (level.child !== undefined) close(level.child, why)
  level.closed ??= why
  level.admit()
}

/** The part of committing that may be interrupted: `beforeCommit` hooks, and statements still under way. */
export const settle = (level: Level): Effect.Effect<void, TransactionError> =>
  Effect.suspend(() => {
    // A savepoint that is still open belongs to a fiber that nobody joined, and its work is incomplete.
    if (level.child !== undefined) return Effect.andThen(Effect.uninterruptible(rollback(level.child)), settle(level))
    const next =
      level === level.top && !level.refusal() ? level.hooks.findIndex((hook) => hook.when === "beforeCommit") : -1
    if (next >= 0) return Effect.andThen(runBeforeCommit(level, level.hooks.splice(next, 1)[0]!), settle(level))
    close(level, ended)
    return level.running.isIdle ? Effect.void : level.running.await()
  })

const runBeforeCommit = (level: Level, hook: Hook): Effect.Effect<unknown, TransactionError> =>
  Effect.mapError(Effect.setContext(hook.effect, enter(hook.context, level)), (cause) =>
    transactionError(
      "CommitRejected",
      `${level.label} was rolled back: a beforeCommit hook failed (see \`cause\`).`,
      cause
    )
  )

/** Commits a settled level, or releases its savepoint. */
export const commit = (level: Level): Effect.Effect<void, TransactionError> =>
  Effect.suspend(() => {
    if (level.ended) return Effect.andThen(level.ended.await, Effect.fail(fromRefusal(level, level.closed!)))
    const problem = cannotCommit(level)
    if (problem !== undefined) return Effect.andThen(rollback(level), Effect.fail(problem))
    level.ended = Latch.makeUnsafe()
    return Effect.matchCauseEffect(level.boundary!.release, {
      onSuccess: () => conclude(level, "kept"),
      onFailure: (cause) => {
        const error = Exit.findErrorOption(Exit.failCause(cause))
        level.top.spoil(level.parent ? "releasing a savepoint" : "COMMIT", cause)
        // A defect in a backend's commit says nothing about the outcome.
        const failure =
          error._tag === "Some"
            ? error.value
            : storageError("CommitUnknown", "The backend failed.", Cause.squash(cause))
        return Effect.andThen(
          conclude(level, hasReason(failure, "CommitUnknown") ? "unknown" : "undone"),
          Effect.fail(fromCommit(level, failure))
        )
      }
    })
  })

/** Never fails, so it cannot hide the error that led to it. */
export const rollback = (level: Level, why: StorageError = ended): Effect.Effect<void> =>
  Effect.suspend(() => {
    if (level.ended) return level.ended.await
    level.ended = Latch.makeUnsafe()
    close(level, why)
    return Effect.gen(function* () {
      if (level.child !== undefined) yield* rollback(level.child, why)
      yield* level.running.interrupt()
      // After a conflict the savepoint may be gone, and the whole attempt is about to be rolled back anyway.
      if (level.boundary !== undefined && (level === level.top || level.top.doomed === undefined)) {
        const exit = yield* Effect.exit(level.boundary.rollback)
        if (Exit.isFailure(exit)) level.top.spoil("rolling back a savepoint", exit.cause)
      }
      yield* conclude(level, "undone")
    })
  })

type Outcome = "kept" | "undone" | "unknown"

const conclude = (level: Level, outcome: Outcome): Effect.Effect<void> => {
  const detached = level.attachment?.end(outcome === "kept") ?? Effect.void
  if (level !== level.top) {
    for (const hook of level.hooks) {
      if (outcome === "kept") level.parent!.hooks.push(hook)
      else if (hook.when === "afterRollback" || hook.when === "afterEither")
        level.top.hooks.push({ ...hook, when: "afterEither" })
    }
    return Effect.map(detached, () => {
      if (level.parent!.child === level) {
        level.parent!.child = undefined
        level.parent!.admit()
      }
      level.ended!.openUnsafe()
    })
  }
  const wanted = outcome === "kept" ? "afterCommit" : outcome === "undone" ? "afterRollback" : undefined
  const due = level.hooks.filter((hook) => hook.when === wanted || hook.when === "afterEither")
  const hooks = due.length === 0 ? detached : Effect.andThen(Effect.forEach(due, runAfter, { discard: true }), detached)
  level.ended!.openUnsafe()
  return outcome === "kept" && level.session!.guest ? level.session!.guest.afterCommit(hooks) : hooks
}

const runAfter = (hook: Hook): Effect.Effect<void> =>
  Effect.setContext(
    Effect.ignoreCause(hook.effect, { log: "Error", message: "A hook failed after its transaction had ended" }),
    leave(hook.context)
  )
