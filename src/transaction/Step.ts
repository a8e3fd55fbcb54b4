import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { describe, isWrite, type Operation, type OperationError, type Result } from "../backend/Operation.ts"
import { type Done, type Started, startOf } from "../backend/shortcuts.ts"
import { thrown } from "../errors/attempt.ts"
import { hasReason, type StorageError, storageError } from "../errors/StorageError.ts"
import type { Level } from "./Level.ts"
import type { Interruptible } from "./Running.ts"

/**
 * How long a statement may run on after its caller was interrupted. Cancelling it spoils the level, which would be
 * harsh on the siblings that `Effect.all` interrupts because one of them was `NotFound`.
 */
const graceMillis = 1000

/** Takes a result as it arrives, and gives what the caller does next. It refuses one by throwing a `StorageError`. */
export type Accept<A, E> = (result: Result) => Effect.Effect<A, E>

/** One operation in a level. It runs apart from its caller, so that its outcome is noted whatever becomes of that. */
export class Step<A, E> implements Interruptible {
  private readonly level: Level
  private readonly operation: Operation
  private readonly accept: Accept<A, E> | undefined
  private readonly resume: (effect: Effect.Effect<A, E | OperationError>) => void
  private started: Started | undefined
  private fiber: Fiber.Fiber<unknown, unknown> | undefined
  private timer: ReturnType<typeof setTimeout> | undefined
  private state: "running" | "cancelling" | "over" = "running"

  constructor(level: Level, operation: Operation, accept: Accept<A, E> | undefined, resume: Step<A, E>["resume"]) {
    this.level = level
    this.operation = operation
    this.accept = accept
    this.resume = resume
  }

  /** To be called on the caller's fiber. */
  start(): void {
    const { level, operation } = this
    const session = level.session!
    const done: Done = (exit) => void (this.state === "running" && this.end(exit))
    level.running.add(this)
    try {
      if (level.readOnly && needsWriteAccess(operation)) return done(Exit.fail(readOnly(level, operation)))
      this.started = startOf(session)?.(operation, done)
      if (this.started !== undefined) return
      this.fiber = Effect.runForkWith(Fiber.getCurrent()!.context)(session.execute(operation))
      this.fiber.addObserver(done as never)
    } catch (error) {
      done(thrown(error))
    }
  }

  /** The caller no longer waits. */
  abandon(): void {
    if (this.state === "running") this.timer = setTimeout(() => this.interruptUnsafe(), graceMillis)
  }

  interruptUnsafe(): void {
    if (this.state !== "running") return
    if (this.started === undefined) return this.fiber?.interruptUnsafe()
    this.state = "cancelling"
    Effect.runFork(this.started.cancel()).addObserver(() => this.end(Exit.interrupt()))
  }

  private end(exit: Exit.Exit<Result, OperationError>): void {
    this.state = "over"
    if (this.timer !== undefined) clearTimeout(this.timer)
    const outcome = exit._tag === "Success" ? this.accepted(exit) : this.failed(exit.cause)
    this.level.running.remove(this, () => this.resume(outcome))
  }

  /** A write that is not accepted must not be committed. A read has done no harm. */
  private accepted(exit: Exit.Success<Result, OperationError>): Effect.Effect<A, E | OperationError> {
    if (this.accept === undefined) return exit as Exit.Exit<A>
    try {
      return this.accept(exit.value)
    } catch (error) {
      const failure = thrown(error)
      return isWrite(this.operation) ? this.failed(failure.cause) : failure
    }
  }

  private failed(cause: Cause.Cause<OperationError>): Effect.Effect<never, OperationError> {
    this.level.spoil(describe(this.operation), cause)
    // Cancelled, or skipped because of another statement: the caller hears the reason for that.
    const bystander = Cause.hasInterrupts(cause) || hasReason(Cause.squash(cause), "Aborted")
    return bystander ? Exit.fail(this.level.refusal()!) : Exit.failCause(cause)
  }
}

const needsWriteAccess = (operation: Operation): boolean =>
  isWrite(operation) || (operation._tag === "Select" && operation.lock !== undefined)

const readOnly = ({ label }: Level, operation: Operation): StorageError =>
  storageError(
    "ReadOnly",
    `${label} is read-only, so it refused ${describe(operation)}. Drop readOnly, or do this in another transaction.`
  )
