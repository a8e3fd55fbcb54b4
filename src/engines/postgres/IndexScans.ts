/**
 * PostgreSQL reads a small table from end to end, even to find one key, and a serializable transaction then conflicts
 * with every write to that table. So sequential scans are switched off for a store's statements on small tables.
 *
 * The server judges the table in the statement that switches, so no verdict is out of date and a pipeline waits for
 * none. The settings stay until a statement needs others. All SQL of the user's finds them as the user left them.
 */
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Access } from "../../backend/Backend.ts"
import type { LastWrite, Wait } from "../../backend/CommitWithWrites.ts"
import { type Condition, subqueriesIn } from "../../backend/Condition.ts"
import { isWrite } from "../../backend/Operation.ts"
import { forwarding } from "../../interop/effect-sql/forwarding.ts"
import type { TableOperation } from "../../sql/Engine.ts"
import { quotePath } from "../../sql/statements/standard.ts"
import type { Sender } from "../../sql/statements/statement.ts"
import type { Description } from "../../table/Column.ts"
import type { Pipeline, Reply, Statement } from "./acceleration.ts"
import { toArray } from "./arrays.ts"
import { fieldsOf } from "./diagnose.ts"
import { restore, restoring, switchFor, type Use } from "./plannerSettings.ts"
import type { Server } from "./Server.ts"

/** A prepared statement keeps its plan when a setting changes, so one that runs under ours has a text of its own. */
const mark = "\n/* by index */"

/** How many statements go by before a table that did not qualify is judged again. */
const pause = 200

/** The check of a reference is planned anew for each row. */
const maxRows = 100

/** `Session.savepoint` sends these. A user's own are refused. */
const savepointCommand = /^(RELEASE |ROLLBACK TO )?SAVEPOINT effect_transact_\d+$/

const nameOf = ({ name }: Description): string => quotePath(name)

const hasSubquery = (where: Condition): boolean =>
  "parts" in where
    ? where.parts.some(hasSubquery)
    : where._tag === "Not"
      ? hasSubquery(where.part)
      : where._tag === "InSubquery"

const mayGain = (operation: TableOperation): boolean => {
  if (operation._tag === "Insert") return operation.table.references.length > 0 && operation.rows.length <= maxRows
  const { where } = operation
  return where._tag !== "And" || where.parts.length > 0 || ("limit" in operation && operation.limit !== undefined)
}

/** What the server was last asked to switch for. */
interface Request {
  readonly table: Description
  readonly use: Use
  /** The answer has come: the settings are on, and the table has no triggers. */
  servesAll: boolean
}

interface Switch extends Statement {
  readonly receive: (rows: Reply["rows"]) => void
}

/** The statement behind a switch, which answers for it if that fails. */
export interface Follower {
  earlierError: SqlError | undefined
}

/** A transaction's connection. Its own methods are for all but a store's statements. */
interface Steered extends Connection {
  readonly senderFor: (operation: TableOperation) => Sender
}

/** Where a store's statement is sent. */
export const senderFor = (connection: Connection | Steered, operation: TableOperation): Sender =>
  "senderFor" in connection ? connection.senderFor(operation) : connection

/** The planner's settings in one transaction. */
export class IndexScans {
  private readonly server: Server
  private readonly reserved: Connection
  private readonly pipeline: Pipeline | undefined
  private request: Request | undefined
  private mayBeOn = false
  private wasEverOn = false
  /** Something has run that may have left a trigger for COMMIT. */
  private mayHaveDeferred = false
  private isOverridden = false

  constructor(server: Server, reserved: Connection, pipeline: Pipeline | undefined) {
    this.server = server
    this.reserved = reserved
    this.pipeline = pipeline
  }

  /** Takes the settings of the innermost savepoint. A user who sets `enable_seqscan` has the last word. */
  heed(settings: Access["settings"]): void {
    this.isOverridden = false
    for (const name in settings) this.isOverridden ||= name.toLowerCase() === "enable_seqscan"
  }

  /**
   * Puts whatever change the operation needs on the pipeline, and gives what to add to its text. It gives nothing if the
   * text itself must change.
   */
  lead(operation: TableOperation, next: Follower): string | undefined {
    const use = this.useOf(operation)
    if (this.serves(operation, use)) return mark
    const isWanted = this.wants(operation, use)
    if (isWanted && use === "triggering") return undefined
    this.mayHaveDeferred ||= !isWanted && isWrite(operation)
    const first = isWanted ? this.switchOn(operation, use) : this.switchOff()
    if (first !== undefined) this.submit(first, next)
    return isWanted ? mark : ""
  }

