/**
 * One transaction's COMMIT, sent behind its last writes. The transaction's id must be here before that leaves.
 *
 * No guarantee rests on this folder, and `../control.ts` is its only importer. Without it, the writes go first.
 */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Answer } from "../../../backend/Call.ts"
import type { CommitWithWrites, LastWrite } from "../../../backend/CommitWithWrites.ts"
import type { StorageError } from "../../../errors/StorageError.ts"
import type { Query } from "../../../sql/Dialect.ts"
import type { SessionLink } from "../../../sql/Engine.ts"
import { isOneStatement } from "../../../sql/statements/emulate.ts"
import { transformerOf, watchedTogether } from "../../../sql/statements/watch.ts"
import type { Description } from "../../../table/Column.ts"
import { isTraced } from "../../../transaction/telemetry.ts"
import type { Pipeline, Reply } from "../acceleration.ts"
import { after, conclude } from "../commit.ts"
import type { CommitProof } from "../commitProof.ts"
import { fieldsOf } from "../diagnose.ts"
import { answerOf, statementFor } from "../direct.ts"
import type { IndexScans } from "../IndexScans.ts"
import type { Server } from "../Server.ts"
import { expectationOf } from "./expectation.ts"
import { mayDefer, noteDeferral } from "./forecast.ts"
import { guardedTables, resume, withGuards, type Written } from "./guard.ts"
import { isPlain, plainParams } from "./plainTable.ts"

/** The protocol counts a statement's parameters in 16 bits. */
const maxParameters = 32_767

const hasCode = (error: SqlError | undefined, code: string): boolean =>
  error !== undefined && fieldsOf(error).code === code

export class GuardedCommit {
  private readonly server: Server
  private readonly pipeline: Pipeline
  private readonly proof: CommitProof
  private readonly name: string | undefined
  private readonly scans: IndexScans | undefined
  private kind: string | undefined
  /** The server has skipped the COMMIT. */
  private isHeld = false

  constructor(
    server: Server,
    pipeline: Pipeline,
    proof: CommitProof,
    name: string | undefined,
    scans: IndexScans | undefined
  ) {
    this.server = server
    this.pipeline = pipeline
    this.proof = proof
    this.name = name
    this.scans = scans
  }

  /** Called before each read or lock. The first, with the transaction's name, tells what kind of transaction it is. */
  anticipate(table: string): void {
    if (this.kind !== undefined) return
    this.kind = this.name === undefined ? table : `${this.name}\0${table}`
    if (this.isSupported && mayDefer(this.server, this.kind)) this.proof.fetchEarly()
  }

  /** `comment` is added to each text. `afterwards` is for statements once the transaction has ended. */
  prepare(
    writes: ReadonlyArray<LastWrite>,
    link: SessionLink,
    comment: string,
    afterwards: Query
  ): CommitWithWrites<SqlError | StorageError> | undefined {
    const { pipeline, proof, server } = this
    if (this.kind !== undefined) noteDeferral(server, this.kind)
    if (!this.isSupported || !proof.isComplete) return undefined
    const written = writes.map((write) => this.write(write, link))
    if (!written.every((each) => each !== undefined)) return undefined
    const tables = guardedTables(written)
    for (const table of tables) if (!server.plainTables.has(table)) this.lookUp(table)
    const guarded = tables.every((table) => server.plainTables.get(table)) ? withGuards(written, tables) : undefined
    if (guarded === undefined || guarded.some(({ params }) => params.length > maxParameters)) return undefined
    const statements = comment === "" ? guarded : guarded.map(({ params, text }) => ({ params, text: text + comment }))

    // Only the reply to COMMIT counts: a write whose reply could not be read may have been committed.
    const judge = (
      replies: ReadonlyArray<Reply>
    ): Effect.Effect<Array<Answer> | undefined, SqlError | StorageError> => {
      const last = replies.at(-1)!
      this.noteChanges(tables, replies, writes.length + 1)
      this.isHeld = hasCode(last.error, "25P02")
      if (this.isHeld) return Effect.succeed(written.map((each, at) => this.answer(each, replies[at]!, link)))
      const end = last.error ? Effect.fail(last.error) : Effect.succeed(last)
      return Effect.as(conclude(end, afterwards, proof, pipeline, false), undefined)
    }
    const commit: CommitWithWrites<SqlError | StorageError> = (wait) =>
      after(Effect.void, pipeline, () => {
        proof.note(undefined)
        proof.noteRows()
        const replies = this.scans?.commitWithWrites(pipeline, writes, statements, wait)
        return Effect.flatMap(replies ?? pipeline.commitWithWrites(statements, wait), judge)
      })
    if (!writes.some(({ context }) => isTraced(context))) return commit
    const shown = writes.map(({ context }, at) => ({ context, text: written[at]!.compiled.text }))
    return (wait) => watchedTogether(link.client.sql, shown, commit(wait))
  }

  /** If the server has held the COMMIT back, the step that lets another go through. */
  resume(): Effect.Effect<unknown, SqlError> | undefined {
    return this.isHeld ? this.pipeline.executeValues(resume, []) : undefined
  }

  /** Whether a guard may have caused this error, on a table that has been given a rule. Another attempt looks it up. */
  isToBlameFor(error: SqlError): boolean {
    return this.isHeld && hasCode(error, "0A000")
  }

  private get isSupported(): boolean {
    return this.server.hasGuards && this.server.returnsVolatile
  }

  private write(write: LastWrite, link: SessionLink): Written | undefined {
    const { context, operation } = write
    // A guard is built around our own text, which a transformer may replace.
    if (transformerOf(context) !== undefined) return undefined
    if (operation._tag === "Insert" && !isOneStatement(link.client.engine.syntax, operation)) return undefined
    const compiled = statementFor(link, this.server, operation)
    const expectation = compiled && expectationOf(write)
    return expectation && { operation, compiled, expectation }
  }

  /** A row ends with its guard's column. */
  private answer({ compiled, operation }: Written, { command, count, error, rows }: Reply, link: SessionLink): Answer {
    const own = rows.map((row) => row.slice(0, operation.table.columns.length))
    return answerOf(link, this.server, operation, compiled, { command, count, error, rows: own })
  }

  /** The question shares the round trip that the writes now take, and goes behind them so as not to hide their errors. */
  private lookUp(table: Description): void {
    const receive = ({ error, rows }: Reply): void => {
      if (error === undefined) this.server.plainTables.set(table, rows[0]?.[0] === true)
    }
    queueMicrotask(() => this.pipeline.submit(`SELECT ${isPlain}`, plainParams(table), { receive }))
  }

  /** Forgets the tables that may no longer be plain. The replies about them start at `first`. */
  private noteChanges(tables: ReadonlyArray<Description>, replies: ReadonlyArray<Reply>, first: number): void {
    const isRefused = replies.some(({ error }) => hasCode(error, "0A000"))
    tables.forEach((table, at) => {
      if (isRefused || replies[first + at]?.rows[0]?.[0]) this.server.plainTables.delete(table)
    })
  }
}
