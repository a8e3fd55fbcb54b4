import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Connection } from "effect/sql/SqlConnection"
import { ConnectionError, SqlError } from "effect/sql/SqlError"
import type { Access, Attachment, BeginOptions, Host, Savepoint, Session } from "../../backend/Backend.ts"
import { type Call, fork, type Running } from "../../backend/Call.ts"
import { CallQueue } from "../../backend/CallQueue.ts"
import { failure } from "../../backend/failure.ts"
import {
  describe,
  isWrite,
  nothing,
  type Operation,
  type OperationError,
  type Result
} from "../../backend/Operation.ts"
import { clearTimer, setRealTimeout } from "../../backend/realTime.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import { attachClient } from "../client/attachment.ts"
import type { Proof } from "../Dialect.ts"
import type { Client, Control, SessionLink } from "../Engine.ts"
import { isOneStatement } from "../statements/emulate.ts"
import { fromControl } from "../statements/errors.ts"
import { transformerOf } from "../statements/watch.ts"
import { Recovery } from "./Recovery.ts"

const silence = Effect.failSync(
  () => new SqlError({ reason: new ConnectionError({ cause: undefined, message: "The server did not answer" }) })
)

/** One open transaction on one connection: its statements, in order, and its savepoints. `begin.ts` has its ends. */
export abstract class SqlSession implements Session, SessionLink {
  readonly client: Client
  readonly options: BeginOptions
  readonly control: Control
  /** The connection as the driver gave it. */
  readonly reserved: Connection
  halted = false
  protected readonly recovery: Recovery
  /** How long the server may take to answer. A short wait for the pool must not cut short a COMMIT that is slow. */
  protected readonly answerMillis: number
  /** Why BEGIN failed, on a server that has turned read-only. No statement may be sent then. */
  protected refusal: StorageError | undefined
  private queue: CallQueue | undefined
  private depth = 0

  constructor(client: Client, reserved: Connection, control: Control, options: BeginOptions) {
    this.client = client
    this.reserved = reserved
    this.options = options
    this.control = control
    this.recovery = new Recovery(client, control, options)
    this.answerMillis = Math.max(5000, options.connectionTimeout)
  }

  abstract commit(): Effect.Effect<void, OperationError>

  /** Where its statements go. */
  get connection(): Connection {
    return this.control.connection ?? this.control.pipeline ?? this.reserved
  }

  get proof(): Proof | undefined {
    return this.control.proof
  }

  get pipelined(): boolean {
    return this.control.pipeline !== undefined
  }

  /**
   * A pipeline keeps single statements in order by itself. But nothing may overtake an operation that takes several, or
   * one whose transformer may pause.
   */
  start(call: Call): Running {
    const { context, operation } = call
    const isSeveral = operation._tag === "Insert" && !isOneStatement(this.client.engine.syntax, operation)
    const mayPause = "table" in operation && transformerOf(context) !== undefined
    if (!this.pipelined || isSeveral || mayPause || this.queue?.isIdle === false)
      return (this.queue ??= new CallQueue((operation) => this.execute(operation))).start(call)
    const direct = this.halted || this.refusal ? undefined : this.control.start?.(call, this)
    return direct ?? fork(call, (operation) => this.execute(operation))
  }

  savepoint(access: Access): Effect.Effect<Savepoint, StorageError> {
    const asSavepoint = Effect.mapError((error: SqlError | StorageError) =>
      fromControl(this.client.engine, "a savepoint", error)
    )
    const send = (text: string): Effect.Effect<unknown, SqlError> =>
      this.inTime(Effect.suspend(() => this.connection.executeUnprepared(text, [], undefined)))
    return Effect.gen({ self: this }, function* () {
      if (this.refusal) return yield* this.refusal
      const name = `effect_transact_${++this.depth}`
      yield* send(`SAVEPOINT ${name}`)
      const widen = yield* this.control.narrow(access)
      this.recovery.noteSavepoint(access, 1)
      const release = Effect.flatMap(send(`RELEASE SAVEPOINT ${name}`), () => {
        this.depth--
        this.recovery.noteSavepoint(access, -1)
        return Effect.asVoid(widen)
      })
      const rollback = Effect.flatMap(send(`ROLLBACK TO SAVEPOINT ${name}`), () => {
        this.halted = false
        this.queue?.recover()
        return release
      })
      return { release: asSavepoint(release), rollback: asSavepoint(rollback) }
    }).pipe(asSavepoint)
  }

  attach(host: Host, nested: boolean, context: Context.Context<never>): Attachment {
    return attachClient(this, host, nested, context)
  }

  confirmDurable(): void {
    this.control.confirmDurable?.()
  }

  halt(): void {
    this.halted = true
  }

  disconnect(): void {
    this.control.discard?.()
  }

  furtherAttempts(): number {
    return this.recovery.furtherAttempts
  }

  noteFailure(error: unknown): void {
    this.recovery.noteFailure(error)
  }

  noteOutdated(): void {
    this.recovery.noteOutdated()
  }

  /**
   * Nobody can interrupt the statements that end a transaction or savepoint, so a silent server must not hold them.
   * This closes the connection if the engine can. Otherwise it interrupts the statement, and the driver gives up on it.
   */
  protected inTime<A, E>(statement: Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> {
    const { client, control } = this
    return Effect.withFiber<A, E | SqlError>(({ context }) => {
      if (control.discard !== undefined) {
        const timer = setRealTimeout(() => this.disconnect(), this.answerMillis)
        return Effect.onExitPrimitive(statement, () => {
          clearTimer(timer)
          return undefined
        })
      }
      // An engine in this process cannot go silent.
      if (control.proof === undefined && client.engine.control.capabilities(client.sql).connections === 1)
        return statement
      return Effect.callback((resume) => {
        const fiber = Effect.runForkWith(context)(statement)
        const timer = setRealTimeout(() => fiber.interruptUnsafe(), this.answerMillis)
        fiber.addObserver((exit) => {
          clearTimer(timer)
          resume(Exit.hasInterrupts(exit) ? silence : exit)
        })
      })
    })
  }

  private execute(operation: Operation): Effect.Effect<Result, OperationError> {
    return Effect.mapError(this.perform(operation), (error) => {
      this.noteFailure(error)
      return error
    })
  }

  private perform(operation: Operation): Effect.Effect<Result, OperationError> {
    const { client, control } = this
    if (this.refusal) return Effect.fail(this.refusal)
    if (this.halted) return Effect.fail(failure(describe(operation), "Aborted"))
    if (operation._tag === "Native") {
      control.proof?.note(operation.text)
      this.recovery.noteStatement(operation.text)
      const refusal = control.vet?.(operation.text)
      return refusal ? Effect.fail(refusal) : operation.run
    }
    if (operation._tag === "Lock") {
      return Effect.mapBoth(control.lock(operation.name), {
        onSuccess: () => nothing,
        onFailure: (error) => fromControl(client.engine, describe(operation), error)
      })
    }
    if (isWrite(operation)) control.proof?.note(undefined)
    return client.engine.tables.run(this, operation)
  }
}
