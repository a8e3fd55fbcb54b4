import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Session } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import type { Operation, OperationError } from "../backend/Operation.ts"
import { hasReason, type StorageError } from "../errors/StorageError.ts"
import { Hooks } from "./Hooks.ts"

const maxOperations = 32

const unclean = { log: "Warn", message: "A transaction's connection could not be released cleanly" } as const

/** One run of an outermost body: its session, its hooks, and whether another run may follow. */
export class Attempt {
  /** Counts from 1. */
  readonly number: number
  /** Holds the connection. Closing it rolls back whatever was not committed. */
  readonly scope: Scope.Closeable = Scope.makeUnsafe()
  readonly hooks: Hooks = new Hooks()
  /** Called once the attempt is over, before hooks that may be slow. */
  readonly onOver: (() => void) | undefined
  #session: Session | undefined
  #bodyFiberId: number | undefined
  #mustRetry: StorageError | undefined
  #noRetryBecause: string | undefined
  #steps = 0
  #writes = 0
  readonly #operations: Array<Operation> = []

  constructor(number: number, onOver?: () => void) {
    this.number = number
    this.onOver = onOver
  }

  get isConnected(): boolean {
    return this.#session !== undefined
  }

  get session(): Session {
    if (this.#session === undefined) throw new Error("A transaction was used before it had begun.")
    return this.#session
  }

  /** Whether it is only a savepoint, in a transaction that the engine's own client opened. */
  get joinsClientTransaction(): boolean {
    return this.#session?.outer !== undefined
  }

  /** The fiber that runs its body, once that has started. */
  get bodyFiberId(): number | undefined {
    return this.#bodyFiberId
  }

  /** The conflict or lost connection after which nothing of this attempt can commit. */
  get mustRetry(): StorageError | undefined {
    return this.#mustRetry
  }

  /** Why the body must not run again, if there is a reason that its author can remove. */
  get noRetryBecause(): string | undefined {
    return this.#noRetryBecause
  }

  get mayRetry(): boolean {
    return this.#noRetryBecause === undefined && !this.joinsClientTransaction
  }

  /** How many operations have been started. */
  get steps(): number {
    return this.#steps
  }

  /** How many writes and hooks have been added. */
  get writes(): number {
    return this.#writes
  }

  /** The first few, from which `retryQueue.ts` tells what it contends for. */
  get operations(): ReadonlyArray<Operation> {
    return this.#operations
  }

  connected(session: Session): void {
    this.#session = session
  }

  bodyStarts(fiberId: number): void {
    this.#bodyFiberId ??= fiberId
  }

  noteOperation(operation: Operation): void {
    if (this.#steps++ < maxOperations) this.#operations.push(operation)
  }

  noteWrite(): void {
    this.#writes++
  }

  /** Only `Frame.abort` calls this. */
  abandon(error: StorageError): void {
    this.#mustRetry ??= error
  }

  forbidRetry(because: string): void {
    this.#noRetryBecause ??= because
  }

  /** Runs the step that commits, gives the connection back, and finds out what became of a COMMIT that was lost. */
  commit(
    step: Effect.Effect<void, OperationError> = Effect.suspend(() => this.session.commit())
  ): Effect.Effect<void, OperationError> {
    return Effect.flatMap(Effect.exit(step), (exit) =>
      Effect.andThen(this.release(), Exit.isSuccess(exit) ? exit : Effect.catch(exit, (error) => this.#inquire(error)))
    )
  }

  /** Gives the connection back, and rolls back unless it has committed. */
  release(): Effect.Effect<void> {
    return Effect.ignoreCause(Scope.close(this.scope, Exit.void), unclean)
  }

  /** Only after the lost connection has gone back to the pool, which may have no other place for a new one. */
  #inquire(error: OperationError): Effect.Effect<void, OperationError> {
    const inquiry = hasReason(error, "CommitUnknown") ? this.session.inquire?.() : undefined
    if (inquiry === undefined) return Effect.fail(error)
    // If the server ended the session for taking too long, another attempt would fare no better.
    const aborted = hasReason(error.cause, "TimedOut")
      ? error.cause
      : failure("COMMIT", "Unavailable", "the server shows that nothing was committed", error.cause)
    return Effect.flatMap(inquiry, (fate) =>
      fate === "committed" ? Effect.void : Effect.fail(fate === "aborted" ? aborted : error)
    )
  }
}
