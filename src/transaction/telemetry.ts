import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as Tracer from "effect/Tracer"
import { TransactionError } from "../errors/TransactionError.ts"
import type { Plan } from "./plan.ts"

const counter = (name: string, description: string): Metric.Counter<number> =>
  Metric.counter(`effect_transact_${name}`, { description, incremental: true })

/** They count outermost transactions, not savepoints or lone store calls. */
export const metrics: {
  readonly commits: Metric.Counter<number>
  readonly rollbacks: Metric.Counter<number>
  readonly retries: Metric.Counter<number>
  readonly duration: Metric.Histogram<number>
} = {
  commits: counter("commits", "Transactions that committed"),
  rollbacks: counter("rollbacks", "Transactions that ended rolled back"),
  retries: counter("retries", "Attempts after the first"),
  duration: Metric.histogram("effect_transact_duration_milliseconds", {
    description: "The time that a transaction took, all attempts included",
    boundaries: Metric.exponentialBoundaries({ start: 0.5, factor: 2, count: 18 })
  })
}

/** The span and the metrics of one transaction. */
export interface Observer {
  readonly enter: (context: Context.Context<never>) => Context.Context<never>
  readonly retried: (attempt: number, why: string) => void
  readonly ended: (attempts: number, exit: Exit.Exit<unknown, unknown>) => void
}

export const unobserved: Observer = { enter: (context) => context, retried: () => {}, ended: () => {} }

export const observe = ({ context, parent, terms }: Plan): Effect.Effect<Observer> =>
  parent !== undefined
    ? Effect.succeed(unobserved)
    : Effect.map(Effect.makeSpan(terms.name === undefined ? "transaction" : `transaction ${terms.name}`), (span) => {
        const clock = Context.get(context, Clock.Clock)
        const start = clock.monotonicTimeNanosUnsafe()
        span.attribute("transaction.engine", terms.backend.name)
        span.attribute("transaction.isolation", terms.isolation)
        span.attribute("transaction.read_only", terms.readOnly)
        return {
          enter: (context) => Context.add(context, Tracer.ParentSpan, span),
          retried: (attempt, why) => {
            span.event("transaction.retry", clock.currentTimeNanosUnsafe(), { attempt, reason: why })
            metrics.retries.updateUnsafe(1, context)
          },
          ended: (attempts, exit) => {
            const error = Exit.isFailure(exit) ? Cause.squash(exit.cause) : undefined
            const reason = error instanceof TransactionError ? error.reason._tag : undefined
            const outcome = Exit.isSuccess(exit) ? "committed" : reason === "CommitUnknown" ? "unknown" : "rolled back"
            span.attribute("transaction.attempts", attempts)
            span.attribute("transaction.outcome", outcome)
            // An exporter prints the exit with all its causes, and a driver's error may quote row values.
            const shown = Exit.isSuccess(exit)
              ? Exit.void
              : Exit.hasInterrupts(exit)
                ? Exit.interrupt()
                : Exit.fail(reason ?? outcome)
            span.end(clock.currentTimeNanosUnsafe(), shown)
            if (outcome !== "unknown")
              metrics[outcome === "committed" ? "commits" : "rollbacks"].updateUnsafe(1, context)
            metrics.duration.updateUnsafe(Number(clock.monotonicTimeNanosUnsafe() - start) / 1e6, context)
          }
        }
      })