  /** Runs a statement with the user's own settings. */
  aside<A, E>(statement: () => Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> {
    return Effect.suspend(() => {
      this.mayHaveDeferred = true
      return this.behind(this.switchOff(), statement)
    })
  }

  around(connection: Connection): Steered {
    const others = forwarding((text, run) => {
      if (!savepointCommand.test(text)) return this.aside(() => run(connection))
      // The server goes back to the settings that it had at the savepoint.
      if (text.startsWith("ROLLBACK")) [this.request, this.mayBeOn] = [undefined, this.wasEverOn]
      return run(connection)
    })
    return Object.assign(others, { senderFor: (operation: TableOperation) => this.sender(operation, connection) })
  }

  /** Puts the user's settings back. On a pipeline, that travels with the next statement. */
  get reset(): Effect.Effect<void, SqlError> {
    return this.aside(() => Effect.void)
  }

  /** Whether COMMIT may run a trigger of the user's under our settings. */
  get affectsCommit(): boolean {
    return this.mayBeOn && this.mayHaveDeferred
  }

  /** `Pipeline.commitWithWrites`, for statements of which the first ones carry out `writes`. */
  commitWithWrites(
    pipeline: Pipeline,
    writes: ReadonlyArray<LastWrite>,
    statements: ReadonlyArray<Statement>,
    wait: Wait
  ): Effect.Effect<ReadonlyArray<Reply>, SqlError> {
    const all: Array<Statement | Switch> = []
    writes.forEach(({ operation }, at) => {
      const { params, text } = statements[at]!
      const [first, steered] = this.steer(operation, text)
      if (first) all.push(first)
      all.push({ text: steered, params })
    })
    // A table whose verdict is still to come may have triggers.
    this.mayHaveDeferred ||= all.length > writes.length + 1
    const last = this.affectsCommit ? this.switchOff() : undefined
    if (last) all.push(last)
    all.push(...statements.slice(writes.length))
    const replies = pipeline.commitWithWrites(all, wait)
    if (all.length === statements.length) return replies
    return Effect.flatMap(replies, (replies) => {
      const own: Array<Reply> = []
      const { error: ofCommit } = replies.at(-1)!
      const wasSkipped = ofCommit !== undefined && fieldsOf(ofCommit).code === "25P02"
      for (const [at, reply] of replies.entries()) {
        const statement = all[at]
        if (statement === undefined || !("receive" in statement)) own.push(reply)
        else if (reply.error === undefined) statement.receive(reply.rows)
        else if (wasSkipped && !own.some(({ error }) => error)) return Effect.fail(reply.error)
      }
      return Effect.succeed(own)
    })
  }

  /** Sends one operation's statement, behind whatever change it needs. */
  private sender(operation: TableOperation, to: Sender): Sender {
    const send = <A, E>(text: string, run: (text: string) => Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> =>
      Effect.suspend(() => {
        const [first, steered] = this.steer(operation, text)
        return this.behind(first, () => run(steered))
      })
    return {
      executeRaw: (text, params) => send(text, (text) => to.executeRaw(text, params)),
      executeValues: (text, params) => send(text, (text) => to.executeValues(text, params))
    }
  }

  private useOf(operation: TableOperation): Use {
    if (operation._tag === "Insert") return "insert"
    if (hasSubquery(operation.where)) return "join"
    if (!isWrite(operation)) return "read"
    return this.server.verdicts.get(operation.table)?.hasTriggers ? "triggering" : "change"
  }

  /** Whether the settings are as they were last asked for, and right for this operation too. */
  private serves(operation: TableOperation, use: Use): boolean {
    const { request } = this
    if (request?.table !== operation.table || use === "join" || use === "triggering") return false
    if (use === "insert" && !mayGain(operation)) return request.servesAll
    return use === request.use || (request.servesAll && use !== "insert" && request.use !== "insert")
  }

  private wants(operation: TableOperation, use: Use): boolean {
    if (this.isOverridden || !this.server.steersPlans || !mayGain(operation)) return false
    const pauses = this.server.verdicts.get(operation.table)?.pauses
    if (!pauses?.[use]) return true
    pauses[use]--
    return false
  }

  /** The statement that has to go first, if any, and the text that follows it. */
  private steer(operation: TableOperation, text: string): readonly [Switch | undefined, string] {
    const use = this.useOf(operation)
    if (this.serves(operation, use)) return [undefined, text + mark]
    const steered = !this.wants(operation, use) ? undefined : use === "triggering" ? restoring(text) : text
    this.mayHaveDeferred ||= isWrite(operation) && (steered === undefined || use === "triggering")
    return steered === undefined ? [this.switchOff(), text] : [this.switchOn(operation, use), steered + mark]
  }

  private switchOn(operation: TableOperation, use: Use): Switch {
    const { table } = operation
    const request: Request = { table, use, servesAll: false }
    this.request = request
    this.mayBeOn = this.wasEverOn = true
    const receive: Switch["receive"] = ([row]) => {
      const [isOn, hasTriggers] = [row?.[0] === true, row?.[1] === true]
      const { verdicts } = this.server
      const pauses = verdicts.get(table)?.pauses ?? {}
      verdicts.set(table, { hasTriggers, pauses })
      request.servesAll = isOn && !hasTriggers && use !== "triggering"
      if (isOn) return
      pauses[use] = pause
      this.mayHaveDeferred ||= isWrite(operation)
      if (this.request === request) [this.request, this.mayBeOn] = [undefined, false]
    }
    const others = use === "join" && "where" in operation ? subqueriesIn(operation.where) : []
    const params =
      others.length > 0 ? [nameOf(table), toArray(others.map(({ table }) => nameOf(table)))] : [nameOf(table)]
    return { text: switchFor[use], params, receive }
  }

  private switchOff(): Switch | undefined {
    if (!this.mayBeOn) return undefined
    this.request = undefined
    this.mayBeOn = false
    return { text: restore, params: [], receive: () => {} }
  }

  /** On a pipeline the two share a round trip. */
  private behind<A, E>(first: Switch | undefined, next: () => Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> {
    if (first === undefined) return next()
    const { params, receive, text } = first
    if (this.pipeline === undefined)
      return Effect.flatMap(Effect.map(this.reserved.executeValues(text, params), receive), next)
    const follower: Follower = { earlierError: undefined }
    this.submit(first, follower)
    return Effect.mapError(next(), (error) => follower.earlierError ?? error)
  }

  private submit({ params, receive, text }: Switch, next: Follower): void {
    this.pipeline?.submit(text, params, {
      receive: ({ error, rows }) => {
        next.earlierError = error
        if (error === undefined) receive(rows)
      }
    })
  }
}
