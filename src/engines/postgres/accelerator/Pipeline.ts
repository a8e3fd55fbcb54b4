import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Connection } from "effect/sql/SqlConnection"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import type { Wait } from "../../../backend/CommitWithWrites.ts"
import { clearTimer, setRealInterval } from "../../../backend/realTime.ts"
import type { Pipeline, Receiver, Reply, Statement } from "../acceleration.ts"
import type { CommitProof, IdQuery } from "../commitProof.ts"
import { fieldsOf } from "../diagnose.ts"
import { Batch, skipped } from "./Batch.ts"
import { disconnect, type Driver, type Output, type Plan, warningsOf, withdraw } from "./driver.ts"
import { Encoder } from "./Encoder.ts"
import { PendingStatement } from "./PendingStatement.ts"

type Transform = Parameters<Connection["execute"]>[2]
type Params = ReadonlyArray<unknown>
type Rows = Effect.Effect<ReadonlyArray<object>, SqlError>

const unencodable = (cause: unknown): SqlError =>
  new SqlError({ reason: new UnknownError({ cause, message: "A parameter could not be encoded" }) })

const withdrawn: Reply = { error: undefined, rows: [], command: "", count: 0 }

/** How often a request to cancel is repeated, and how many times before the connection is closed instead. */
const repeatMillis = 100
const maxRepeats = 30

/** A class, because V8 puts a function that is written straight into a property in its old generation. */
class Resumer implements Receiver {
  private readonly resume: (outcome: Effect.Effect<PendingStatement, SqlError>) => void

  constructor(resume: Resumer["resume"]) {
    this.resume = resume
  }

  receive(statement: PendingStatement): void {
    this.resume(statement.error ? Effect.fail(statement.error) : Effect.succeed(statement))
  }
}

const settled = Promise.resolve()

/**
 * One transaction's statements on one connection. BEGIN goes with the first, and those made in the same turn of the
 * event loop go together. None waits for a timer.
 */
export class DriverPipeline implements Pipeline {
  started = false
  private readonly driver: Driver
  private readonly encoder: Encoder
  private readonly begin: string
  private readonly proof: CommitProof | undefined
  private readonly warnings: number
  private ending = false
  private queue: Array<PendingStatement> = []
  private batch: Batch | undefined
  /** Something will send the queue: a microtask, or the end of a batch. */
  private due = false
  /** The error with which the server ended the session for its `transaction_timeout`. */
  private expiry: SqlError | undefined

  constructor(driver: Driver, begin: string, proof: CommitProof | undefined) {
    this.driver = driver
    this.encoder = Encoder.of(driver)
    this.begin = begin
    this.proof = proof
    this.warnings = warningsOf(driver).count
  }

  get wasWarned(): boolean {
    return warningsOf(this.driver).count > this.warnings
  }

  get closedBy(): SqlError | undefined {
    return this.driver.deadWith
  }

  close(): void {
    disconnect(this.driver, "The connection was closed because its state is unknown")
  }

  submit(text: string, params: Params, receiver: Receiver): void {
    try {
      this.enqueue(new PendingStatement(this.driver, this.encoder.forValues(text, params), "values", receiver))
    } catch (cause) {
      queueMicrotask(() => receiver.receive({ ...withdrawn, error: unencodable(cause) }))
    }
  }

  cancel(receiver: Receiver): void {
    if (this.takeBack(receiver)) receiver.receive(withdrawn)
    else this.batch?.requestCancel()
  }

  end(text: "COMMIT" | "ROLLBACK"): Effect.Effect<Reply, SqlError> {
    this.ending = true
    if (text === "ROLLBACK") this.skipQueued()
    return this.send(() => this.encoder.command(text), "values")
  }

  commitWithWrites(statements: ReadonlyArray<Statement>, wait: Wait): Effect.Effect<ReadonlyArray<Reply>, SqlError> {
    return Effect.suspend(() => {
      const { driver, encoder } = this
      const pending: Array<PendingStatement> = []
      try {
        for (const { params, text } of statements)
          pending.push(new PendingStatement(driver, encoder.forValues(text, params)))
      } catch (cause) {
        for (const { plan } of pending) withdraw(driver, plan)
        return Effect.fail(unencodable(cause))
      }
      const answered = Latch.makeUnsafe()
      const receive = (): void => {
        answered.openUnsafe()
      }
      pending.push(new PendingStatement(driver, encoder.command("COMMIT"), "values", { receive }))
      this.ending = true
      for (const statement of pending) this.enqueue(statement)
      // What has been queued is sent in a microtask.
      const sent = Effect.promise(async () => {})
      const cancel = Effect.flatMap(sent, () => (this.batch ? this.cancelUntilAnswered(this.batch) : Effect.void))
      return Effect.as(wait(answered.await, cancel), pending)
    })
  }

  execute(text: string, params: Params, transform: Transform, prepare = true): Rows {
    return this.byDriver(text, params, "rows", prepare, ({ results }) =>
      transform ? transform(results[0]!.rows) : results[0]!.rows
    )
  }

  executeUnprepared(text: string, params: Params, transform: Transform): Rows {
    if (text.startsWith("ROLLBACK")) this.skipQueued()
    return this.execute(text, params, transform, false)
  }

