import type { TextResult } from "@effect/sql-pg/PgConnection"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { readings } from "../engines/postgres/lexicalRules.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { isQuery } from "../sql/statements/text.ts"
import { Database, databaseOn } from "../transaction/Database.ts"
import { caught, frameOf, type FrameHandle } from "../transaction/handle.ts"
import { begin } from "../transaction/scoped.ts"
import { toResult, withoutRows } from "./results.ts"
import { controlOf, type Modes, split, type Statement } from "./script.ts"
import type { QueryConfig, QueryResult } from "./shape.ts"

/** Sends one statement in the transaction or savepoint that its fiber works in. */
export type Send = (text: string, values: ReadonlyArray<unknown>) => Effect.Effect<TextResult, unknown>

type Handle = Effect.Success<ReturnType<typeof begin>>
type Step<A = void> = Effect.Effect<A, unknown>

/** A transaction of the library's, which is a savepoint of ours. */
interface Nested {
  readonly handle: Handle
  readonly scope: Scope.Closeable
  readonly savepoints: Array<Effect.Success<ReturnType<Handle["savepoint"]>>>
  /** What each setting was before SET LOCAL. The server would keep the new value after the savepoint. */
  readonly settings: Map<string, unknown>
}

const refuse = (problem: string): Effect.Effect<never, StorageError> =>
  Effect.fail(storageError("Unsupported", `A library's statement was refused: ${problem}.`))

const abort = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
  Effect.withFiber(({ context }) => Effect.sync(() => frameOf(context)?.abort(caught("a library's statement", cause))))

/** What a library takes for a connection of its own. It is given one query at a time. */
export class Connection {
  private readonly frame: FrameHandle
  private readonly send: Send
  private nested: Nested | undefined
  /** Its transaction ended in a failure, which libraries follow with ROLLBACK. */
  private isUndone = false

  constructor(frame: FrameHandle, send: Send) {
    this.frame = frame
    this.send = send
  }

  query(config: QueryConfig): Step<QueryResult<unknown> | Array<QueryResult<unknown>>> {
    return Effect.suspend((): ReturnType<Connection["query"]> => {
      const statements = split(config.text)
      if (statements.length === 0) return Effect.succeed(withoutRows(null))
      if (statements.length === 1) return this.execute(statements[0]!, config)
      if (config.values?.length) return this.noted(refuse("a text of several statements cannot have parameters"))
      const before = this.nested
      // Nobody sends ROLLBACK for a transaction that such a text began: a pool would drop the connection.
      return Effect.onError(
        Effect.forEach(statements, (statement) => this.execute(statement, config)),
        () => (this.nested === before ? Effect.void : this.undo)
      )
    })
  }

  /** Rolls back a transaction that the library has left open, and gives the error for that. */
  readonly close: Effect.Effect<StorageError | undefined> = Effect.suspend(() => {
    if (this.nested === undefined) return Effect.undefined
    const message = "A library's transaction was left open, and so was rolled back. End it within its NodePg.run."
    return Effect.as(this.undo, storageError("Aborted", message))
  })

  /** Makes sure that a library cannot swallow a failure that the server has not seen. */
  noted<A>(step: Step<A>): Step<A> {
    return Effect.onError(step, (cause) =>
      Cause.hasInterrupts(cause) ? Effect.void : Effect.ignore(this.inside(abort(cause)))
    )
  }

  private inside<A>(step: Step<A>): Step<A> {
    return Effect.suspend(() => this.nested?.handle.run(step) ?? step)
  }

  private execute(statement: Statement, config: QueryConfig): Step<QueryResult<unknown>> {
    const control = controlOf(statement)
    const sending = Effect.suspend(() => this.send(statement.text, config.values ?? []))
    // An interrupted write may still arrive. Its promise is rejected, so it must not be committed.
    const sent = this.inside(
      isQuery(statement.text, readings) ? sending : Effect.onInterrupt(sending, () => abort(Cause.interrupt()))
    )
    const plain = Effect.map(sent, (result) => toResult(result, config))
    if (control === undefined) return this.noted(plain)
    const done = (step: Step): Step<QueryResult<unknown>> => Effect.as(step, withoutRows(control.verb.split(" ")[0]!))
    const { nested } = this
    if (control.verb === "SET TRANSACTION")
      return this.noted(refuse("SET TRANSACTION cannot change the surrounding one. Give withTransaction the option"))
    if (control.verb === "SET LOCAL") return this.noted(Effect.andThen(this.remember(control.name), plain))
    if (control.verb === "BEGIN")
      return done(this.noted(nested ? refuse("it began a transaction inside its own") : this.begin(control.modes)))
    if (control.verb === "ROLLBACK" && (nested || this.isUndone)) return done(this.undo)
    if (nested === undefined)
      return this.noted(refuse(`it sent ${control.verb} without BEGIN, and may not end the surrounding transaction`))
    if (!("name" in control)) return done(this.commit(nested))
    return done(this.noted(this.savepoint(nested, control.verb, control.name)))
  }

  private begin(modes: Modes): Step {
    const scope = Scope.makeUnsafe()
    this.isUndone = true
    return begin(modes).pipe(
      Scope.provide(scope),
      Effect.provideService(Database, databaseOn(this.frame.terms.backend)),
      Effect.map((handle) => {
        this.nested = { handle, scope, savepoints: [], settings: new Map() }
      }),
      Effect.onError(() => Scope.close(scope, Exit.void))
    )
  }

  private readonly undo: Effect.Effect<void> = Effect.suspend(() => {
    const { nested } = this
    this.nested = undefined
    this.isUndone = false
    return nested ? Scope.close(nested.scope, Exit.void) : Effect.void
  })

  private commit({ handle, settings }: Nested): Step {
    const restore = Effect.forEach(settings, (setting) => this.send("SELECT set_config($1, $2, true)", setting))
    return Effect.onExit(Effect.andThen(handle.run(restore), handle.commit), (exit) =>
      Effect.map(this.undo, () => {
        this.isUndone = Exit.isFailure(exit)
      })
    )
  }

  private remember(name: string): Step {
    const settings = this.nested?.settings
    if (settings === undefined || settings.has(name)) return Effect.void
    return Effect.map(this.inside(this.send("SELECT current_setting($1, true)", [name])), ({ values }) => {
      settings.set(name, values[0]![0])
    })
  }

  private savepoint({ handle, savepoints }: Nested, verb: string, name: string): Step {
    if (verb === "SAVEPOINT")
      return Effect.map(handle.savepoint(name), (set) => {
        savepoints.push(set)
      })
    const at = savepoints.findLastIndex((savepoint) => savepoint.name === name)
    if (at < 0) return refuse(`${verb} names a savepoint that is not set`)
    const { release, rollback } = savepoints[at]!
    savepoints.length = verb === "RELEASE" ? at : at + 1
    return verb === "RELEASE" ? release : rollback
  }
}
