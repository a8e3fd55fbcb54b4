/**
 * A transaction or a savepoint: whether work may run in it, and whether any has failed.
 *
 * This file alone decides that a frame may commit. `abort` is the only way to note a failure, nothing clears one, and
 * `startCommit` is the only way to the state from which `end.ts` commits.
 */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Attachment, Isolation } from "../backend/Backend.ts"
import type { Answer } from "../backend/Call.ts"
import { describe, isWrite, type Operation, type OperationError, type Result } from "../backend/Operation.ts"
import { thrown } from "../errors/attempt.ts"
import { hasReason, type StorageError } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import type { Description, Row } from "../table/Column.ts"
import { Attempt } from "./Attempt.ts"
import { type DeferredWrite, DeferredWrites } from "./DeferredWrites.ts"
import { type Caught, caught, type Failure, type Unheard, unheard } from "./Failure.ts"
import type { Accept, FrameHandle } from "./FrameHandle.ts"
import { Gate } from "./Gate.ts"
import { type Hook, Hooks, type Outcome } from "./Hooks.ts"
import { RunningStatements } from "./interruption.ts"
import * as Refusal from "./refusals.ts"
import { SavepointControl } from "./SavepointControl.ts"
import { labelOf, type Terms } from "./Terms.ts"

/** The frame that a fiber entered last. Users know this service as `Transaction`. */
export const Entered = Context.Service<Frame>("effect-transact/Transaction")

/** A frame only ever moves down this list. */
type State =
  | { readonly _tag: "Open" }
  /** Its body is over. What is under way or deferred may still fail. */
  | { readonly _tag: "Closed"; readonly refusal: StorageError }
  /** It is being committed or rolled back. `ended` opens once the backend has done so. */
  | { readonly _tag: "Ending"; readonly refusal: StorageError; readonly ended: Latch.Latch }
  | { readonly _tag: "Decided"; readonly refusal: StorageError; readonly ended: Latch.Latch; readonly outcome: Outcome }

const open: State = { _tag: "Open" }

export class Frame implements FrameHandle {
  readonly attempt: Attempt
  readonly parent: Frame | undefined
  /** The frame that commits and is retried. */
  readonly top: Frame
  /** The frame around this one in the code, which may be on another database. */
  readonly enclosing: Frame | undefined
  readonly hooks: Hooks
  readonly statements: RunningStatements
  readonly deferred: DeferredWrites = new DeferredWrites()
  readonly savepoint: SavepointControl | undefined

  #terms: Terms
  #state: State = open
  #failure: Caught | Unheard | undefined
  /** The savepoint that is open in it, or that the backend has yet to end. */
  #child: Frame | undefined
  #gate: Gate | undefined
  #attachment: Attachment | undefined
  /** Calls with `propagation: "join"` that have not returned. */
  #joined = 0
  /** The frames on other databases, around this one, that its body has written to. Its rollback cannot undo that. */
  #wroteOutside: Set<Frame> | undefined

  /** A transaction for an attempt, or a savepoint in a frame. */
  constructor(terms: Terms, within: Attempt | Frame, enclosing: Frame | undefined) {
    this.#terms = terms
    this.parent = within instanceof Attempt ? undefined : within
    this.attempt = within instanceof Attempt ? within : within.attempt
    this.top = this.parent?.top ?? this
    this.enclosing = enclosing
    this.hooks = this.parent ? new Hooks() : this.attempt.hooks
    this.statements = new RunningStatements(this.attempt)
    this.savepoint = this.parent && new SavepointControl()
  }

  get terms(): Terms {
    return this.#terms
  }

  get name(): string | undefined {
    return this.#terms.name
  }

  get isolation(): Isolation {
    return this.#terms.isolation
  }

  get readOnly(): boolean {
    return this.#terms.readOnly
  }

  get label(): string {
    return labelOf(this.name ?? this.top.name)
  }

  /** Whether a transaction goes on around it, ours or the client's. */
  get isSavepoint(): boolean {
    return this.parent !== undefined || this.attempt.joinsClientTransaction
  }

  get child(): Frame | undefined {
    return this.#child
  }

  get attachment(): Attachment | undefined {
    return this.#attachment
  }

  get failure(): Caught | Unheard | undefined {
    return this.#failure
  }

  /** What it fails with whatever its body does, because the body could not hear of a failure. */
  get rejection(): TransactionError | undefined {
    return this.#failure?._tag === "Unheard" ? this.#failure.rejection : undefined
  }

  get closedBy(): StorageError | undefined {
    return this.#state._tag === "Open" ? undefined : this.#state.refusal
  }

  /** Whether it has started to commit or to roll back. */
  get isEnding(): boolean {
    return this.#state._tag === "Ending" || this.#state._tag === "Decided"
  }

  get outcome(): Outcome | undefined {
    return this.#state._tag === "Decided" ? this.#state.outcome : undefined
  }

  // Failing, and what follows from it.

