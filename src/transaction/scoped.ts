/** Transactions that live as long as a scope: the handle and the layer. They have no body, so they never retry. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Scheduler from "effect/Scheduler"
import * as Scope from "effect/Scope"
import { isStalled, neverStalled, realScheduler } from "../backend/realTime.ts"
import type { TimedOut } from "../errors/reasons.ts"
import { StorageError } from "../errors/StorageError.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import { fromRefusal, timedOut } from "./callerErrors.ts"
import { enter, forbidRetry } from "./current.ts"
import { backendOf, Database } from "./Database.ts"
import { commit, rollback } from "./end.ts"
import { caught } from "./Failure.ts"
import { Frame } from "./Frame.ts"
import { lastChanceInFinalizer, lastChanceToInterrupt } from "./interruption.ts"
import { attach, frameFor, open } from "./open.ts"
import type { ScopedOptions } from "./Options.ts"
import { type Plan, plan } from "./plan.ts"
import { prepare } from "./prepare.ts"
import { observe } from "./telemetry.ts"

/** The members of a `TransactionHandle`, which documents them. */
interface Handle {
  readonly run: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | TransactionError, R>
  readonly savepoint: (
    name: string
  ) => Effect.Effect<{ name: string; rollback: Ending; release: Ending }, TransactionError>
  readonly commit: Ending
  readonly rollback: Effect.Effect<void>
}

type Ending = Effect.Effect<void, TransactionError>

const start = (frame: Frame, planned: Plan, context: Context.Context<never>): Effect.Effect<void, TransactionError> =>
  open(frame, planned).pipe(
    Effect.map(() => attach(frame, context)),
    Effect.onError(() => rollback(frame))
  )

const finish = (frame: Frame): Effect.Effect<void, TransactionError> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.andThen(
      Effect.onError(restore(Effect.andThen(prepare(frame), lastChanceToInterrupt)), () => rollback(frame)),
      commit(frame)
    )
  )

const usable = (frame: Frame): Effect.Effect<void, TransactionError> =>
  Effect.suspend(() => (frame.closedBy ? Effect.fail(fromRefusal(frame, frame.closedBy)) : Effect.void))

const openInScope = Effect.fnUntraced(function* (options: ScopedOptions) {
  const scope = yield* Effect.scope
  const planned = plan(backendOf(yield* Database), options, "scoped", yield* Effect.context<never>())
  if (planned instanceof TransactionError) return yield* planned
  const { context, parent, timeout } = planned
  const frame = frameFor(planned)
  let outcome: Exit.Exit<unknown, unknown> = Exit.fail("not committed")
  yield* Effect.acquireRelease(
    Effect.withFiber((fiber) => observe(planned, fiber, Effect.succeed)),
    (observer) =>
      Effect.map(rollback(frame), () => {
        observer.ended(1, outcome)
        if (options.propagation === "join" && Exit.isFailure(outcome))
          parent?.abort(caught('a scope with propagation "join"', outcome.cause))
      })
  )
  const expired =
    timeout &&
    Effect.flatMap(Effect.sleep(timeout), () => {
      const error = timedOut(frame.label, timeout)
      return Effect.andThen(
        Effect.uninterruptible(rollback(frame, new StorageError({ reason: error.reason as TimedOut }))),
        Effect.fail(error)
      )
    })
  const timer = expired && (yield* Effect.forkIn(expired, scope, { startImmediately: true }))
  yield* timer ? Effect.raceFirst(start(frame, planned, context), Fiber.join(timer)) : start(frame, planned, context)
  const record = Effect.onExit((exit: Exit.Exit<void, TransactionError>) =>
    Effect.sync(() => {
      if (Exit.isFailure(outcome)) outcome = exit
    })
  )
  return { frame, planned, record }
}, neverStalled)

export const layer = (options: ScopedOptions = {}): Layer.Layer<never, TransactionError, Database> =>
  // Fresh, or a nested `Effect.provide` of the same layer value would share the outer transaction.
  Layer.fresh(
    Layer.effectContext(
      Effect.gen(function* () {
        const { frame, record } = yield* openInScope(options)
        const lastChance = frame.isSavepoint ? yield* lastChanceInFinalizer : Effect.void
        // A finalizer cannot be interrupted, so a savepoint is kept without waiting for anything.
        const ready = frame.parent ? lastChance : Effect.andThen(prepare(frame), lastChance)
        const keep = neverStalled(Effect.orDie(record(Effect.andThen(ready, commit(frame)))))
        yield* Scope.addFinalizerExit(yield* Effect.scope, (exit) => (Exit.isSuccess(exit) ? keep : Effect.void))
        const isPaused = yield* Effect.withFiber((fiber) => Effect.succeed(isStalled(fiber)))
        return enter(isPaused ? Context.make(Scheduler.Scheduler, realScheduler) : Context.empty(), frame)
      })
    )
  )

export const begin = Effect.fnUntraced(function* (
  options: ScopedOptions = {}
): Effect.fn.Return<Handle, TransactionError, Database | Scope.Scope> {
  const { frame: root, planned, record } = yield* openInScope(options)
  const own = new WeakSet<Frame>()
  const newest = (from: Frame): Frame => {
    let frame = from
    while (frame.child && own.has(frame.child) && !frame.child.isEnding) frame = frame.child
    return frame
  }

  const set = (parent: Frame, name: string): Effect.Effect<Frame, TransactionError> => {
    const frame = new Frame({ ...root.terms, name }, parent, root.enclosing)
    return Effect.map(start(frame, planned, enter(planned.context, parent)), () => {
      own.add(frame)
      return frame
    })
  }

  /** Ends `frame` with all that follows it. One aborted savepoint among them undoes the lot. */
  const keep = (frame: Frame): Effect.Effect<void, TransactionError> =>
    Effect.suspend(() => {
      const last = newest(frame)
      if (last === frame) return finish(frame)
      return Effect.andThen(
        Effect.onError(finish(last), () => rollback(frame)),
        keep(frame)
      )
    })

  return {
    run: <A, E, R>(effect: Effect.Effect<A, E, R>) =>
      Effect.withFiber(({ context }) => {
        const { writes } = root.attempt
        const noteWrites = Effect.sync(() => {
          if (root.attempt.writes > writes) forbidRetry(context, "it had written to a handle from outside it", root)
        })
        const inside = Effect.setContext(effect, enter(context, newest(root)) as Context.Context<R>)
        return Effect.andThen(usable(root), Effect.ensuring(inside, noteWrites))
      }).pipe(neverStalled),
    savepoint: Effect.fnUntraced(function* (name) {
      let frame = yield* set(newest(root), name)
      return {
        name,
        release: neverStalled(Effect.suspend(() => keep(frame))),
        rollback: Effect.gen(function* () {
          yield* usable(frame)
          yield* rollback(frame)
          frame = yield* set(frame.parent!, name)
        }).pipe(neverStalled, Effect.uninterruptible)
      }
    }, neverStalled),
    commit: neverStalled(record(keep(root))),
    rollback: Effect.uninterruptible(neverStalled(rollback(root)))
  }
})
