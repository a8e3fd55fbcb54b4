import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Latch from "effect/Latch"
import * as Scheduler from "effect/Scheduler"
import type { Attachment, Backend, BeginOptions, Isolation, Savepoint, Session } from "../backend/Backend.ts"
import { describe, isWrite, type Operation, type OperationError, type Result } from "../backend/Operation.ts"
import { thrown } from "../errors/attempt.ts"
import { hasReason, type StorageError, storageError } from "../errors/StorageError.ts"
import type { Description, Row } from "../table/Column.ts"
import { type DeferredWrite, DeferredWrites } from "./DeferredWrites.ts"
import { Gate } from "./Gate.ts"
import { RunningStatements, type Undoing } from "./interruption.ts"
import { rejected, type Spoil, storyOf } from "./Spoil.ts"

export type Settings = BeginOptions["settings"]

/** What a transaction or savepoint was opened with, defaults and inheritance applied. */
export interface Terms {
  readonly backend: Backend
  readonly name: string | undefined
  readonly isolation: Isolation
  readonly readOnly: boolean
  readonly deferrable: boolean
  readonly settings: Settings
  readonly replica: BeginOptions["replica"]
  /** `connectionTimeout`, in milliseconds. */
  readonly patience: number
}

/** An effect to run later, with the services and the server settings that it was registered with. */
export interface Hook {
  readonly when: "beforeCommit" | "afterCommit" | "afterRollback" | "afterEither"
  readonly effect: Effect.Effect<unknown, unknown>
  readonly context: Context.Context<never>
  readonly settings: Settings
}

/** A row to insert after all else, just before COMMIT. */
export interface FinalRow {
  readonly table: Description
  readonly row: Row
  readonly settings: Settings
}

export type Outcome = "kept" | "undone" | "unknown"

/** Takes a result as it arrives, and gives what the caller does next. It refuses one by throwing a `StorageError`. */
export type Accept<A, E> = (result: Result) => Effect.Effect<A, E>

/** The frame that a fiber entered last. Users know this service as `Transaction`. */
export const Entered = Context.Service<Frame>("effect-transact/Transaction")

const maxTouched = 32

/** One transaction attempt, or one savepoint in it. Every statement passes through here. */
export class Frame {
  terms: Terms
  readonly attempt: number
  readonly parent: Frame | undefined
  /** The frame that commits and is retried. */
  readonly top: Frame
  /** The frame around this one in the code, which may be on another database. */
  readonly enclosing: Frame | undefined
  readonly statements = new RunningStatements()
  hooks: Array<Hook> = []
  readonly finalRows: Array<FinalRow> = []
  readonly deferred = new DeferredWrites()

  session: Session | undefined
  /** The id of the fiber that runs its body, once that has started. */
  fiberId: number | undefined
  /** Sets the savepoint. */
  opening: Fiber.Fiber<void, StorageError> | undefined
  /** Ends the frame on the backend. Set once there is anything to end. */
  boundary:
    | { readonly release: Effect.Effect<void, OperationError>; readonly rollback: Savepoint["rollback"] }
    | undefined
  attachment: Attachment | undefined
  /** A savepoint that the engine's own client asked for. Its end has no way to report a failure. */
  isForClient = false
  /** The savepoint that is open in it, or that the backend has yet to end. */
  child: Frame | undefined
  /** Why the frame takes no more work. */
  closed: StorageError | undefined
  /** Opens once the backend has ended the frame; present from the moment that it starts to. */
  ended: Latch.Latch | undefined
  outcome: Outcome | undefined
  spoiled: Spoil | undefined
  /** Calls with `propagation: "join"` that have not returned. */
  joined = 0
  /** The frames on other databases, around this one, that its body has written to. Its rollback cannot undo that. */
  wroteOutside: Set<Frame> | undefined

  /** The rest is kept on a top frame, for its savepoints too. The conflict or lost connection that dooms the attempt. */
  doomed: StorageError | undefined
  /** Why the body must not run again. */
  unrepeatable: string | undefined
  /** How many operations have been started, and how many writes and hooks have been added. */
  steps = 0
  writes = 0
  /** The first operations, from which `retryQueue.ts` tells what it contends for. */
  readonly touched: Array<Operation> = []
  /** Commits, with the last deferred writes. */
  jointCommit: Effect.Effect<void, OperationError> | undefined
  /** Called once the attempt is over, if there are hooks to run. */
  beforeHooks: (() => void) | undefined

