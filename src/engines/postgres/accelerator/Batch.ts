import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import { type Consumer, disconnect, type Driver, type Message } from "./driver.ts"
import { maxLength, sync } from "./frames.ts"
import type { PendingStatement } from "./PendingStatement.ts"

export const skipped = (): SqlError => {
  const message = "An earlier statement of the transaction failed"
  return new SqlError({
    reason: new UnknownError({ message, cause: Object.assign(new Error(message), { code: "25P02" }) })
  })
}

/**
 * Statements that share one round trip, each prepared and answered by itself. Only the last is followed by a Sync, so
 * the server skips all that come after a failure: nothing runs outside the transaction if BEGIN fails.
 */
export class Batch implements Consumer {
  private readonly driver: Driver
  private readonly statements: ReadonlyArray<PendingStatement>
  private readonly onAnswered: () => void
  private head = 0
  private answered = false
  private waiting: Latch.Latch | undefined

  constructor(driver: Driver, statements: ReadonlyArray<PendingStatement>, onAnswered: () => void) {
    this.driver = driver
    this.statements = statements
    this.onAnswered = onAnswered
  }

  start(): void {
    const { driver, statements } = this
    if (driver.deadWith !== undefined) {
      for (const statement of statements) statement.error = driver.deadWith
      return this.finish()
    }
    driver.consumer = this
    this.listen()
    try {
      const text = joined(statements)
      if (text === undefined) driver.session.socket.write(mixed(statements))
      else driver.session.socket.write(text + sync, "latin1")
    } catch {
      disconnect(driver, "The statements could not be sent")
    }
  }

  onMessage(message: Message): void {
    const ended = this.statements[this.head]?.onMessage(message)
    if (message._tag === "ReadyForQuery") {
      if (++this.head < this.statements.length) this.onFatal(skipped())
      else this.finish()
    } else if (ended) {
      this.head++
      this.listen()
    }
  }

  onDecodeFailure(error: SqlError): void {
    this.statements[this.head]?.onDecodeFailure(error)
  }

  onFatal(error: SqlError): void {
    for (const statement of this.statements.slice(this.head)) statement.onFatal(error)
    this.finish()
  }

  /** If the request comes too late, the driver disconnects. */
  requestCancel(): void {
    if (this.answered || this.waiting !== undefined) return
    this.waiting = Latch.makeUnsafe()
    Effect.runFork(this.driver.cancel)
  }

  /** Ends once the server is done with these statements. */
  cancel(): Effect.Effect<void> {
    this.requestCancel()
    return this.waiting?.await ?? Effect.void
  }

  private listen(): void {
    this.driver.session.parser.readField = this.statements[this.head]?.plan.description?.readField
  }

  private finish(): void {
    if (this.answered) return
    this.answered = true
    this.driver.consumer = undefined
    this.onAnswered()
    this.waiting?.openUnsafe()
  }
}

/** The frames as one string, if they are all ours and not too long for that. */
const joined = (statements: ReadonlyArray<PendingStatement>): string | undefined => {
  let text = ""
  for (const { plan } of statements) {
    if (typeof plan.frame !== "string" || text.length > maxLength) return undefined
    text += plan.frame
  }
  return text
}

/** Each of the driver's frames ends with a Sync. */
const mixed = (statements: ReadonlyArray<PendingStatement>): Uint8Array => {
  const { frame } = statements[0]!.plan
  if (statements.length === 1 && typeof frame !== "string") return frame
  const bytes = (frame: string | Uint8Array): Uint8Array =>
    typeof frame === "string" ? Buffer.from(frame, "latin1") : frame.subarray(0, -sync.length)
  return Buffer.concat([...statements.map(({ plan }) => bytes(plan.frame)), bytes(sync)])
}
