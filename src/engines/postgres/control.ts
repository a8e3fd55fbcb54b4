import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Access, Isolation } from "../../backend/Backend.ts"
import type { Call, Running } from "../../backend/Call.ts"
import type { CommitWithWrites, LastWrite } from "../../backend/CommitWithWrites.ts"
import { isWrite } from "../../backend/Operation.ts"
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import { isOnlyConnection, pgFields } from "../../interop/sql-pg/connection.ts"
import type { Guard, Query } from "../../sql/Dialect.ts"
import type { Control, ControlOptions, SessionLink } from "../../sql/Engine.ts"
import { isTraced } from "../../transaction/telemetry.ts"
import type { Accelerator, Pipeline } from "./acceleration.ts"
import { after, complete, completeOnCitus, conclude } from "./commit.ts"
import { CommitProof } from "./commitProof.ts"
import { GuardedCommit } from "./commitWithWrites/GuardedCommit.ts"
import { diagnose } from "./diagnose.ts"
import { DirectStatement, statementFor } from "./direct.ts"
import { IndexScans } from "./IndexScans.ts"
import { commentFor, commenting, forgetIfStale } from "./prepared.ts"
import { refuseDdl, unproven } from "./relatives.ts"
import { type Server, serverOf } from "./Server.ts"
import { apply, setAll } from "./settings.ts"

const begins: { readonly [I in Isolation]: string } = {
  "read committed": "BEGIN ISOLATION LEVEL READ COMMITTED",
  "repeatable read": "BEGIN ISOLATION LEVEL REPEATABLE READ",
  serializable: "BEGIN ISOLATION LEVEL SERIALIZABLE"
}

const beginText = ({ deferrable, isolation, readOnly }: ControlOptions): string =>
  begins[isolation] + (readOnly ? " READ ONLY" : "") + (deferrable ? " DEFERRABLE" : "")

const noLocks = (server = "This server"): string =>
  `${server} has no advisory locks, or the role may not call pg_advisory_xact_lock and hashtextextended. Grant those, or lock a row instead.`

type Step<A = unknown> = Effect.Effect<A, SqlError | StorageError>

/** One transaction in this process, on PGlite. All that a server needs besides is in `ServerControl`. */
export class LocalControl implements Control {
  protected readonly reserved: Connection
  protected readonly options: ControlOptions
  protected readonly server: Server

  constructor(reserved: Connection, options: ControlOptions) {
    this.reserved = reserved
    this.options = options
    this.server = serverOf(options.client?.transactionService ?? reserved)
  }

  get begin(): Step {
    return Effect.andThen(this.send(beginText(this.options)), apply(this.query, this.server, this.options))
  }

  get commit(): Step {
    return this.send("COMMIT")
  }

  get rollback(): Effect.Effect<unknown, SqlError> {
    return this.send("ROLLBACK")
  }

  get isolation(): Effect.Effect<Isolation, SqlError> {
    return Effect.map(
      this.query("SHOW transaction_isolation"),
      ([row]) => String(row?.[0]).replace("uncommitted", "committed") as Isolation
    )
  }

  lock(name: string): Step {
    return this.server.hasLocks
      ? this.query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))::text", [JSON.stringify(name)])
      : Effect.fail(storageError("Unsupported", noLocks(this.server.relative)))
  }

  /** The server lifts read-only when the savepoint ends, but a released savepoint keeps its settings. */
  narrow(access: Access): Step<Effect.Effect<unknown, SqlError>> {
    const { query, server } = this
    return Effect.map(
      Effect.andThen(access.readOnly ? query("SET TRANSACTION READ ONLY") : Effect.void, apply(query, server, access)),
      (before) => setAll(query, server, before)
    )
  }

  vet(text: string): StorageError | undefined {
    return this.server.relative === undefined ? undefined : refuseDdl(this.server.relative, text)
  }

  learnFrom(error: SqlError): boolean {
    return this.server.learnFrom(error)
  }

  /** For a statement of ours in the transaction. */
  protected get query(): Query {
    return (text, params = []) => Effect.suspend(() => this.reserved.executeValues(text, params))
  }

  /** Not prepared, so that a pooler can see where a transaction starts and ends. */
  protected get send(): Query {
    return (text, params = []) => this.reserved.executeValuesUnprepared(text, params)
  }
}

/** One transaction across a connection that can be lost, with the accelerator or without. */
export class ServerControl extends LocalControl {
  readonly pipeline: Pipeline | undefined
  readonly proof: CommitProof | undefined
  readonly discard: (() => void) | undefined
  /** Absent if it may not be used. */
  private readonly accelerator: Accelerator | undefined
  private readonly guarded: GuardedCommit | undefined
  private readonly scans: IndexScans | undefined
  /** What is added to each prepared statement. It follows the innermost savepoint's settings. */
  private comment: string
  private settings: Access["settings"]
  private commented: Connection | undefined

