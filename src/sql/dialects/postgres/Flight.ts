import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import { ConnectionError, SqlError, UnknownError } from "effect/sql/SqlError"
import {
  type Consumer,
  type Driver,
  machineClass,
  type Machine,
  type Message,
  type Output,
  type Plan,
  type Reply
} from "./driver.ts"

/** A statement, and who waits for it. */
export interface Job {
  readonly plan: Plan
  readonly output: Output
  readonly done: (exit: Exit.Exit<Reply, SqlError>) => void
}

const ready = { _tag: "ReadyForQuery", status: "T" }

const skipped = (): SqlError => {
  const message = "An earlier statement of the transaction failed"
  return new SqlError({
    reason: new UnknownError({ message, cause: Object.assign(new Error(message), { code: "25P02" }) })
  })
}

export const discard = (driver: Driver, message: string): void =>
  driver.fatal(new SqlError({ reason: new ConnectionError({ message, cause: new Error(message) }) }))

/**
 * Statements that share one round trip, each prepared and answered by itself. Only the last is followed by a Sync, so
 * the server skips all that come after a failure: nothing runs outside the transaction if BEGIN fails.
 */
export class Flight implements Consumer {
  private readonly driver: Driver
  private readonly jobs: ReadonlyArray<Job>
  private readonly onLanded: () => void
  private readonly exits: Array<Exit.Exit<Reply, SqlError>> = []
  private readonly machines: Array<Machine> = []
  private head = 0
  private landed = false
  private waiting: Latch.Latch | undefined
  private cancelling: Fiber.Fiber<void> | undefined

  constructor(driver: Driver, jobs: ReadonlyArray<Job>, onLanded: () => void) {
    this.driver = driver
    this.jobs = jobs
    this.onLanded = onLanded
  }

  start(): void {
    const { driver, exits, jobs } = this
    if (driver.deadWith !== undefined) {
      for (const _ of jobs) exits.push(Exit.fail(driver.deadWith))
      return this.land()
    }
    const Machine = machineClass(driver)
    for (const { output, plan } of jobs)
      this.machines.push(new Machine(driver, plan, output, (exit) => exits.push(exit)))
    this.listen()
    const frames = jobs.map(({ plan }, at) => (at === jobs.length - 1 ? plan.frame : plan.frame.subarray(0, -5)))
    driver.session.socket.write(frames.length === 1 ? frames[0]! : Buffer.concat(frames))
  }

  onMessage(message: Message): void {
    const machine = this.machines[this.head]
    machine?.onMessage(message)
    if (message._tag === "ReadyForQuery") {
      this.head++
      if (this.head < this.machines.length) this.onFatal(skipped())
      else this.land()
    } else if (message._tag === "CommandComplete" || message._tag === "EmptyQueryResponse") {
      machine!.onMessage(ready)
      this.head++
      this.listen()
    }
  }

  onDecodeFailure(error: SqlError): void {
    this.machines[this.head]?.onDecodeFailure(error)
  }

  onFatal(error: SqlError): void {
    for (const machine of this.machines.slice(this.head)) machine.onFatal(error)
    this.land()
  }

  /** Ends once the server is done with these statements and no cancel request can still reach a later one. */
  cancel(): Effect.Effect<void> {
    if (this.landed && this.cancelling === undefined) return Effect.void
    // A fiber of its own runs on the real clock, and is shared by all who ask.
    this.cancelling ??= Effect.runFork(this.insist((this.waiting = Latch.makeUnsafe())))
    return Fiber.join(this.cancelling)
  }

  /** A request is lost if it finds the server between two statements, so it is repeated. */
  private insist(landed: Latch.Latch): Effect.Effect<void> {
    const requests = Effect.gen({ self: this }, function* () {
      yield* Effect.timeoutOption(landed.await, "10 millis")
      while (!this.landed) yield* Effect.andThen(this.driver.cancel, Effect.timeoutOption(landed.await, "500 millis"))
    })
    // Detached, because a request to a silent server takes long to give up.
    return Effect.flatMap(Effect.forkDetach(requests), (fiber) =>
      Effect.timeoutOrElse(Fiber.join(fiber), {
        duration: "3 seconds",
        orElse: () => Effect.sync(() => discard(this.driver, "The server did not answer a request to cancel"))
      })
    )
  }

  private listen(): void {
    this.driver.consumer = this
    this.driver.session.parser.readField = this.machines[this.head]?.readField
  }

  private land(): void {
    if (this.landed) return
    this.landed = true
    this.driver.consumer = undefined
    this.onLanded()
    this.jobs.forEach((job, index) => job.done(this.exits[index]!))
    this.waiting?.openUnsafe()
  }
}