  private gate: Gate | undefined

  constructor(terms: Terms, attempt: number, parent: Frame | undefined, enclosing: Frame | undefined) {
    this.terms = terms
    this.attempt = attempt
    this.parent = parent
    this.top = parent?.top ?? this
    this.enclosing = enclosing
  }

  get name(): string | undefined {
    return this.terms.name
  }

  get isolation(): Isolation {
    return this.terms.isolation
  }

  get readOnly(): boolean {
    return this.terms.readOnly
  }

  /** A guest is only part of a transaction, and cannot start that again. */
  get repeatable(): boolean {
    return this.unrepeatable === undefined && this.session?.guest === undefined
  }

  /** Whether a transaction goes on around it, ours or the client's. */
  get isSavepoint(): boolean {
    return this.parent !== undefined || this.session?.guest !== undefined
  }

  get label(): string {
    return labelOf(this.name ?? this.top.name)
  }

  /** Why a statement cannot run here, if it cannot. */
  refusal(): StorageError | undefined {
    const refusal = this.closed ?? this.top.doomed
    if (refusal !== undefined) return refusal
    const spoiled = this.top.spoiled ?? this.spoiled
    return spoiled && storageError("Aborted", `${this.label} takes no more statements: ${spoiled.story}`, spoiled.error)
  }

  /** Notes that `what` failed, so that the frame cannot commit. */
  spoil(what: string, cause: Cause.Cause<unknown>): void {
    const error = Cause.squash(cause)
    if (hasReason(error, "Conflict", "Unavailable")) this.top.doomed ??= error
    else this.spoiled ??= { error, story: storyOf(what, cause) }
  }

  /** Notes that `what` failed where the body could not hear of it. */
  reject(what: string, error: unknown): void {
    if (hasReason(error, "Conflict", "Unavailable")) this.top.doomed ??= error
    else this.spoiled ??= { error, story: `${what} failed.`, rejection: rejected(this.label, what, error) }
  }

  /** Runs `next` once no savepoint is open in this frame. */
  whenFree<A, E>(next: () => Effect.Effect<A, E>): Effect.Effect<A, E | StorageError> {
    this.gate ??= new Gate(
      { isShut: () => this.child !== undefined && this.closed === undefined, progress: () => this.progress() },
      this.terms.patience
    )
    return Effect.flatMap(this.gate.wait, (passed): Effect.Effect<A, E | StorageError> => {
      if (passed) return next()
      const message = `${this.label} gave up waiting for a savepoint that another of its fibers holds open and is not using. If that savepoint waits for this fiber, fork the fiber inside it, or join it first.`
      const error = storageError("TimedOut", message)
      this.spoiled ??= { error, story: message }
      return Effect.fail(error)
    })
  }

  /** To be called when the child has ended or this frame has closed. */
  admit(): void {
    this.gate?.admit()
  }

  addHook(when: Hook["when"], effect: Hook["effect"], context: Context.Context<never>): void {
    this.noteWrite(context)
    this.hooks.push({ when, effect, context, settings: this.terms.settings })
  }

  addFinalRow(table: Description, row: Row, context: Context.Context<never>): void {
    this.noteWrite(context)
    this.finalRows.push({ table, row, settings: this.terms.settings })
  }

  /** The write is sent before whatever this frame sends next. */
  defer(write: DeferredWrite): void {
    if (this.top.steps++ < maxTouched) this.top.touched.push(write.operation)
    this.noteWrite(write.context)
    this.deferred.add(write)
  }

  /** To be called only while no savepoint is open in this frame. */
  sendDeferred(): void {
    if (this.deferred.isEmpty) return
    for (const write of this.deferred.take()) {
      if (this.isLost) return
      this.statements.start(
        this.session!,
        write.operation,
        // If the scheduler paused it on its way to the session, the next statement could overtake it.
        Context.add(write.context, Scheduler.PreventSchedulerYield, true),
        (exit) => this.judge(write, exit),
        () => {}
      )
    }
  }

  judge({ check, explain, operation }: DeferredWrite, exit: Exit.Exit<Result, OperationError>): void {
    try {
      if (Exit.isFailure(exit)) throw Cause.squash(exit.cause)
      check?.(exit.value)
    } catch (error) {
      this.reject(`${describe(operation)} that was deferred`, explain?.(error as OperationError) ?? error)
    }
  }

