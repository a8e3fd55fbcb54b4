/** A store's statement on the accelerator's pipeline, as data and a callback. It needs no fiber and no effect. */
import * as Exit from "effect/Exit"
import type { SqlError } from "effect/sql/SqlError"
import type { Answer, Call, Running } from "../../backend/Call.ts"
import { isWrite } from "../../backend/Operation.ts"
import type { SessionLink, Syntax, TableOperation } from "../../sql/Engine.ts"
import { compile, type Compiled } from "../../sql/statements/compile.ts"
import { fromOperation } from "../../sql/statements/errors.ts"
import { givesRows, resultOf } from "../../sql/statements/statement.ts"
import type { Pipeline, Receiver, Reply } from "./acceleration.ts"
import type { CommitProof } from "./commitProof.ts"
import type { Follower } from "./IndexScans.ts"
import { isInsertOnly, learnInsertOnly } from "./insertOnly.ts"
import type { Server } from "./Server.ts"
import { syntax as builtIn } from "./syntax.ts"

/** A statement is sent and read past `tables`, so these must be as they are built in. */
const reliedOn = [
  "bind",
  "placeholder",
  "select",
  "selectDefault",
  "parse",
  "quote",
  "returning",
  "checksSums",
  "matched"
] as const

const isBuiltIn = (syntax: Syntax): boolean =>
  syntax === builtIn || reliedOn.every((key) => syntax[key] === builtIn[key])

/**
 * The one statement that carries out an operation. There is none for what is rare: that runs as an effect, which also
 * reports a value that cannot be bound.
 */
export const statementFor = (link: SessionLink, server: Server, operation: TableOperation): Compiled | undefined => {
  const { syntax } = link.client.engine
  if (!isBuiltIn(syntax) || !server.returnsVolatile || isInsertOnly(server, link.options, operation)) return undefined
  try {
    return compile(syntax, operation)
  } catch {
    return undefined
  }
}

/** What the server's reply to such a statement means. */
export const answerOf = (
  link: SessionLink,
  server: Server,
  operation: TableOperation,
  { owners }: Compiled,
  { count, error, rows }: Reply
): Answer => {
  const { engine } = link.client
  if (error === undefined)
    return givesRows(operation) ? resultOf(engine.syntax, operation, rows) : Exit.succeed({ count, rows: [] })
  // No fiber is around this, and a dialect's own `diagnose` may throw.
  try {
    link.noteFailure(error)
    learnInsertOnly(server, link, operation, error, true)
    return Exit.fail(fromOperation(engine, operation, owners, error))
  } catch (defect) {
    return Exit.die(defect)
  }
}

/** One such statement that is under way. */
export class DirectStatement implements Follower, Receiver, Running {
  earlierError: SqlError | undefined
  private readonly call: Call
  private readonly operation: TableOperation
  private readonly compiled: Compiled
  private readonly link: SessionLink
  private readonly server: Server
  private readonly pipeline: Pipeline
  private readonly proof: CommitProof | undefined
  private bringsId = false
  private isCancelled = false

  constructor(
    call: Call,
    operation: TableOperation,
    compiled: Compiled,
    link: SessionLink,
    server: Server,
    pipeline: Pipeline,
    proof: CommitProof | undefined
  ) {
    this.call = call
    this.operation = operation
    this.compiled = compiled
    this.link = link
    this.server = server
    this.pipeline = pipeline
    this.proof = proof
  }

  send(comment: string): this {
    const { compiled, operation, proof } = this
    if (isWrite(operation)) proof?.note(undefined)
    const text = proof?.withId(operation, compiled.text)
    this.bringsId = text !== undefined
    this.pipeline.submit((text ?? compiled.text) + comment, compiled.params, this)
    return this
  }

  receive(own: Reply): void {
    const { earlierError, operation, proof } = this
    const reply = earlierError ? { command: "", count: 0, error: earlierError, rows: [] } : own
    if (this.bringsId) proof?.takeId(reply.error ? [] : reply.rows)
    if (isWrite(operation) && reply.count > 0) proof?.noteRows()
    this.call.done(
      this.isCancelled ? Exit.interrupt() : answerOf(this.link, this.server, operation, this.compiled, reply)
    )
  }

  interruptUnsafe(): void {
    this.isCancelled = true
    this.pipeline.cancel(this)
  }
}
