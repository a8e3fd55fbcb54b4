import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { Answer, Call, Execute, Running } from "./Call.ts"
import { failure } from "./failure.ts"
import { describe } from "./Operation.ts"

/**
 * Carries out calls one at a time, in order, on one fiber that lasts for as long as there are any.
 *
 * An engine may answer a failure by ending the transaction, and a call behind that one would commit alone. So after a
 * failure all are refused, until `recover`.
 */
export class CallQueue {
  private readonly execute: Execute
  private readonly waiting = new Set<Call>()
  private current: Call | undefined
  private worker: Fiber.Fiber<void> | undefined
  private isWorking = false
  private hasFailed = false

  constructor(execute: Execute) {
    this.execute = execute
  }

  get isIdle(): boolean {
    return this.current === undefined && this.waiting.size === 0
  }

  start(call: Call): Running {
    this.waiting.add(call)
    this.work()
    return { interruptUnsafe: () => this.cancel(call) }
  }

  /** The failure has been rolled back. */
  recover(): void {
    this.hasFailed = false
  }

  private work(): void {
    const [first] = this.waiting
    if (this.isWorking || first === undefined) return
    this.isWorking = true
    const worker = Effect.runForkWith(first.context)(this.next())
    this.worker = worker
    worker.addObserver((exit) => {
      this.isWorking = false
      if (Exit.isFailure(exit)) this.finish(Exit.failCause(exit.cause))
      this.work()
    })
  }

  /** A caller who is told goes on at once, so its next call is usually waiting by the time that this looks again. */
  private next(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const [call] = this.waiting
      if (call === undefined) return Effect.void
      this.waiting.delete(call)
      this.current = call
      const work = this.hasFailed
        ? Effect.fail(failure(describe(call.operation), "Aborted"))
        : Effect.setContext(
            Effect.suspend(() => this.execute(call.operation)),
            call.context
          )
      return Effect.flatMap(Effect.exit(work), (answer) => {
        this.finish(answer)
        return this.next()
      })
    })
  }

  private finish(answer: Answer): void {
    const call = this.current
    this.current = undefined
    this.hasFailed ||= Exit.isFailure(answer)
    call?.done(answer)
  }

  private cancel(call: Call): void {
    if (call === this.current) this.worker?.interruptUnsafe()
    else if (this.waiting.delete(call)) call.done(Exit.interrupt())
  }
}
