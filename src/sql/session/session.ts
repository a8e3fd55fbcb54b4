/** One open transaction on one connection: its statements and its savepoints. */
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Access, BeginOptions, Session } from "../../backend/Backend.ts"
import { failure } from "../../backend/failure.ts"
import { inOrder, oneAtATime } from "../../backend/oneAtATime.ts"
import {
  describe,
  isWrite,
  nothing,
  type Operation,
  type OperationError,
  type Result
} from "../../backend/Operation.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import { attachTo } from "../client/attachment.ts"
import type { Client } from "../client/Client.ts"
import { proxyConnection } from "../client/proxyConnection.ts"
import type { Control } from "../Dialect.ts"
import type { Link } from "../Engine.ts"
import { isOneStatement } from "../statements/emulate.ts"
import { fromControl } from "../statements/errors.ts"
import { type Committing, prepareCommit } from "./commitWith.ts"
import type { Deadline } from "./deadline.ts"
import { insertUnread, needsNoRead } from "./insertOnly.ts"
import { commentFor, commenting } from "./prepared.ts"
import type { Recovery } from "./recovery.ts"
import { without } from "./without.ts"

class SessionLink implements Link {
  readonly client: Client
  readonly connection: Connection
  readonly proof: Control["proof"]
  readonly pipelined: boolean
  private readonly isHalted: () => boolean

  constructor(client: Client, connection: Connection, control: Control, isHalted: () => boolean) {
    this.client = client
    this.connection = connection
    this.proof = control.proof
    this.pipelined = control.pipeline !== undefined
    this.isHalted = isHalted
  }

  get halted(): boolean {
    return this.isHalted()
  }
}

export const makeSession = (
  client: Client,
  options: BeginOptions,
  recovery: Recovery,
  reserved: Connection,
  control: Control,
  answered: Deadline,
  ending: Pick<Session, "commit" | "inquire"> & { readonly committing?: Committing }
): Session => {
  const { engine, sql } = client
  const { pipeline } = control
  let { settings } = options
  let comment = commentFor(client, settings)
  const connection = engine.control.prepared ? commenting(pipeline ?? reserved, () => comment) : (pipeline ?? reserved)
  let depth = 0
  let halted = false
  // Made for each operation, since the server's abilities are learnt along the way. A getter on an object literal would
  // keep the whole transaction alive until a full garbage collection.
  const link = (): Link =>
    new SessionLink(
      control.returnsPlainly?.()
        ? { ...client, engine: { ...engine, syntax: without(engine.syntax, "selectDefault") } }
        : client,
      connection,
      control,
      () => halted
    )

  let isFirst = true
  const anticipate = (table: string): void => {
    if (isFirst) control.commitAfter?.anticipate(`${options.name ?? ""}\0${table}`)
    isFirst = false
  }
  const isUnread = (operation: Operation): boolean =>
    operation._tag === "Insert" && control.insertOnly?.has(operation.table.name) === true && needsNoRead(operation)
  const perform = (operation: Operation, unread: boolean): Effect.Effect<Result, OperationError> => {
    if (recovery.refusal) return Effect.fail(recovery.refusal)
    if (halted) return Effect.fail(failure(describe(operation), "Aborted"))
    if (operation._tag === "Native") {
      control.proof?.note(operation.text)
      recovery.noteStatement(operation.text)
      const refusal = control.vet?.(operation.text)
      return refusal ? Effect.fail(refusal) : operation.run
    }
    if (operation._tag === "Lock") {
      anticipate("")
      return Effect.mapBoth(control.lock(operation.name), {
        onSuccess: () => nothing,
        onFailure: (error) => fromControl(engine, describe(operation), error)
      })
    }
    if (isWrite(operation)) control.proof?.note(undefined)
    else anticipate(operation.table.name)
    return operation._tag === "Insert" && unread
      ? insertUnread(link(), operation)
      : engine.tables.run(link(), operation)
  }
  const run = (operation: Operation): Effect.Effect<Result, OperationError> => {
    const unread = isUnread(operation)
    return Effect.mapError(
      perform(operation, unread),
      (error) => (recovery.noteFailure(error, operation, !unread), error)
    )
  }
  const use = (next: Access["settings"]): void => void (comment = commentFor(client, (settings = next)))
  const queue = control.pipeline ? undefined : oneAtATime(run)
  const send = (text: string): Effect.Effect<unknown, SqlError> =>
    answered(Effect.suspend(() => connection.executeUnprepared(text, [], undefined)))
  const asSavepoint = <A>(effect: Effect.Effect<A, SqlError | StorageError>): Effect.Effect<A, StorageError> =>
    Effect.mapError(effect, (error) => fromControl(engine, "a savepoint", error))

  const session: Session = {
    commitWith: ending.committing &&
      control.commitAfter && {
        isFor: (other) => other === session,
        prepare: prepareCommit(link, () => comment, control, recovery, ending.committing)
      },
    commit: ending.commit,
    inquire: ending.inquire,
    execute:
      queue?.execute ??
      inOrder(run, (operation) => operation._tag === "Insert" && !isOneStatement(engine.syntax, operation)),
    furtherAttempts: () => recovery.furtherAttempts,
    vouch: () => control.proof?.vouch?.(),
    halt: () => void (halted = true),
    disconnect: control.discard,
    savepoint: (access) =>
      Effect.gen(function* () {
        if (recovery.refusal) return yield* recovery.refusal
        const name = `effect_transact_${++depth}`
        yield* send(`SAVEPOINT ${name}`)
        const widen = yield* control.narrow(access)
        const [outer, lift] = [settings, recovery.narrow(access)]
        use({ ...outer, ...access.settings })
        const release = Effect.asVoid(
          Effect.andThen(
            send(`RELEASE SAVEPOINT ${name}`),
            Effect.suspend(() => (depth--, lift(), use(outer), widen))
          )
        )
        const undo = Effect.map(send(`ROLLBACK TO SAVEPOINT ${name}`), () => {
          halted = false
          queue?.recovered()
        })
        return { release: asSavepoint(release), rollback: asSavepoint(Effect.andThen(undo, release)) }
      }).pipe(asSavepoint),
    attach: attachTo(sql, (dispatch) => proxyConnection(engine, reserved, control, dispatch, connection))
  }
  return session
}
