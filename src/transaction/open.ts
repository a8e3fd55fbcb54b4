/** The backend's part of starting a frame. Whether this succeeds or not, the caller must end the frame. */
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Isolation } from "../backend/Backend.ts"
import { StorageError } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { Attempt } from "./Attempt.ts"
import { fromRefusal } from "./callerErrors.ts"
import { connect } from "./connect.ts"
import type { FrameHost } from "./current.ts"
import { commit, rollback } from "./end.ts"
import { caught } from "./Failure.ts"
import { Frame } from "./Frame.ts"
import { isolations } from "./Options.ts"
import { exceeds, type Plan } from "./plan.ts"
import { changedSettings, labelOf, type Terms } from "./Terms.ts"

/** The savepoint, or the first attempt, that a plan asks for. */
export const frameFor = ({ enclosing, parent, terms }: Plan): Frame =>
  new Frame(terms, parent ?? new Attempt(1), enclosing)

export const open = (frame: Frame, plan: Plan): Effect.Effect<void, TransactionError> =>
  frame.parent ? openSavepoint(frame, frame.parent) : begin(frame, plan)

export const openSavepoint = (frame: Frame, parent: Frame): Effect.Effect<void, TransactionError> =>
  Effect.mapError(setSavepoint(frame, parent), (error) => fromRefusal(frame, error))

const begin = (
  frame: Frame,
  { asked, callers, context, preferIndexes, retry, terms }: Plan
): Effect.Effect<void, TransactionError> => {
  const { attempt } = frame
  const starting = Effect.suspend(() =>
    terms.backend.begin({
      name: terms.name,
      isolation: terms.isolation,
      readOnly: terms.readOnly,
      deferrable: terms.deferrable,
      settings: terms.settings,
      replica: terms.replica,
      independent: asked.propagation === "new",
      connectionTimeout: terms.connectionTimeout,
      attempt: attempt.number,
      id: attempt,
      callers,
      preferIndexes,
      retries: () => retry !== undefined && attempt.mayRetry
    })
  )
  return Effect.matchCauseEffect(connect(terms, starting, attempt.scope, context), {
    onSuccess: (session) => {
      attempt.connected(session)
      if (session.outer === undefined) return Effect.void
      frame.inherit(session.outer.isolation)
      const refusal = exceeds(asked, frame.terms)
      return refusal ? Effect.fail(refusal) : warnIfWeaker(terms, session.outer.isolation)
    },
    onFailure: (cause) =>
      Effect.mapError(Effect.failCause(cause), (error) => {
        if (!(error instanceof StorageError)) return error
        frame.abort(caught("BEGIN", Cause.fail(error)))
        return fromRefusal(frame, error)
      })
  })
}

const warnIfWeaker = ({ backend, isolation, name }: Terms, given: Isolation): Effect.Effect<void> => {
  if (backend.state.warnedOfIsolation || isolations.indexOf(given) >= isolations.indexOf(isolation)) return Effect.void
  backend.state.warnedOfIsolation = true
  return Effect.logWarning(
    `${labelOf(name)} runs at ${given} instead of ${isolation}, and without retry, because a plain sql.withTransaction is around it. Concurrent transactions can then overwrite or miss each other's writes. Make withTransaction the outer one; under ClusterSchema.WithTransaction, provide ClusterTransaction.layer from "effect-transact/integrations". If ${given} is enough, ask for that isolation. This is logged once for each database.`
  )
}

const unlessRefused = (frame: Frame): Effect.Effect<void, StorageError> => {
  const refusal = frame.refusal()
  return refusal ? Effect.fail(refusal) : Effect.void
}

const setSavepoint = (frame: Frame, parent: Frame): Effect.Effect<void, StorageError> =>
  Effect.withFiber(({ context }) => {
    const refusal = parent.refusal()
    if (refusal !== undefined) return Effect.fail(refusal)
    if (parent.child !== undefined) return parent.whenFree(() => setSavepoint(frame, parent))
    parent.nest(frame)
    const settings = changedSettings(parent.terms.settings, frame.terms.settings)
    // Statements that are under way belong to the parent, and must be over before the savepoint is set.
    const ready = Effect.flatMap(parent.statements.await(), () => unlessRefused(parent))
    const set = Effect.onError(
      Effect.suspend(() => frame.attempt.session.savepoint({ readOnly: frame.readOnly && !parent.readOnly, settings })),
      (cause) => Effect.sync(() => parent.abort(caught("a savepoint", cause)))
    )
    return Effect.flatMap(Fiber.await(frame.savepoint!.start(context, ready, set)), (exit) =>
      frame.closedBy ? Effect.fail(frame.closedBy) : Effect.asVoid(exit)
    )
  })

/** Lets the engine's own client take part in an open frame. */
export const attach = (frame: Frame, context: Context.Context<never>): void =>
  frame.attach(frame.attempt.session.attach?.(hostFor(frame), frame.top !== frame, context))

export const hostFor = (frame: Frame): FrameHost => ({
  frame,
  execute: (operation) => frame.execute(operation),
  nest: (access) =>
    Effect.suspend(() => {
      const child = new Frame(
        {
          ...frame.terms,
          name: undefined,
          isClients: true,
          readOnly: frame.readOnly || access.readOnly,
          settings: { ...frame.terms.settings, ...access.settings }
        },
        frame,
        frame
      )
      // The client has no typed way to hear that its savepoint was not kept, so the parent answers for it.
      const release = Effect.catchCause(commit(child), (cause) =>
        Effect.sync(() => frame.abort(child.failure ?? caught("a savepoint", cause)))
      )
      // A parent that has ended without waiting for it cannot, and success would be a lie.
      const keep = Effect.suspend(() => (child.isEnding ? Effect.die(child.closedBy) : release))
      return setSavepoint(child, frame).pipe(
        Effect.onError(() => rollback(child)),
        Effect.map(() => ({ host: hostFor(child), end: (kept: boolean) => (kept ? keep : rollback(child)) }))
      )
    })
})
