/** Runs a body in a transaction, as often as it takes. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { hasReason } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { commit, rollback, settle } from "./end.ts"
import { cannotCommit, fromRefusal, timedOut } from "./failures.ts"
import { labelOf, Level } from "./Level.ts"
import { open } from "./open.ts"
import type { Plan } from "./plan.ts"
import { makePause, type Pause, retryable } from "./retry.ts"
import type { Observer } from "./telemetry.ts"
import { takeTurn, type Turn } from "./turns.ts"

type Body<A, E> = (level: Level) => Effect.Effect<A, E>

/** Makes an effect interruptible again, and subject to the timeout. Committing is never passed through it. */
type Bounded = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E | TransactionError>

export const run = <A, E>(plan: Plan, observer: Observer, body: Body<A, E>): Effect.Effect<A, E | TransactionError> =>
  Effect.uninterruptibleMask((restore) => {
    const { asked, parent, terms, timeout } = plan
    const timer = { expired: false }
    const bounded: Bounded = timeout === undefined ? restore : withDeadline(plan, timeout, timer, restore)
    if (parent !== undefined && asked.retry === false) parent.top.unrepeatable = true
    if (parent === undefined || asked.propagation !== "join") return attempts(plan, observer, bounded, timer, body)
    // Only a savepoint can narrow what the parent allows.
    const narrows = terms.readOnly !== parent.readOnly || asked.settings !== undefined
    return join(parent, narrows ? attempts(plan, observer, bounded, timer, body) : bounded(body(parent)))
  })

const withDeadline = (
  plan: Plan,
  timeout: Duration.Duration,
  timer: { expired: boolean },
  restore: Bounded
): Bounded => {
  const clock = Context.get(plan.context, Clock.Clock)
  const start = clock.monotonicTimeNanosUnsafe()
  const expire = (): Effect.Effect<never, TransactionError> => {
    timer.expired = true
    return Effect.fail(timedOut(labelOf(plan.terms.name), timeout))
  }
  return (effect) => {
    const duration = Duration.subtract(timeout, Duration.nanos(clock.monotonicTimeNanosUnsafe() - start))
    return Duration.isPositive(duration)
      ? restore(Effect.timeoutOrElse(effect, { duration, orElse: expire }))
      : expire()
  }
}

const join = <A, E>(parent: Level, work: Effect.Effect<A, E>): Effect.Effect<A, E | TransactionError> => {
  const refusal = parent.refusal()
  if (refusal !== undefined) return Effect.fail(fromRefusal(parent, refusal))
  parent.joined++
  return Effect.flatMap(Effect.exit(work), (exit): Effect.Effect<A, E | TransactionError> => {
    parent.joined--
    if (Exit.isFailure(exit)) parent.spoil('a call with propagation "join"', exit.cause)
    const refusal = Exit.isSuccess(exit) ? parent.refusal() : undefined
    return refusal ? Effect.fail(fromRefusal(parent, refusal)) : exit
  })
}

const once = <A, E>(
  level: Level,
  plan: Plan,
  bounded: Bounded,
  body: Body<A, E>
): Effect.Effect<A, E | TransactionError> =>
  Effect.matchCauseEffect(bounded(Effect.flatMap(open(level, plan), () => Effect.tap(body(level), settle(level)))), {
    onSuccess: (value) => Effect.as(commit(level), value),
    onFailure: (cause) => Effect.andThen(rollback(level), Effect.failCause(cause))
  })

const attempts = <A, E>(
  plan: Plan,
  observer: Observer,
  bounded: Bounded,
  timer: { readonly expired: boolean },
  body: Body<A, E>
): Effect.Effect<A, E | TransactionError> => {
  const started = performance.now()
  const level = new Level(plan.terms, plan.parent?.attempt ?? 1, plan.parent, plan.enclosing)
  return Effect.matchCauseEffect(once(level, plan, bounded, body), {
    onSuccess: (value) => (observer.ended(level.attempt, Exit.void), Effect.succeed(value)),
    onFailure: (cause) => further(plan, observer, bounded, timer, body, { level, cause, started })
  })
}

/** Goes on after a first attempt that failed. */
const further = Effect.fnUntraced(function* <A, E>(
  plan: Plan,
  observer: Observer,
  bounded: Bounded,
  timer: { readonly expired: boolean },
  body: Body<A, E>,
  first: { readonly level: Level; readonly cause: Cause.Cause<E | TransactionError>; readonly started: number }
): Effect.fn.Return<A, E | TransactionError> {
  const { enclosing, parent, retry, terms } = plan
  let { level, started: reached } = first
  let pause: Pause | undefined
  let turn: Turn | undefined
  let exit: Exit.Exit<A, E | TransactionError> = Exit.failCause(first.cause)
  while (Exit.isFailure(exit) && parent === undefined && !timer.expired) {
    const error = retry ? retryable(retry, level, exit.cause) : Option.none()
    // The body may have made anything of a conflict; what the caller needs to hear is the conflict.
    if (level.doomed !== undefined && !Cause.hasInterruptsOnly(exit.cause)) exit = Exit.fail(cannotCommit(level)!)
    if (level.session !== undefined) reached = performance.now()
    if (Option.isNone(error) || performance.now() - reached > terms.patience) break

    pause ??= yield* makePause(retry!)
    const wait = (again: boolean): Effect.Effect<void> =>
      again && turn === undefined && hasReason(level.doomed, "Conflict") ? (turn = takeTurn(level)).wait : Effect.void
    const again = yield* Effect.exit(bounded(Effect.tap(pause(error.value), wait)))
    if (Exit.isFailure(again)) exit = Exit.failCause(again.cause)
    if (Exit.isFailure(again) || !again.value) break
    observer.retried(level.attempt + 1, level.doomed?.reason._tag ?? "Requested")
    level = new Level(terms, level.attempt + 1, parent, enclosing)
    exit = yield* Effect.exit(once(level, plan, bounded, body))
  }
  turn?.end()
  observer.ended(level.attempt, exit)
  return yield* exit
})
