/** An operation on its way, as data and a callback, and the two ways between that and an effect. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Scheduler from "effect/Scheduler"
import type { Operation, OperationError, Result } from "./Operation.ts"

export type Answer = Exit.Exit<Result, OperationError>

export interface Call {
  readonly operation: Operation
  /** The services of whoever made it. */
  readonly context: Context.Context<never>
  /** Its caller goes on without waiting, and what that does next must not overtake it. */
  readonly isDeferred: boolean
  /** Called once, perhaps before `start` returns. */
  done(answer: Answer): void
}

/** A call that has been started. A fiber is one. */
export interface Running {
  /** Cancels it. `done` follows once the session is usable again. */
  interruptUnsafe(): void
}

export type Execute = (operation: Operation) => Effect.Effect<Result, OperationError>

/** Carries a call out on a fiber of its own. */
export const fork = (call: Call, execute: Execute): Running => {
  // If the scheduler paused it on its way to the connection, the next statement could overtake it.
  const context = call.isDeferred ? Context.add(call.context, Scheduler.PreventSchedulerYield, true) : call.context
  const fiber = Effect.runForkWith(context)(Effect.suspend(() => execute(call.operation)))
  fiber.addObserver((answer) => call.done(answer))
  return fiber
}

/** An operation as an effect. Interruption cancels it, and ends when the session is usable again. */
export const executeIn = (session: { start(call: Call): Running }, operation: Operation): ReturnType<Execute> =>
  Effect.callback((resume) => {
    const over = Latch.makeUnsafe()
    const done = (answer: Answer): void => {
      over.openUnsafe()
      resume(answer)
    }
    const running = session.start({ operation, context: Fiber.getCurrent()!.context, isDeferred: false, done })
    return Effect.suspend(() => {
      running.interruptUnsafe()
      return over.await
    })
  })