  executeRaw(text: string, params: Params): Effect.Effect<unknown, SqlError> {
    return this.byDriver(text, params, "rows", true, ({ results }) => results[0])
  }

  executeValues(text: string, params: Params): Effect.Effect<Reply["rows"], SqlError> {
    return Effect.map(
      this.send(() => this.encoder.forValues(text, params), "values"),
      ({ rows }) => rows
    )
  }

  executeValuesUnprepared(text: string, params: Params): Effect.Effect<Reply["rows"], SqlError> {
    return this.byDriver(text, params, "values", false, ({ rows }) => rows)
  }

  executeStream(text: string, params: Params, transform: Transform): Stream.Stream<object, SqlError> {
    return Stream.fromArrayEffect(this.executeUnprepared(text, params, transform))
  }

  queryTextValues(text: string, params: Params = []): Effect.Effect<unknown, SqlError> {
    return this.byDriver(text, params, "text", true, ({ results, rows }) => ({ ...results[0], values: rows }))
  }

  private byDriver<A>(
    text: string,
    params: Params,
    output: Output,
    prepare: boolean,
    read: (statement: PendingStatement) => A
  ): Effect.Effect<A, SqlError> {
    return Effect.map(
      this.send(() => this.encoder.byDriver(text, params, output, prepare), output),
      read
    )
  }

  /** `submit`, as an effect. */
  private send(encode: () => Plan, output: Output): Effect.Effect<PendingStatement, SqlError> {
    return Effect.callback((resume) => {
      try {
        const receiver = new Resumer(resume)
        this.enqueue(new PendingStatement(this.driver, encode(), output, receiver))
        return Effect.suspend(() => (this.takeBack(receiver) ? Effect.void : (this.batch?.cancel() ?? Effect.void)))
      } catch (cause) {
        return queueMicrotask(() => resume(Effect.fail(unencodable(cause))))
      }
    })
  }

  /** A statement is encoded before this, so that its encoding overlaps with the server's work on those before it. */
  private enqueue(statement: PendingStatement): void {
    this.queue.push(statement)
    if (!this.due) void settled.then(() => this.flush())
    this.due = true
  }

  private takeBack(receiver: Receiver): boolean {
    const index = this.queue.findLastIndex((statement) => statement.receiver === receiver)
    for (const { plan } of index < 0 ? [] : this.queue.splice(index, 1)) withdraw(this.driver, plan)
    return index >= 0
  }

  /**
   * What is still queued before a rollback only went along with the work that is undone. In a transaction that has
   * failed it would fail too, and the server would then skip the rollback.
   */
  private skipQueued(): void {
    for (const { plan, receiver } of this.queue.splice(0)) {
      withdraw(this.driver, plan)
      receiver?.receive({ ...withdrawn, error: skipped() })
    }
  }

  /** The server ignores a request that arrives before the batch or between its statements, and would go on to COMMIT. */
  private cancelUntilAnswered(batch: Batch): Effect.Effect<void> {
    let repeats = 0
    const timer = setRealInterval(() => {
      if (++repeats > maxRepeats) this.close()
      else Effect.runFork(this.driver.cancel)
    }, repeatMillis)
    const finish = Effect.sync(() => {
      clearTimer(timer)
      // A request that is still on its way could hit the next transaction.
      if (repeats > 0) this.close()
    })
    return Effect.ensuring(batch.cancel(), finish)
  }

  private flush(): void {
    const { driver, encoder, queue } = this
    this.due = queue.length > 0
    if (!this.due) return
    const idQuery = this.ending ? undefined : this.proof?.nextQuery(!encoder.isIdentified)
    const last = idQuery && new PendingStatement(driver, encoder.forValues(idQuery.text, []))
    const first = this.started ? undefined : new PendingStatement(driver, encoder.command(this.begin))
    const all = first || last ? [first, ...queue, last].filter((statement) => statement !== undefined) : queue
    this.queue = []
    this.started = true
    this.batch = new Batch(driver, all, () => {
      this.batch = undefined
      if (last !== undefined) this.answer(idQuery!, last, queue.at(-1)!)
      // If BEGIN fails, that is what its companions are told, and the next statement brings a new one.
      if (first?.error) {
        this.started = false
        for (const statement of queue) statement.error = first.error
      }
      if (driver.deadWith !== undefined) this.shareExpiry(queue)
      // Callers go on as they are told, so whatever they do next is in the queue by the end.
      for (const statement of queue) statement.receiver?.receive(statement)
      this.flush()
    })
    this.batch.start()
  }

  /** Only the statement that was running hears of it. The rest would take the closed connection for an outage. */
  private shareExpiry(statements: ReadonlyArray<PendingStatement>): void {
    this.expiry ??= statements.find(({ error }) => error && fieldsOf(error).code === "25P04")?.error
    if (this.expiry !== undefined) for (const statement of statements) statement.error &&= this.expiry
  }

  /** If only the id query fails, the statement before it answers for that: the transaction is aborted all the same. */
  private answer(idQuery: IdQuery, { error, rows }: PendingStatement, before: PendingStatement): void {
    before.error ??= error
    if (error !== undefined) return
    idQuery.receive(rows[0]!)
    this.encoder.isIdentified = true
  }
}
