import * as Cause from "effect/Cause"
import type { SqlError } from "effect/sql/SqlError"
import type { Receiver, Reply } from "../acceleration.ts"
import {
  type Driver,
  type Machine,
  machineClass,
  type Message,
  type Output,
  type Plan,
  type Reply as Replied,
  withdraw
} from "./driver.ts"

const noResults: Replied["results"] = []

const succeeded: Message = { _tag: "ReadyForQuery", status: "T" }
/** With this status the driver forgets a prepared statement that has gone stale. */
const failed: Message = { _tag: "ReadyForQuery", status: "E" }

/**
 * One statement, and the reading of its reply. The driver's own reader is brought in only if it has something to do:
 * for a frame that the driver encoded, and for an error.
 */
export class PendingStatement implements Reply {
  readonly plan: Plan
  readonly receiver: Receiver | undefined
  error: SqlError | undefined
  /** What the driver's reader made of it. Without that, there are only `rows`. */
  results: Replied["results"] = noResults
  rows: Replied["values"] = []
  command = ""
  private readonly driver: Driver
  private readonly output: Output
  private machine: Machine | undefined

  constructor(driver: Driver, plan: Plan, output: Output = "values", receiver?: Receiver) {
    this.driver = driver
    this.plan = plan
    this.output = output
    this.receiver = receiver
  }

  get count(): number {
    return Number(this.command.slice(this.command.lastIndexOf(" ") + 1))
  }

  /** True once the statement has run to its end. */
  onMessage(message: Message): boolean {
    const type = message._tag
    const ended = type === "CommandComplete" || type === "EmptyQueryResponse"
    if (ended) this.command = message.commandTag ?? ""
    if (typeof this.plan.frame === "string") {
      if (type === "DataRow") (this.rows as Array<unknown>).push(message.values)
      if (ended || type === "DataRow" || type === "BindComplete" || type === "ParseComplete") return ended
    }
    this.drivers().onMessage(type === "ReadyForQuery" && this.plan.prepared ? failed : message)
    if (ended) this.drivers().onMessage(succeeded)
    return ended
  }

  onDecodeFailure(error: SqlError): void {
    if (typeof this.plan.frame !== "string") return this.drivers().onDecodeFailure(error)
    this.error ??= error
    this.driver.session.parser.readField = undefined
  }

  onFatal(error: SqlError): void {
    if (this.machine === undefined) withdraw(this.driver, this.plan)
    this.drivers().onFatal(error)
  }

  private drivers(): Machine {
    return (this.machine ??= new (machineClass(this.driver))(this.driver, this.plan, this.output, (exit) => {
      if (exit._tag === "Failure") this.error ??= Cause.squash(exit.cause) as SqlError
      else [this.results, this.rows] = [exit.value.results, exit.value.values]
    }))
  }
}
