/** Starting a frame. Whether this succeeds or not, the caller must end the frame. */
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import type { Session } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import type { OperationError } from "../backend/Operation.ts"
import { hasReason, StorageError } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { connect } from "./connect.ts"
import type { Hosted } from "./current.ts"
import { commit, rollback } from "./end.ts"
import { fromRefusal } from "./failures.ts"
import { Frame, type Settings } from "./Frame.ts"
import { exceeds, type Plan } from "./plan.ts"

export const open = (frame: Frame, plan: Plan): Effect.Effect<void, TransactionError> =>
  frame.parent ? openSavepoint(frame, frame.parent) : begin(frame, plan)

export const openSavepoint = (frame: Frame, parent: Frame): Effect.Effect<void, TransactionError> =>
  Effect.mapError(savepoint(frame, parent), (error) => fromRefusal(frame, error))

export const changedSettings = (from: Settings, to: Settings): Settings =>
  Object.fromEntries(Object.entries(to).filter(([name, value]) => from[name] !== value))

const begin = (
  frame: Frame,
  { asked, callers, context, retry, terms }: Plan
): Effect.Effect<void, TransactionError> => {
  const scope = Scope.makeUnsafe()
  const free = Effect.ignoreCause(Scope.close(scope, Exit.void), unclean)
  frame.boundary = {
    release: Effect.suspend(() =>
      Effect.catch(Effect.ensuring(frame.jointCommit ?? frame.session!.commit, free), (error) =>
        resolve(frame.session!, error)
      )
    ),
    rollback: free
  }
  const starting = Effect.suspend(() =>
    terms.backend.begin({
      name: terms.name,
      isolation: terms.isolation,
      readOnly: terms.readOnly,
      deferrable: terms.deferrable,
      settings: terms.settings,
      replica: terms.replica,
      independent: asked.propagation === "new",
      patience: terms.patience,
      attempt: frame.attempt,
      id: frame,
      callers,
      retries: () => retry !== undefined && frame.repeatable
    })
  )
  return Effect.matchCauseEffect(connect(terms, starting, scope, context), {
    onSuccess: (session) => {
      frame.session = session
      if (session.guest === undefined) return Effect.void
      frame.terms = { ...terms, isolation: session.guest.isolation, deferrable: false }
      const refusal = exceeds(asked, frame.terms)
      return refusal ? Effect.fail(refusal) : Effect.void
    },
    onFailure: (cause) =>
      Effect.mapError(Effect.failCause(cause), (error) => {
        if (!(error instanceof StorageError)) return error
        frame.spoil("BEGIN", Cause.fail(error))
        return fromRefusal(frame, error)
      })
  })
}

const unclean = { log: "Warn", message: "A transaction's connection could not be released cleanly" } as const

/** Only after the lost connection has gone back to the pool, which may have no other place for a new one. */
const resolve = ({ inquire }: Session, error: OperationError): Effect.Effect<void, OperationError> => {
  if (inquire === undefined || !hasReason(error, "CommitUnknown")) return Effect.fail(error)
  // If the server ended the session for taking too long, another attempt would fare no better.
  const aborted = hasReason(error.cause, "TimedOut")
    ? error.cause
    : failure("COMMIT", "Unavailable", "the server shows that nothing was committed", error.cause)
  return Effect.flatMap(inquire, (fate) =>
    fate === "committed" ? Effect.void : Effect.fail(fate === "aborted" ? aborted : error)
  )
}

const savepoint = (frame: Frame, parent: Frame): Effect.Effect<void, StorageError> =>
  Effect.withFiber((caller) => {
    const refusal = parent.refusal()
    if (refusal !== undefined) return Effect.fail(refusal)
    if (parent.child !== undefined) return parent.whenFree(() => savepoint(frame, parent))
    parent.sendDeferred()
    parent.child = frame
    const session = (frame.session = parent.session!)
    const settings = changedSettings(parent.terms.settings, frame.terms.settings)
    // Statements that are under way belong to the parent, and must be over before the savepoint is set.
    const start = Effect.flatMap(parent.statements.await(), () => {
      const refusal = parent.refusal()
      if (refusal !== undefined) return Effect.fail(refusal)
      return session.savepoint({ readOnly: frame.readOnly && !parent.readOnly, settings }).pipe(
        Effect.map((boundary) => void (frame.boundary = boundary)),
        Effect.onError((cause) => Effect.sync(() => parent.spoil("a savepoint", cause))),
        Effect.uninterruptible
      )
    })
    // On a fiber of its own, so that an interrupted caller need not wait for the server's answer.
    const fiber = (frame.opening = Effect.runForkWith(caller.context)(start))
    return Effect.flatMap(Fiber.await(fiber), (exit) => (frame.closed ? Effect.fail(frame.closed) : exit))
  })

/** Lets the engine's own client take part in an open frame. */
export const attach = (frame: Frame, context: Context.Context<never>): void => {
  frame.attachment = frame.session!.attach?.(hostFor(frame), frame.top !== frame, context)
}

export const hostFor = (frame: Frame): Hosted => ({
  frame,
  execute: (operation) => frame.execute(operation),
  nest: (access) =>
    Effect.suspend(() => {
      const child = new Frame(
        {
          ...frame.terms,
          name: undefined,
          readOnly: frame.readOnly || access.readOnly,
          settings: { ...frame.terms.settings, ...access.settings }
        },
        frame.attempt,
        frame,
        frame
      )
      child.isForClient = true
      // The client has no typed way to hear that its savepoint was not kept, so the parent answers for it.
      const release = commit(child).pipe(
        Effect.catchCause((cause) =>
          Effect.sync(() => (child.spoiled ? (frame.spoiled ??= child.spoiled) : frame.spoil("a savepoint", cause)))
        ),
        Effect.asVoid
      )
      // A parent that has ended without waiting for it cannot, and success would be a lie.
      const keep = Effect.suspend(() => (child.ended ? Effect.die(child.closed) : release))
      return savepoint(child, frame).pipe(
        Effect.onError(() => rollback(child)),
        Effect.map(() => ({ host: hostFor(child), end: (kept: boolean) => (kept ? keep : rollback(child)) }))
      )
    })
})
