/** Runs a body in a transaction, as often as it takes. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { realNow } from "../backend/realTime.ts"
import { hasReason } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { Attempt } from "./Attempt.ts"
import { fromRefusal, timedOut } from "./callerErrors.ts"
import type { Bounded } from "./commitWithWrites.ts"
import { commit, rollback } from "./end.ts"
import { caught } from "./Failure.ts"
import { Frame } from "./Frame.ts"
import { lastChanceToInterrupt } from "./interruption.ts"
import { frameFor, open } from "./open.ts"
import type { Plan } from "./plan.ts"
import { prepare } from "./prepare.ts"
import { makePause, type Pause, retryable } from "./retry.ts"
import { takeTurn, type Turn } from "./retryQueue.ts"
import type { Observer } from "./telemetry.ts"
import { labelOf } from "./Terms.ts"
import { Witness } from "./Witness.ts"

type Restore = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E>

/** One call of `withTransaction`. It runs uninterruptibly, except for what is passed through `restore` or `bounded`. */
interface Call<A, E> {
  readonly plan: Plan
  readonly observer: Observer
  readonly body: (frame: Frame) => Effect.Effect<A, E>
  readonly restore: Restore
  /** Like `restore`, and subject to the timeout. A COMMIT itself is never passed through it. */
  bounded: Bounded
  timedOut: boolean
}

export const run = <A, E>(
  plan: Plan,
  observer: Observer,
  body: Call<A, E>["body"]
): Effect.Effect<A, E | TransactionError> =>
  Effect.uninterruptibleMask((restore) => {
    const { asked, parent, terms, timeout } = plan
    const call: Call<A, E> = { plan, observer, body, restore, bounded: restore, timedOut: false }
    if (timeout !== undefined) call.bounded = withDeadline(call, timeout)
    if (parent === undefined || asked.propagation !== "join") return firstAttempt(call)
    // Only a savepoint can narrow what the parent allows.
    const narrows = terms.readOnly !== parent.readOnly || asked.settings !== undefined
    return join(parent, narrows ? firstAttempt(call) : call.bounded(body(parent)))
  })

const withDeadline = <A, E>(call: Call<A, E>, timeout: Duration.Duration): Call<A, E>["bounded"] => {
  const clock = Context.get(call.plan.context, Clock.Clock)
  const start = clock.monotonicTimeNanosUnsafe()
  const expire = (): Effect.Effect<never, TransactionError> => {
    call.timedOut = true
    return Effect.fail(timedOut(labelOf(call.plan.terms.name), timeout))
  }
  return (effect) => {
    const duration = Duration.subtract(timeout, Duration.nanos(clock.monotonicTimeNanosUnsafe() - start))
    return Duration.isPositive(duration)
      ? call.restore(Effect.timeoutOrElse(effect, { duration, orElse: expire }))
      : expire()
  }
}

const join = <A, E>(parent: Frame, work: Effect.Effect<A, E>): Effect.Effect<A, E | TransactionError> => {
  const refusal = parent.refusal()
  if (refusal !== undefined) return Effect.fail(fromRefusal(parent, refusal))
  parent.join(1)
  return Effect.flatMap(Effect.exit(work), (exit): Effect.Effect<A, E | TransactionError> => {
    parent.join(-1)
    if (Exit.isFailure(exit)) parent.abort(caught('a call with propagation "join"', exit.cause))
    const refusal = Exit.isSuccess(exit) ? parent.refusal() : undefined
    return refusal ? Effect.fail(fromRefusal(parent, refusal)) : exit
  })
}

const undo = <E>(frame: Frame, cause: Cause.Cause<E>): Effect.Effect<never, E | TransactionError> => {
  // What the body failed with is only a consequence of a deferred write's failure.
  const rejection = Cause.hasFails(cause) ? frame.rejection : undefined
  return Effect.andThen(
    rollback(frame),
    Effect.failCause<E | TransactionError>(rejection ? Cause.fail(rejection) : cause)
  )
}

