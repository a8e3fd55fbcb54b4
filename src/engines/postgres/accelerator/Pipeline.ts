import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import type { Pipeline, TaggedAnswer } from "../acceleration.ts"
import type { CommitProof, IdQuery } from "../commitProof.ts"
import { fieldsOf } from "../diagnose.ts"
import { Batch } from "./Batch.ts"
import { disconnect, type Driver, type Output, type Plan, type Reply, warningsOf, withdraw } from "./driver.ts"
import { Encoder } from "./Encoder.ts"
import { PendingStatement } from "./PendingStatement.ts"

type Transform = Parameters<Connection["execute"]>[2]
type Params = ReadonlyArray<unknown>
type Rows = Effect.Effect<ReadonlyArray<object>, SqlError>

const answerOf = ({ error, reply, tag }: PendingStatement): TaggedAnswer => ({
  error,
  rows: reply.values,
  command: tag,
  count: Number(tag.slice(tag.lastIndexOf(" ") + 1))
})

/** How often a request to cancel is repeated, and how many times before the connection is closed instead. */
const repeatMillis = 100
const maxRepeats = 30

/** The connections whose server the proof has asked about. */
const identified = new WeakSet<Driver>()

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

  readonly close = (): void => disconnect(this.driver, "The connection was closed because its state is unknown")

  end(text: "COMMIT" | "ROLLBACK"): Effect.Effect<unknown, SqlError> {
    this.ending = true
    return this.send(
      () => this.encoder.command(text),
      "values",
      ({ tag }) => ({ command: tag })
    )
  }

  readonly commitAfter: Pipeline["commitAfter"] = (statements) =>
    Effect.suspend(() => {
      const { driver, encoder } = this
      const pending: Array<PendingStatement> = []
      const encode = (): Plan => {
        try {
          for (const { params, text } of statements)
            pending.push(new PendingStatement(driver, encoder.forValues(text, params)))
        } catch (cause) {
          for (const { plan } of pending) withdraw(driver, plan)
          throw cause
        }
        this.queue.push(...pending)
        this.ending = true
        return encoder.command("COMMIT")
      }
      return this.send(encode, "values", (commit) => [...pending, commit].map(answerOf), true)
    })

  readonly cancelBatch = (): Effect.Effect<void> =>
    // What has been queued is sent in a microtask.
    Effect.flatMap(
      Effect.promise(async () => {}),
      () => (this.batch ? this.cancelUntilAnswered(this.batch) : Effect.void)
    )

  execute(text: string, params: Params, transform: Transform, prepare = true): Rows {
    return this.byDriver(text, params, "rows", prepare, ({ results }) =>
      transform ? transform(results[0]!.rows) : results[0]!.rows
    )
  }

  executeUnprepared(text: string, params: Params, transform: Transform): Rows {
    return this.execute(text, params, transform, false)
  }

  executeRaw(text: string, params: Params): Effect.Effect<unknown, SqlError> {
    return this.byDriver(text, params, "rows", true, ({ results }) => results[0])
  }

  executeValues(text: string, params: Params): Effect.Effect<Reply["values"], SqlError> {
    return this.send(
      () => this.encoder.forValues(text, params),
      "values",
      ({ reply }) => reply.values
    )
  }

  executeValuesUnprepared(text: string, params: Params): Effect.Effect<Reply["values"], SqlError> {
    return this.byDriver(text, params, "values", false, ({ values }) => values)
  }

  executeStream(text: string, params: Params, transform: Transform): Stream.Stream<object, SqlError> {
    return Stream.fromArrayEffect(this.executeUnprepared(text, params, transform))
  }

  readonly queryTextValues: Pipeline["queryTextValues"] = (text, params = []) =>
    this.byDriver(text, params, "text", true, ({ results, values }) => ({ ...results[0], values }))

  private byDriver<A>(
    text: string,
    params: Params,
    output: Output,
    prepare: boolean,
    read: (reply: Reply) => A
  ): Effect.Effect<A, SqlError> {
    const encode = (): Plan => this.encoder.byDriver(text, params, output, prepare)
    return Effect.map(
      this.send(encode, output, ({ reply }) => reply),
      read
    )
  }

  /** Encodes at once, so that it overlaps with the server's work on the statements before it. */
  private send<A>(
    encode: () => Plan,
    output: Output,
    read: (statement: PendingStatement) => A,
    readsErrors = false
  ): Effect.Effect<A, SqlError> {
    return Effect.callback((resume) => {
      try {
        const statement: PendingStatement = new PendingStatement(this.driver, encode(), output, (error) =>
          resume(error && !readsErrors ? Effect.fail(error) : Effect.succeed(read(statement)))
        )
        this.queue.push(statement)
        if (!this.due) void Promise.resolve().then(() => this.flush())
        this.due = true
        return Effect.suspend(() => this.cancel(statement))
      } catch (cause) {
        const reason = new UnknownError({ cause, message: "A parameter could not be encoded" })
        return void Promise.resolve().then(() => resume(Effect.fail(new SqlError({ reason }))))
      }
    })
  }

  private cancel(statement: PendingStatement): Effect.Effect<void> {
    const index = this.queue.lastIndexOf(statement)
    if (index < 0) return this.batch?.cancel() ?? Effect.void
    withdraw(this.driver, this.queue.splice(index, 1)[0]!.plan)
    return Effect.void
  }

  /** The server ignores a request that arrives before the batch or between its statements, and would go on to COMMIT. */
  private cancelUntilAnswered(batch: Batch): Effect.Effect<void> {
    let repeats = 0
    const timer = setInterval(() => {
      if (++repeats > maxRepeats) this.close()
      else Effect.runFork(this.driver.cancel)
    }, repeatMillis)
    const finish = Effect.sync(() => {
      clearInterval(timer)
      // A request that is still on its way could hit the next transaction.
      if (repeats > 0) this.close()
    })
    return Effect.ensuring(batch.cancel(), finish)
  }

  private flush(): void {
    const { driver, encoder, queue } = this
    if (queue.length === 0) return void (this.due = false)
    const idQuery = this.ending ? undefined : this.proof?.nextQuery(!identified.has(driver))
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
      for (const statement of queue) statement.onDone?.(statement.error)
      this.flush()
    })
    this.batch.start()
  }

  /** Only the statement that was running hears of it. The rest would take the closed connection for an outage. */
  private shareExpiry(statements: ReadonlyArray<PendingStatement>): void {
    this.expiry ??= statements.find(({ error }) => error && fieldsOf(error).code === "25P04")?.error
    if (this.expiry !== undefined) for (const statement of statements) statement.error &&= this.expiry
  }

  /** If only the id query fails, the statement before it answers for that: the transaction is spoiled all the same. */
  private answer(idQuery: IdQuery, { error, reply }: PendingStatement, before: PendingStatement): void {
    if (error !== undefined) return void (before.error ??= error)
    idQuery.receive(reply.values[0]!)
    identified.add(this.driver)
  }
}
