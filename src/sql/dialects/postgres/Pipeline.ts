import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import type { Started } from "../../../backend/shortcuts.ts"
import { type Line, lineTag, type Listener } from "../../Line.ts"
import { type Driver, type Output, type Plan, type Reply, withdraw } from "./driver.ts"
import { Flight } from "./Flight.ts"
import { Job } from "./Job.ts"
import { Planner } from "./Planner.ts"
import type { Receipt } from "./receipt.ts"

type Transform = Parameters<Connection["execute"]>[2]
type Params = ReadonlyArray<unknown>

const unheard: Listener = { onRow: () => {}, onEnd: () => {} }

/**
 * One transaction's statements on one connection. BEGIN goes with the first, and those made in the same turn of the
 * event loop go together. None waits for a timer.
 */
export class Pipeline implements Line {
  readonly [lineTag] = true
  /** Whether BEGIN has been sent. A transaction without statements sends nothing at all. */
  started = false
  private readonly driver: Driver
  private readonly planner: Planner
  private readonly begin: string | undefined
  private readonly receipt: Receipt | undefined
  private ending = false
  private queue: Array<Job> = []
  private flight: Flight | undefined
  /** The write that fetches the transaction's id, and so needs no probe behind it. */
  private rider: Job | undefined
  /** Something will send the queue: a microtask, or the end of a flight. */
  private due = false

  /** Without `begin` it is for one read outside any transaction. */
  constructor(driver: Driver, begin?: string, receipt?: Receipt) {
    this.driver = driver
    this.planner = Planner.of(driver)
    this.begin = begin
    this.receipt = receipt
  }

  start(text: string, params: Params, listener: Listener, returnsRow = false): Started {
    const rider = returnsRow && this.rider === undefined ? this.receipt?.rider(text, listener) : undefined
    const job = this.enqueue(this.planner.own(rider?.[0] ?? text, params), rider?.[1] ?? listener)
    if (rider !== undefined) this.rider = job
    return { cancel: () => this.cancel(job) }
  }

  send(text: string, params: Params, output: Output, prepare: boolean): Effect.Effect<Reply, SqlError> {
    return Effect.callback((resume) => {
      let plan: Plan
      // Encoded at once, so that it overlaps with the server's work on the statements before it.
      try {
        plan = this.planner.raw(text, params, output, prepare)
      } catch (cause) {
        const reason = new UnknownError({ cause, message: "A parameter could not be encoded" })
        return resume(Effect.fail(new SqlError({ reason })))
      }
      const onEnd: Listener["onEnd"] = (error) => resume(error ? Effect.fail(error) : Effect.succeed(job.reply!))
      const job = this.enqueue(plan, { onRow: unheard.onRow, onEnd }, output)
      return Effect.suspend(() => this.cancel(job))
    })
  }

  /** It cannot be cancelled. `done` is told what the server did, which for a failed transaction is always ROLLBACK. */
  end(text: "COMMIT" | "ROLLBACK", done: (error: SqlError | undefined, did: string) => void): void {
    this.ending = true
    const job = this.enqueue(this.planner.command(text), {
      onRow: unheard.onRow,
      onEnd: (error) => done(error, job.tag)
    })
  }

  private enqueue(plan: Plan, listener: Listener, output?: Output): Job {
    const job = new Job(this.driver, plan, listener, output)
    this.queue.push(job)
    if (!this.due) {
      this.due = true
      void Promise.resolve().then(() => this.flush())
    }
    return job
  }

  private cancel(job: Job): Effect.Effect<void> {
    const index = this.queue.indexOf(job)
    if (index < 0) return this.flight?.cancel() ?? Effect.void
    withdraw(this.driver, this.queue.splice(index, 1)[0]!.plan)
    return Effect.void
  }

  private flush(): void {
    const { driver, planner, queue: jobs, receipt } = this
    if (jobs.length === 0) return void (this.due = false)
    const text = this.ending || jobs.includes(this.rider!) ? undefined : receipt?.probe()
    const probe = text === undefined ? undefined : new Job(driver, planner.own(text, []), receipt!)
    const begin =
      this.started || this.begin === undefined ? undefined : new Job(driver, planner.command(this.begin), unheard)
    const all = begin === undefined ? jobs : [begin, ...jobs]
    this.queue = []
    this.started = true
    this.flight = new Flight(driver, probe === undefined ? all : [...all, probe], this.ending, () =>
      this.land(jobs, begin, probe)
    )
    this.flight.start()
  }

  private land(jobs: ReadonlyArray<Job>, begin: Job | undefined, probe: Job | undefined): void {
    this.flight = undefined
    // If only the probe fails, the last statement answers for it, because the transaction is spoiled all the same.
    if (probe?.error) jobs.at(-1)!.error ??= probe.error
    // If BEGIN fails, that is what its companions are told, and the next statement brings a new one.
    if (begin?.error) {
      this.started = false
      for (const job of jobs) job.error = begin.error
    }
    // Callers go on as they are told, so whatever they do next is in the queue by the end.
    for (const job of jobs) job.finish()
    this.flush()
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