/** Opens the frame, runs the body in it, and ends it. */
const runIn = <A, E>(call: Call<A, E>, frame: Frame): Effect.Effect<A, E | TransactionError> => {
  let value: A
  const work = Effect.flatMap(open(frame, call.plan), () =>
    Effect.flatMap(call.body(frame), (result) => {
      value = result
      return prepare(frame, call.bounded)
    })
  )
  return Effect.matchCauseEffect(call.bounded(work), {
    onFailure: (cause) => undo(frame, cause),
    onSuccess: (step) => {
      const keep = Effect.as(commit(frame, step), value)
      if (!frame.isSavepoint) return keep
      return Effect.matchCauseEffect(call.restore(lastChanceToInterrupt), {
        onFailure: (cause) => undo(frame, cause),
        onSuccess: () => keep
      })
    }
  })
}

const firstAttempt = <A, E>(call: Call<A, E>): Effect.Effect<A, E | TransactionError> => {
  const started = realNow()
  const frame = frameFor(call.plan)
  return Effect.matchCauseEffect(runIn(call, frame), {
    onSuccess: (value) => {
      call.observer.ended(frame.attempt.number, Exit.void)
      return Effect.succeed(value)
    },
    onFailure: (cause) => (frame.parent ? Effect.failCause(cause) : furtherAttempts(call, frame, cause, started))
  })
}

/** Losing an idempotency key to a duplicate repeats nothing, because the body has not started. So it is always retried. */
const lostItsKey = ({ asked }: Plan, attempt: Attempt): boolean =>
  asked.idempotency !== undefined &&
  attempt.bodyFiberId === undefined &&
  attempt.mayRetry &&
  hasReason(attempt.mustRetry, "Conflict")

const furtherAttempts = Effect.fnUntraced(function* <A, E>(
  call: Call<A, E>,
  first: Frame,
  cause: Cause.Cause<E | TransactionError>,
  started: number
): Effect.fn.Return<A, E | TransactionError> {
  const { observer, plan } = call
  const { enclosing, retry, terms } = plan
  let [frame, lastConnected] = [first, started]
  let exit: Exit.Exit<A, E | TransactionError> = Exit.failCause(cause)
  let pauseForBody: Pause | undefined
  let pauseForKey: Pause | undefined
  let outdatedInARow = 0
  let turn: Turn | undefined
  const endTurn = (): void => {
    turn?.end()
    turn = undefined
  }
  // The race explorer tries every order of the retries, as several processes would make them.
  const queues = Context.get(plan.context, Witness) === undefined
  const waitForTurn = (again: boolean): Effect.Effect<void> => {
    if (!again || !queues || turn !== undefined || !hasReason(frame.attempt.mustRetry, "Conflict")) return Effect.void
    turn = takeTurn(terms.backend.state, frame.attempt.operations)
    return turn.wait
  }

  while (Exit.isFailure(exit) && !call.timedOut) {
    const { attempt } = frame
    const isKey = lostItsKey(plan, attempt)
    const isOutdated = attempt.isConnected && outdatedInARow < (attempt.session.furtherAttempts?.() ?? 0)
    outdatedInARow = isOutdated ? outdatedInARow + 1 : 0
    const error = isKey
      ? Option.some(attempt.mustRetry)
      : retry
        ? retryable(retry, attempt, exit.cause, isOutdated)
        : Option.none()
    // The body may have made anything of a conflict; what the caller needs to hear is the conflict.
    const conflict = attempt.mustRetry && frame.whyNotCommit()
    if (conflict && !Cause.hasInterruptsOnly(exit.cause)) exit = Exit.fail(conflict)
    if (attempt.isConnected) lastConnected = realNow()
    if (Option.isNone(error) || realNow() - lastConnected > terms.connectionTimeout) break

    const pause = isKey ? (pauseForKey ??= yield* makePause({})) : (pauseForBody ??= yield* makePause(retry ?? {}))
    const again = yield* Effect.exit(call.bounded(Effect.tap(pause(error.value), waitForTurn)))
    if (Exit.isFailure(again)) exit = Exit.failCause(again.cause)
    if (Exit.isFailure(again) || !again.value) break
    yield* observer.retried(attempt.number + 1, attempt.mustRetry?.reason ?? (isOutdated ? "Outdated" : "Requested"))
    // Hooks touch none of the contended rows, and may be slow, so the turn ends before them.
    frame = new Frame(terms, new Attempt(attempt.number + 1, endTurn), enclosing)
    exit = yield* Effect.exit(runIn(call, frame))
  }
  endTurn()
  observer.ended(frame.attempt.number, exit)
  return yield* exit
})