  abort(failure: Failure): void {
    if (failure._tag === "MustRetry") return this.attempt.abandon(failure.error)
    const corrects = failure._tag === "Unheard" && failure.corrects === true && this.#failure?._tag === "Caught"
    if (this.#failure === undefined || corrects) this.#failure = failure
  }

  refusal(): StorageError | undefined {
    const failure = this.top.#failure ?? this.#failure
    return this.closedBy ?? this.attempt.mustRetry ?? (failure && Refusal.ofStatement(this.label, failure))
  }

  whyNotCommit(): TransactionError | undefined {
    const { mustRetry } = this.attempt
    if (mustRetry !== undefined) return Refusal.ofAttempt(this.label, this.attempt, mustRetry, this === this.top)
    const failure = this.top.#failure ?? this.#failure
    if (failure !== undefined) return Refusal.ofCommit(this.label, failure)
    return this.#joined > 0 ? Refusal.stillJoined(this.label) : undefined
  }

  // Its life. `open.ts` and `end.ts` do the backend's part of each step.

  /** It has turned out to be a savepoint in the client's own transaction, and so has that one's isolation. */
  inherit(isolation: Isolation): void {
    this.#terms = { ...this.#terms, isolation, deferrable: false }
  }

  attach(attachment: Attachment | undefined): void {
    this.#attachment = attachment
  }

  /** To be called only while no savepoint is open in it. Its own work then waits until the child has ended. */
  nest(child: Frame): void {
    this.sendDeferred()
    this.#child = child
  }

  /** Counts a call with `propagation: "join"` in or out. */
  join(by: 1 | -1): void {
    this.#joined += by
  }

  /** From now on it takes no work, and nor do its savepoints. */
  close(refusal: StorageError = Refusal.ended): void {
    const frames: Array<Frame> = [this]
    for (let child = this.#child; child !== undefined && child.#state === open; child = child.#child) frames.push(child)
    for (const frame of frames.reverse()) {
      if (frame.#state === open) frame.#state = { _tag: "Closed", refusal }
      frame.#gate?.admit()
    }
  }

  /** Starts to end by committing, unless it must not. To be called only before it is ending. */
  startCommit(): TransactionError | undefined {
    const refusal = this.whyNotCommit()
    if (refusal === undefined) this.startEnding()
    return refusal
  }

  startRollback(refusal?: StorageError): void {
    this.startEnding(refusal)
  }

  /** A savepoint is decided before the backend is told, and a transaction once the backend has answered. */
  decide(outcome: Outcome): void {
    if (this.#state._tag !== "Ending") throw new Error("A transaction was ended twice.")
    this.#state = { _tag: "Decided", refusal: this.#state.refusal, ended: this.#state.ended, outcome }
    if (outcome !== "undone" || this.#wroteOutside === undefined) return
    // What it wrote to a transaction on another database is still there, and must not commit.
    this.attempt.forbidRetry("it had written to a transaction on another database, which would get that write twice")
    for (let holder of this.#wroteOutside) {
      while (holder.outcome === "kept" && holder.parent !== undefined) holder = holder.parent
      holder.abort(Refusal.writtenFromInside(this.attempt.mustRetry ?? this.#failure?.error))
    }
  }

  /** The backend has ended it. */
  finish(): void {
    const { parent } = this
    if (parent !== undefined && parent.#child === this) {
      parent.#child = undefined
      parent.#gate?.admit()
    }
    if ("ended" in this.#state) this.#state.ended.openUnsafe()
  }

  /** For a frame that is ending: waits until the backend has ended it. */
  awaitEnd(): Effect.Effect<void> {
    return "ended" in this.#state ? this.#state.ended.await : Effect.void
  }

  private startEnding(refusal: StorageError = Refusal.ended): void {
    this.#state = { _tag: "Ending", refusal: this.closedBy ?? refusal, ended: Latch.makeUnsafe() }
    this.close(refusal)
  }

  // Its work.

  execute<A = Result, E = never>(operation: Operation, accept?: Accept<A, E>): Effect.Effect<A, E | OperationError> {
    return Effect.callback<A, E | OperationError>((resume) => {
      const refusal = this.refusal()
      if (refusal !== undefined) return resume(Effect.fail(refusal))
      if (this.#child !== undefined) return resume(this.whenFree(() => this.execute(operation, accept)))
      if (this.readOnly && needsWriteAccess(operation))
        return resume(this.failed(operation, Cause.fail(Refusal.readOnly(this.label, operation))))
      this.sendDeferred()
      if (this.rejection !== undefined) return resume(this.refused())
      const { context } = Fiber.getCurrent()!
      this.attempt.noteOperation(operation)
      if (isWrite(operation) || (operation._tag === "Native" && operation.writes)) this.noteWrite(context)
      const statement = this.statements.start(operation, context, false, (answer) =>
        resume(this.answered(operation, answer, accept))
      )
      return Effect.sync(() => this.statements.abandon(statement, () => this.giveUp(operation)))
    })
  }

  defer(write: DeferredWrite): void {
    this.attempt.noteOperation(write.operation)
    this.noteWrite(write.context)
    this.deferred.add(write)
  }

  /** To be called only while no savepoint is open in this frame. */
  sendDeferred(): void {
    if (this.deferred.isEmpty) return
    for (const write of this.deferred.take()) {
      if (this.isLost) return
      this.statements.start(write.operation, write.context, true, (answer) => this.judge(write, answer))
    }
  }

  judge({ check, explain, operation }: DeferredWrite, answer: Answer): void {
    try {
      if (Exit.isFailure(answer)) throw Cause.squash(answer.cause)
      check?.(answer.value)
    } catch (error) {
      const what = `${describe(operation)} that was deferred`
      this.abort(unheard(this.label, what, explain?.(error as OperationError) ?? error))
    }
  }

  addHook(when: Hook["when"], effect: Hook["effect"], context: Context.Context<never>): void {
    this.noteWrite(context)
    this.hooks.add({ when, effect, context, settings: this.#terms.settings })
  }

  addFinalRow(table: Description, row: Row, context: Context.Context<never>): void {
    this.noteWrite(context)
    this.hooks.addRow({ table, row, settings: this.#terms.settings })
  }

  /** Runs `next` once no savepoint is open in this frame. */
  whenFree<A, E>(next: () => Effect.Effect<A, E>): Effect.Effect<A, E | StorageError> {
    this.#gate ??= new Gate(
      { isShut: () => this.#child !== undefined && this.#state === open, progress: () => this.progress() },
      this.#terms.connectionTimeout
    )
    return Effect.flatMap(this.#gate.wait, (passed): Effect.Effect<A, E | StorageError> => {
      if (passed) return next()
      const error = Refusal.idleSavepoint(this.label)
      this.abort({ _tag: "Caught", error, story: error.message })
      return Effect.fail(error)
    })
  }

  /** Brings the statements under way to an end, in this frame and its savepoints. */
  stopStatements(): void {
    const undoing = this.isSavepoint ? "savepoint" : "transaction"
    this.statements.stop(undoing)
    for (let frame = this.#child; frame !== undefined; frame = frame.#child) frame.statements.stop(undoing)
  }

  /** A write that is not accepted must not be committed. A read has done no harm. */
  private answered<A, E>(
    operation: Operation,
    answer: Answer,
    accept: Accept<A, E> | undefined
  ): Effect.Effect<A, E | OperationError> {
    if (Exit.isFailure(answer)) return this.failed(operation, answer.cause)
    // It travelled with a deferred write, and should have seen that.
    if (this.rejection !== undefined) return this.refused()
    if (accept === undefined) return answer as Exit.Exit<A>
    try {
      return accept(answer.value)
    } catch (error) {
      const failure = thrown(error)
      return isWrite(operation) ? this.failed(operation, failure.cause) : failure
    }
  }

  private failed(operation: Operation, cause: Cause.Cause<OperationError>): Effect.Effect<never, OperationError> {
    this.abort(caught(describe(operation), cause))
    // Cancelled, or skipped because of another statement: the caller hears the reason for that.
    const isBystander = Cause.hasInterrupts(cause) || hasReason(Cause.squash(cause), "Aborted")
    return isBystander ? this.refused() : Exit.failCause(cause)
  }

  /** For a frame that has failed. */
  private refused(): Effect.Effect<never, StorageError> {
    return Exit.fail(this.refusal() ?? Refusal.ended)
  }

  private giveUp(operation: Operation): void {
    this.abort(caught(describe(operation), Cause.interrupt()))
    this.stopStatements()
  }

  /** The writer may be in a transaction on another database, inside this one, which could not take the write back. */
  private noteWrite(context: Context.Context<never>): void {
    this.attempt.noteWrite()
    let between: Array<Frame> = []
    for (let frame = Context.getOrUndefined(context, Entered); frame !== undefined; frame = frame.enclosing) {
      if (frame.top !== this.top) between.push(frame)
      else if (between.length > 0) {
        for (const inner of between) (inner.#wroteOutside ??= new Set()).add(this)
        between = []
      }
      if (frame === this.top) return
    }
  }

  private progress(): number | undefined {
    if (this.isBusy) return undefined
    for (let frame = this.#child; frame !== undefined; frame = frame.#child) if (frame.isBusy) return undefined
    return this.attempt.steps
  }

  /** Whether its work is sure to be undone. */
  private get isLost(): boolean {
    if (this.#failure !== undefined || this.outcome === "undone") return true
    return this.parent ? this.parent.isLost : this.attempt.mustRetry !== undefined || this.isEnding
  }

  private get isBusy(): boolean {
    return !this.statements.isIdle || this.isEnding || this.savepoint?.isSet === false
  }
}

const needsWriteAccess = (operation: Operation): boolean =>
  isWrite(operation) || (operation._tag === "Select" && operation.lock !== undefined)
