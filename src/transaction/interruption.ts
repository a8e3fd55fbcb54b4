/**
 * What becomes of a statement that nobody waits for any more. Every timer that decides this is in this file.
 *
 * A statement runs apart from its caller, so that its outcome is noted whatever happens to that. Getting rid of
 * one takes up to three steps, each only if the one before was not enough:
 *
 * 1. Halt: the session sends nothing more, and what it has sent gets time to finish.
 * 2. Cancel. A request to cancel that comes too late could hit the next statement, so drivers then close the
 *    connection. That is why a savepoint, whose parent needs the connection, waits much longer than a transaction.
 * 3. Disconnect, from a server that does not answer the request either.
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { Answer, Call, Running } from "../backend/Call.ts"
import type { Operation } from "../backend/Operation.ts"
import { clearTimer, setRealTimeout, type Timer } from "../backend/realTime.ts"
import type { Attempt } from "./Attempt.ts"

/**
 * How long a statement may run on after its caller was interrupted. Stopping it aborts its frame, which would be harsh
 * on the siblings that `Effect.all` interrupts because one of them was `NotFound`.
 */
const abandonedMillis = 1000
const haltMillis = { savepoint: 1000, transaction: 20 }
const cancelMillis = 3000

export type Undoing = keyof typeof haltMillis

/** One statement that is under way. */
export class Statement implements Call {
  readonly operation: Operation
  readonly context: Context.Context<never>
  readonly isDeferred: boolean
  running: Running | undefined
  overdue: Timer | undefined
  private readonly owner: RunningStatements
  private readonly onAnswer: (answer: Answer) => void

  constructor(
    owner: RunningStatements,
    operation: Operation,
    context: Context.Context<never>,
    isDeferred: boolean,
    onAnswer: (answer: Answer) => void
  ) {
    this.owner = owner
    this.operation = operation
    this.context = context
    this.isDeferred = isDeferred
    this.onAnswer = onAnswer
  }

  done(answer: Answer): void {
    clearTimer(this.overdue)
    const waiting = this.owner.remove(this)
    this.onAnswer(answer)
    waiting?.forEach((resume) => resume())
  }
}

/** The statements that one frame has under way. */
export class RunningStatements {
  private readonly attempt: Attempt
  private readonly running = new Set<Statement>()
  private readonly waiting: Array<() => void> = []
  private readonly timers: Array<Timer> = []

  constructor(attempt: Attempt) {
    this.attempt = attempt
  }

  get isIdle(): boolean {
    return this.running.size === 0
  }

  /** `onAnswer` is called before anybody who waits for all statements. */
  start(
    operation: Operation,
    context: Context.Context<never>,
    isDeferred: boolean,
    onAnswer: (answer: Answer) => void
  ): Statement {
    const statement = new Statement(this, operation, context, isDeferred, onAnswer)
    this.running.add(statement)
    statement.running = this.attempt.session.start(statement)
    return statement
  }

  /** Its caller was interrupted. `onOverdue` is called if it goes on for too long. */
  abandon(statement: Statement, onOverdue: () => void): void {
    if (this.running.has(statement)) statement.overdue = setRealTimeout(onOverdue, abandonedMillis)
  }

  /** Ends when all statements have. */
  await(): Effect.Effect<void> {
    return Effect.callback((resume) => {
      if (this.isIdle) resume(Effect.void)
      else this.waiting.push(() => resume(Effect.void))
    })
  }

  /** Brings all statements to an end, because their work is going to be undone. */
  stop(undoing: Undoing): void {
    if (this.isIdle) return
    const { session } = this.attempt
    const cancel = (): void => {
      this.timers.push(setRealTimeout(() => session.disconnect?.(), cancelMillis))
      // The newest first, or cancelling one would let the next one start.
      for (const statement of Array.from(this.running).reverse()) statement.running?.interruptUnsafe()
    }
    if (session.halt === undefined) return cancel()
    session.halt()
    this.timers.push(setRealTimeout(cancel, haltMillis[undoing]))
  }

  /** Gives those who were waiting for this statement to be the last. */
  remove(statement: Statement): ReadonlyArray<() => void> | undefined {
    this.running.delete(statement)
    if (!this.isIdle) return undefined
    while (this.timers.length > 0) clearTimer(this.timers.pop())
    return this.waiting.length > 0 ? this.waiting.splice(0) : undefined
  }
}

/** Enough operations for a result to travel from the end of a savepoint to the `timeout` or `race` around it. */
const operationsToReturn = 256

/** The scheduler pauses a fiber after a fixed number of operations. */
export const isNearPause = (fiber: Fiber.Fiber<unknown, unknown>): boolean =>
  fiber.currentOpCount + operationsToReturn > fiber.cache.maxOpsBeforeYield

/**
 * The last point at which a savepoint can be interrupted. After it the savepoint is kept and its caller is told so,
 * without a pause in which an interruption could part the two. So a fiber that is near one pauses here instead.
 */
export const lastChanceToInterrupt: Effect.Effect<void> = Effect.withFiber((fiber) =>
  isNearPause(fiber) ? Effect.yieldNow : Effect.void
)

/** Gives the same for a finalizer. It lets in an interruption only if this fiber runs it, and could be interrupted here. */
export const lastChanceInFinalizer: Effect.Effect<Effect.Effect<void>> = Effect.uninterruptibleMask((restore) =>
  Effect.map(Effect.fiberId, (id) =>
    Effect.withFiber((fiber) => (fiber.id === id ? restore(lastChanceToInterrupt) : Effect.void))
  )
)