  constructor(reserved: Connection, options: ControlOptions, accelerator: Accelerator | undefined) {
    super(reserved, options)
    const { isolation, joinsClientTransaction, portable, preferIndexes, readOnly, settings } = options
    this.proof = joinsClientTransaction || readOnly ? undefined : new CommitProof(this.server)
    // Inside the client's transaction, the connection has statements that we do not see.
    this.accelerator = joinsClientTransaction || portable ? undefined : accelerator
    this.pipeline = this.accelerator?.accepts(reserved)
      ? this.accelerator.pipeline(reserved, beginText(options), this.proof)
      : undefined
    this.discard = this.pipeline?.close.bind(this.pipeline)
    if (isolation === "serializable" && preferIndexes !== false && !joinsClientTransaction)
      this.scans = new IndexScans(this.server, reserved, this.pipeline)
    this.scans?.heed(settings)
    this.guarded =
      this.pipeline && this.proof && new GuardedCommit(this.server, this.pipeline, this.proof, options.name, this.scans)
    this.settings = settings
    this.comment = commentFor(this.server, settings)
  }

  get connection(): Connection {
    if (this.commented !== undefined) return this.commented
    const commented = this.through(this.pipeline ?? this.reserved)
    return (this.commented = this.scans?.around(commented) ?? commented)
  }

  override get begin(): Step {
    const { accelerator, options, pipeline, server } = this
    const opened = pipeline ? apply(this.query, server, options) : super.begin
    const begun = accelerator && !pipeline ? Effect.andThen(server.warnOfRefusal(accelerator.refusal), opened) : opened
    return (this.proof || this.scans) && !server.isKnown ? Effect.andThen(server.ask(this.send), begun) : begun
  }

  override get commit(): Step {
    return Effect.suspend(() => {
      const { guarded, pipeline, proof, server } = this
      if (pipeline?.started === false) return Effect.void
      const hasWorkers = server.isCitus && !this.options.readOnly
      const before = guarded?.resume() ?? (hasWorkers ? completeOnCitus : complete)(proof, this.query)
      const commit = (): Step => conclude(this.end("COMMIT"), this.send, proof, pipeline, hasWorkers)
      const ready = this.scans?.affectsCommit ? Effect.andThen(before, this.scans.reset) : before
      return unproven(server.relative, after(ready, pipeline, commit))
    })
  }

  override get rollback(): Effect.Effect<unknown, SqlError> {
    return Effect.suspend(() => (this.pipeline?.started === false ? Effect.void : this.end("ROLLBACK")))
  }

  through(connection: Connection): Connection {
    return commenting(connection, () => this.comment)
  }

  start(call: Call, link: SessionLink): Running | undefined {
    const { operation } = call
    const { pipeline, server } = this
    if (pipeline === undefined || !("table" in operation)) return undefined
    if (!isWrite(operation)) this.guarded?.anticipate(operation.table.name)
    const compiled = isTraced(call.context) ? undefined : statementFor(link, server, operation)
    if (compiled === undefined) return undefined
    const statement = new DirectStatement(call, operation, compiled, link, server, pipeline, this.proof)
    const mark = this.scans ? this.scans.lead(operation, statement) : ""
    return mark === undefined ? undefined : statement.send(mark + this.comment)
  }

  commitWithWrites(
    writes: ReadonlyArray<LastWrite>,
    link: SessionLink
  ): CommitWithWrites<SqlError | StorageError> | undefined {
    return this.guarded?.prepare(writes, link, this.comment, this.send)
  }

  override lock(name: string): Step {
    this.guarded?.anticipate("")
    return super.lock(name)
  }

  override narrow(access: Access): Step<Effect.Effect<unknown, SqlError>> {
    const outer = this.settings
    // The user's settings must neither be mistaken for ours nor be put back with them.
    const reset = this.scans && Object.keys(access.settings).length > 0 ? this.scans.reset : Effect.void
    return Effect.map(Effect.andThen(reset, super.narrow(access)), (widen) => {
      this.use({ ...outer, ...access.settings })
      return Effect.suspend(() => {
        this.use(outer)
        return Effect.andThen(reset, widen)
      })
    })
  }

  confirmDurable(): void {
    this.proof?.confirmDurable()
  }

  override learnFrom(error: SqlError): boolean {
    return this.guarded?.isToBlameFor(error) || super.learnFrom(error) || forgetIfStale(this.server, error)
  }

  /**
   * The driver closes a connection that is given back inside a transaction, and so does a pooler behind it. A client of
   * one connection and no pool could never open another, so it keeps its own.
   */
  dropIfDemoted(error: SqlError): Effect.Effect<unknown, SqlError> | undefined {
    if (diagnose(error).reason !== "ReadOnly") return undefined
    return Effect.flatMap(isOnlyConnection(this.options.client), (isOnly) =>
      isOnly ? Effect.void : this.send(begins["read committed"])
    )
  }

  standIn(guard: Guard): object {
    const { scans } = this
    const aside: Guard = scans ? (text, run) => guard(text, () => scans.aside(run)) : guard
    return pgFields(this.reserved, aside, this.pipeline?.queryTextValues.bind(this.pipeline))
  }

  protected override get query(): Query {
    return (text, params = []) => Effect.suspend(() => (this.pipeline ?? this.reserved).executeValues(text, params))
  }

  private end(text: "COMMIT" | "ROLLBACK"): Effect.Effect<unknown, SqlError> {
    return this.pipeline ? this.pipeline.end(text) : this.send(text)
  }

  private use(settings: Access["settings"]): void {
    this.scans?.heed(settings)
    this.settings = settings
    this.comment = commentFor(this.server, settings)
  }
}
