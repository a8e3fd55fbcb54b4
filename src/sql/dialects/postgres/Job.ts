import * as Cause from "effect/Cause"
import type { SqlError } from "effect/sql/SqlError"
import type { Listener } from "../../Line.ts"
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

/** The number at the end of a command's tag. */
const countIn = (tag: string): number => {
  let count = 0
  for (let at = 0; at < tag.length; at++) {
    const digit = tag.charCodeAt(at) - 48
    count = digit >= 0 && digit <= 9 ? count * 10 + digit : 0
  }
  return count
}

/**
 * One statement, and the reading of its reply. The driver's own reader is brought in only if it has something to do:
 * for a frame that the driver encoded, and for an error.
 */
export class Job {
  readonly plan: Plan
  readonly listener: Listener
  error: SqlError | undefined
  /** Such as `UPDATE 3`. */
  tag = ""
  /** What the driver made of the reply, if there is an `output`. Without one, the listener gets the rows. */
  reply: Reply | undefined
  private readonly driver: Driver
  private readonly output: Output | undefined
  private machine: Machine | undefined

  constructor(driver: Driver, plan: Plan, listener: Listener, output?: Output) {
    this.driver = driver
    this.plan = plan
    this.listener = listener
    this.output = output
  }

  /** True once the statement has run to its end. */
  onMessage(message: Message): boolean {
    const type = message._tag
    if (type === "DataRow" && this.output === undefined) {
      if (this.error === undefined) this.listener.onRow(message.values!)
      return false
    }
    const ended = type === "CommandComplete" || type === "EmptyQueryResponse"
    if (ended) this.tag = message.commandTag ?? ""
    if (typeof this.plan.frame === "string" && (ended || type === "BindComplete" || type === "ParseComplete"))
      return ended
    this.drivers().onMessage(type === "ReadyForQuery" && this.plan.prepared ? failed : message)
    if (ended) this.drivers().onMessage(succeeded)
    return ended
  }

  onDecodeFailure(error: SqlError): void {
    if (this.output !== undefined) return this.drivers().onDecodeFailure(error)
    this.error ??= error
    this.driver.session.parser.readField = undefined
  }

  /** Its statement ended well, but an error came before the server was ready again. */
  reopen(): void {
    this.machine = undefined
  }

  onFatal(error: SqlError): void {
    if (this.machine === undefined) withdraw(this.driver, this.plan)
    this.drivers().onFatal(error)
  }

  finish(): void {
    this.listener.onEnd(this.error, countIn(this.tag))
  }

  private drivers(): Machine {
    return (this.machine ??= new (machineClass(this.driver))(
      this.driver,
      this.plan,
      this.output ?? "values",
      (exit) => {
        if (exit._tag === "Success") this.reply = exit.value
        else this.error ??= Cause.squash(exit.cause) as SqlError
      }
    ))
  }
}
