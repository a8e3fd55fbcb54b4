/** One transaction's COMMIT, sent behind its last writes. The transaction's id must be here before that leaves. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Answer, CommitAfter, Query, WrittenWrite } from "../../sql/Dialect.ts"
import type { Description } from "../../table/Column.ts"
import type { Pipeline, TaggedAnswer } from "./acceleration.ts"
import { after, conclude } from "./commit.ts"
import type { CommitProof } from "./commitProof.ts"
import { fieldsOf } from "./diagnose.ts"
import { guardedTables, withGuards } from "./guard.ts"
import { isPlain, plainParams } from "./plainTable.ts"
import type { Server } from "./Server.ts"

type Step = Effect.Effect<ReadonlyArray<Answer> | undefined, SqlError | StorageError>

/** The protocol counts a statement's parameters in 16 bits. */
const maxParameters = 32_767

const hasCode = (error: SqlError | undefined, code: string): boolean =>
  error !== undefined && fieldsOf(error).code === code

export class GuardedCommit implements CommitAfter {
  /** The server has skipped the COMMIT. */
  isHeld = false
  readonly cancel: Effect.Effect<void> = Effect.suspend(() => this.pipeline.cancelBatch())
  private readonly server: Server
  private readonly pipeline: Pipeline
  private readonly proof: CommitProof
  private readonly afterwards: Query
  private kind: string | undefined

  constructor(server: Server, pipeline: Pipeline, proof: CommitProof, afterwards: Query) {
    this.server = server
    this.pipeline = pipeline
    this.proof = proof
    this.afterwards = afterwards
  }

  anticipate(kind: string): void {
    this.kind = kind
    if (this.isSupported && this.server.forecast.mayDefer(kind)) this.proof.fetchEarly()
  }

  isPossible(): boolean {
    if (this.kind !== undefined) this.server.forecast.hasDeferred(this.kind)
    return this.isSupported && this.proof.isComplete
  }

  prepare(writes: ReadonlyArray<WrittenWrite>, comment: string): Step | undefined {
    const { pipeline, proof } = this
    const tables = guardedTables(writes)
    for (const table of tables) if (!this.server.plainTables.has(table)) this.lookUp(table)
    if (!tables.every((table) => this.server.plainTables.get(table))) return undefined
    const guarded = withGuards(writes)
    if (guarded === undefined || guarded.some(({ params }) => params.length > maxParameters)) return undefined
    const statements = comment === "" ? guarded : guarded.map(({ params, text }) => ({ params, text: text + comment }))
    return after(Effect.void, pipeline, () => {
      proof.note(undefined)
      return Effect.flatMap(pipeline.commitAfter(statements), (answers) => {
        this.noteChanges(tables, answers, writes.length + 1)
        return this.conclude(answers)
      })
    })
  }

  /** Whether a guard may have caused this error, on a table that has been given a rule. Another attempt looks it up. */
  isToBlameFor(error: SqlError): boolean {
    return this.isHeld && hasCode(error, "0A000")
  }

  /** The question shares the round trip that the writes now take, and goes behind them so as not to hide their errors. */
  private lookUp(table: Description): void {
    const learn = Effect.map(this.pipeline.executeValues(`SELECT ${isPlain}`, plainParams(table)), ([row]) =>
      this.server.plainTables.set(table, row![0] === true)
    )
    queueMicrotask(() => Effect.runFork(Effect.ignore(learn)))
  }

  /** Forgets the tables that may no longer be plain. The answers about them start at `first`. */
  private noteChanges(tables: ReadonlyArray<Description>, answers: ReadonlyArray<Answer>, first: number): void {
    const isRefused = answers.some(({ error }) => hasCode(error, "0A000"))
    tables.forEach((table, at) => {
      if (isRefused || answers[first + at]!.rows[0]?.[0]) this.server.plainTables.delete(table)
    })
  }

  private get isSupported(): boolean {
    return this.server.hasGuards && this.server.returnsVolatile
  }

  /** Only the answer to COMMIT counts: a write whose reply could not be read may have been committed. */
  private conclude(answers: ReadonlyArray<TaggedAnswer>): Step {
    const commit = answers.at(-1)!
    this.isHeld = hasCode(commit.error, "25P02")
    if (this.isHeld) return Effect.succeed(answers)
    const end = commit.error ? Effect.fail(commit.error) : Effect.succeed(commit)
    return Effect.as(conclude(end, this.afterwards, this.proof, this.pipeline, false), undefined)
  }
}
