import * as Cause from "effect/Cause"
import type { SqlError } from "effect/sql/SqlError"
import {
  type Driver,
  type Machine,
  machineClass,
  type Message,
  type Output,
  type Plan,
  type Reply,
  withdraw
} from "./driver.ts"

const succeeded: Message = { _tag: "ReadyForQuery", status: "T" }
/** With this status the driver forgets a prepared statement that has gone stale. */
const failed: Message = { _tag: "ReadyForQuery", status: "E" }

/**
 * One statement, and the reading of its reply. The driver's own reader is brought in only if it has something to do:
 * for a frame that the driver encoded, and for an error.
 */
export class PendingStatement {
  readonly plan: Plan
  error: SqlError | undefined
  reply: Reply = { results: [], values: [] }
  /** Such as `UPDATE 3`. */
  tag = ""
  /**
   * Called once its whole batch has been answered. It comes through the constructor because V8 puts a function that is
   * written straight into a property in the old generation, where it would keep its whole transaction alive.
   */
  readonly onDone: ((error: SqlError | undefined) => void) | undefined
  private readonly driver: Driver
  private readonly output: Output
  private machine: Machine | undefined

  constructor(driver: Driver, plan: Plan, output: Output = "values", onDone?: PendingStatement["onDone"]) {
    this.driver = driver
    this.plan = plan
    this.output = output
    this.onDone = onDone
  }

  /** True once the statement has run to its end. */
  onMessage(message: Message): boolean {
    const type = message._tag
    const ended = type === "CommandComplete" || type === "EmptyQueryResponse"
    if (ended) this.tag = message.commandTag ?? ""
    if (typeof this.plan.frame === "string") {
      if (type === "DataRow") (this.reply.values as Array<unknown>).push(message.values)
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
      if (exit._tag === "Success") this.reply = exit.value
      else this.error ??= Cause.squash(exit.cause) as SqlError
    }))
  }
}