  /** `accept` is part of the operation: if it refuses the result of a write, the frame is spoiled. */
  execute<A = Result, E = never>(operation: Operation, accept?: Accept<A, E>): Effect.Effect<A, E | OperationError> {
    return Effect.callback<A, E | OperationError>((resume) => {
      const refusal = this.refusal()
      if (refusal !== undefined) return resume(Effect.fail(refusal))
      if (this.child !== undefined) return resume(this.whenFree(() => this.execute(operation, accept)))
      if (this.readOnly && needsWriteAccess(operation))
        return resume(this.failed(operation, Cause.fail(readOnly(this.label, operation))))
      this.sendDeferred()
      if (this.spoiled?.rejection) return resume(Effect.fail(this.refusal()!))
      const { context } = Fiber.getCurrent()!
      if (this.top.steps++ < maxTouched) this.top.touched.push(operation)
      if (isWrite(operation) || (operation._tag === "Native" && operation.writes)) this.noteWrite(context)
      return this.statements.start(
        this.session!,
        operation,
        context,
        (exit) =>
          resume(Exit.isSuccess(exit) ? this.accepted(operation, exit, accept) : this.failed(operation, exit.cause)),
        () => {
          this.spoil(describe(operation), Cause.interrupt())
          this.stopStatements()
        }
      )
    })
  }

  /** Brings the statements under way to an end, in this frame and its savepoints. */
  stopStatements(undoing: Undoing = this.isSavepoint ? "savepoint" : "transaction"): void {
    this.statements.stop(this.session!, undoing)
    for (let frame = this.child; frame !== undefined; frame = frame.child) frame.statements.stop(this.session!, undoing)
  }

  /** A write that is not accepted must not be committed. A read has done no harm. */
  private accepted<A, E>(
    operation: Operation,
    exit: Exit.Success<Result, OperationError>,
    accept: Accept<A, E> | undefined
  ): Effect.Effect<A, E | OperationError> {
    // It travelled with a deferred write, and should have seen that.
    if (this.spoiled?.rejection) return Exit.fail(this.refusal()!)
    if (accept === undefined) return exit as Exit.Exit<A>
    try {
      return accept(exit.value)
    } catch (error) {
      const failure = thrown(error)
      return isWrite(operation) ? this.failed(operation, failure.cause) : failure
    }
  }

  private failed(operation: Operation, cause: Cause.Cause<OperationError>): Effect.Effect<never, OperationError> {
    this.spoil(describe(operation), cause)
    // Cancelled, or skipped because of another statement: the caller hears the reason for that.
    const bystander = Cause.hasInterrupts(cause) || hasReason(Cause.squash(cause), "Aborted")
    return bystander ? Exit.fail(this.refusal()!) : Exit.failCause(cause)
  }

  /** The writer may be in a transaction on another database, inside this one, which could not take the write back. */
  private noteWrite(context: Context.Context<never>): void {
    this.top.writes++
    let between: Array<Frame> = []
    for (let frame = Context.getOrUndefined(context, Entered); frame !== undefined; frame = frame.enclosing) {
      if (frame.top !== this.top) between.push(frame)
      else if (between.length > 0) {
        for (const inner of between) (inner.wroteOutside ??= new Set()).add(this)
        between = []
      }
      if (frame === this.top) return
    }
  }

  private progress(): number | undefined {
    if (this.isBusy) return undefined
    for (let frame = this.child; frame !== undefined; frame = frame.child) if (frame.isBusy) return undefined
    return this.top.steps
  }

  /** Whether its work is sure to be undone. */
  private get isLost(): boolean {
    if (this.spoiled || this.outcome === "undone") return true
    return this.parent ? this.parent.isLost : this.doomed !== undefined || this.ended !== undefined
  }

  private get isBusy(): boolean {
    return !this.statements.isIdle || this.ended !== undefined || (this.parent !== undefined && !this.boundary)
  }
}

export const labelOf = (name: string | undefined): string =>
  name === undefined ? "The transaction" : `Transaction "${name}"`

const needsWriteAccess = (operation: Operation): boolean =>
  isWrite(operation) || (operation._tag === "Select" && operation.lock !== undefined)

const readOnly = (label: string, operation: Operation): StorageError =>
  storageError(
    "ReadOnly",
    `${label} is read-only, so it refused ${describe(operation)}. Drop readOnly, or do this in another transaction.`
  )
