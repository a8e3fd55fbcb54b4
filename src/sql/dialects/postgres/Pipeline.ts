import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Connection } from "effect/sql/SqlConnection"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import { type Driver, type Output, type Reply, withdraw } from "./driver.ts"
import { Flight, type Job } from "./Flight.ts"
import type { Receipt } from "./receipt.ts"

type Transform = Parameters<Connection["execute"]>[2]
type Params = ReadonlyArray<unknown>

/**
 * One transaction's statements on one connection. BEGIN goes with the first, and those made in the same turn of the
 * event loop go together. None waits for a timer.
 */
export class Pipeline implements Connection {
  /** Whether BEGIN has been sent. A transaction without statements sends nothing at all. */
  started = false
  private readonly driver: Driver
  private readonly begin: string
  private readonly receipt: Receipt
  private ending = false
  private queue: Array<Job> = []
  private flight: Flight | undefined
  private scheduled = false

  constructor(driver: Driver, begin: string, receipt: Receipt) {
    this.receipt = receipt
    this.driver = driver
    this.begin = begin
  }

  send(text: string, params: Params, output: Output, prepare: boolean): Effect.Effect<Reply, SqlError> {
    return Effect.callback((done) => {
      let job: Job
      // Encoded at once, so that it overlaps with the server's work on the statements before it.
      try {
        job = this.job(text, params, output, prepare, done)
      } catch (cause) {
        return done(
          Effect.fail(
            new SqlError({ reason: new UnknownError({ cause, message: "A parameter could not be encoded" }) })
          )
        )
      }
      this.queue.push(job)
      this.schedule()
      return Effect.suspend(() => {
        const index = this.queue.indexOf(job)
        if (index < 0) return this.flight?.cancel() ?? Effect.void
        withdraw(this.queue.splice(index, 1)[0]!.plan)
        return Effect.void
      })
    })
  }

  end(text: "COMMIT" | "ROLLBACK"): Effect.Effect<Reply, SqlError> {
    this.ending = true
    return this.send(text, [], "values", false)
  }

  private job(text: string, params: Params, output: Output, prepare: boolean, done: Job["done"]): Job {
    return {
      plan: this.driver.encodeQuery(text, params, prepare ? this.driver.prepared : undefined, output),
      output,
      done
    }
  }

  private schedule(): void {
    if (this.scheduled || this.flight !== undefined || this.queue.length === 0) return
    this.scheduled = true
    void Promise.resolve().then(this.flush)
  }

  private readonly flush = (): void => {
    this.scheduled = false
    if (this.queue.length === 0) return
    const probed = this.ending ? this.queue : this.beforeProbe(this.queue)
    const jobs = this.started ? probed : this.afterBegin(probed)
    this.queue = []
    this.started = true
    this.flight = new Flight(this.driver, jobs, () => {
      this.flight = undefined
      this.schedule()
    })
    this.flight.start()
  }

  /** If only the probe fails, the last statement answers for it, because the transaction is spoiled all the same. */
  private beforeProbe(jobs: ReadonlyArray<Job>): ReadonlyArray<Job> {
    const text = this.receipt.probe()
    if (text === undefined) return jobs
    const last = jobs.at(-1)!
    let own: Exit.Exit<Reply, SqlError>
    const done: Job["done"] = (exit) => {
      if (Exit.isSuccess(exit)) this.receipt.record(exit.value)
      last.done(Exit.isSuccess(own) && Exit.isFailure(exit) ? exit : own)
    }
    return [...jobs.slice(0, -1), { ...last, done: (exit) => (own = exit) }, this.job(text, [], "values", true, done)]
  }

  /** If BEGIN fails, that is what its companions are told, and the next statement brings a new one. */
  private afterBegin(jobs: ReadonlyArray<Job>): ReadonlyArray<Job> {
    let failure: Exit.Exit<Reply, SqlError> | undefined
    const done: Job["done"] = (exit) => {
      if (Exit.isSuccess(exit)) return
      failure = exit
      this.started = false
    }
    const companions = jobs.map((job): Job => ({ ...job, done: (exit) => job.done(failure ?? exit) }))
    // Not prepared: it is encoded after its companions, so a prepared one could close a statement that they use.
    return [this.job(this.begin, [], "values", false, done), ...companions]
  }

  private rows(
    text: string,
    params: Params,
    transform: Transform,
    prepare: boolean
  ): Effect.Effect<ReadonlyArray<object>, SqlError> {
    return Effect.map(this.send(text, params, "rows", prepare), ({ results }) =>
      transform ? transform(results[0]!.rows) : results[0]!.rows
    )
  }

  execute(text: string, params: Params, transform: Transform): Effect.Effect<ReadonlyArray<object>, SqlError> {
    return this.rows(text, params, transform, true)
  }

  executeUnprepared(
    text: string,
    params: Params,
    transform: Transform
  ): Effect.Effect<ReadonlyArray<object>, SqlError> {
    return this.rows(text, params, transform, false)
  }

  executeRaw(text: string, params: Params): Effect.Effect<unknown, SqlError> {
    return Effect.map(this.send(text, params, "rows", true), (reply) => reply.results[0])
  }

  executeValues(text: string, params: Params): Effect.Effect<Reply["values"], SqlError> {
    return Effect.map(this.send(text, params, "values", true), (reply) => reply.values)
  }

  executeValuesUnprepared(text: string, params: Params): Effect.Effect<Reply["values"], SqlError> {
    return Effect.map(this.send(text, params, "values", false), (reply) => reply.values)
  }

  executeStream(text: string, params: Params, transform: Transform): Stream.Stream<object, SqlError> {
    return Stream.fromArrayEffect(this.executeUnprepared(text, params, transform))
  }
}
