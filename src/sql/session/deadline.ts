/** Nobody can interrupt the statements that end a transaction or savepoint, so a silent server must not hold them. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { ConnectionError, SqlError } from "effect/sql/SqlError"
import type { BeginOptions } from "../../backend/Backend.ts"
import type { Client } from "../client/Client.ts"
import type { Control } from "../Dialect.ts"

export type Deadline = <A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E | SqlError>

/** A short wait for the pool must not cut short a COMMIT that is merely slow. */
export const answerMillis = ({ patience }: BeginOptions): number => Math.max(5000, patience)

const silence = Effect.failSync(
  () => new SqlError({ reason: new ConnectionError({ cause: undefined, message: "The server did not answer" }) })
)

/** Closes the connection if the dialect can. Otherwise it interrupts the statement, and the driver gives up on it. */
export const deadline =
  ({ engine, sql }: Client, { discard, proof }: Control, options: BeginOptions): Deadline =>
  <A, E>(statement: Effect.Effect<A, E>) =>
    Effect.withFiber<A, E | SqlError>(({ context }) => {
      if (discard !== undefined) {
        const timer = setTimeout(discard, answerMillis(options))
        return Effect.onExitPrimitive(statement, () => void clearTimeout(timer))
      }
      // An engine in this process cannot go silent.
      if (proof === undefined && engine.control.capabilities(sql).connections === 1) return statement
      return Effect.callback((resume) => {
        const fiber = Effect.runForkWith(context)(statement)
        const timer = setTimeout(() => fiber.interruptUnsafe(), answerMillis(options))
        fiber.addObserver((exit) => (clearTimeout(timer), resume(Exit.hasInterrupts(exit) ? silence : exit)))
      })
    })
