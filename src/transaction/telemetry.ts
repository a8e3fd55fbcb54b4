import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Metric from "effect/Metric"
import * as Tracer from "effect/Tracer"
import type { StorageError } from "../errors/StorageError.ts"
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

/** The failure that ended an attempt, or else whether the backend or the retry policy asked for another. */
type RetryCause = StorageError["reason"] | "Outdated" | "Requested"

const explain = (why: RetryCause): Record<string, string> => {
  if (typeof why === "string") return { reason: why }
  const { detail, statement } = why._tag === "Conflict" ? why : {}
  return { reason: why._tag, ...(statement && { statement }), ...(detail && { detail }) }
}

/** The span and the metrics of one transaction. */
export interface Observer {
  readonly enter: (context: Context.Context<never>) => Context.Context<never>
  readonly retried: (attempt: number, why: RetryCause) => Effect.Effect<void>
  readonly ended: (attempts: number, exit: Exit.Exit<unknown, unknown>) => void
}

export const unobserved: Observer = { enter: (context) => context, retried: () => Effect.void, ended: () => {} }

/** Without a tracer of the application's, nobody would ever see a span. */
export const isTraced = (context: Context.Context<never>): boolean =>
  Context.get(context, Tracer.Tracer) !== Tracer.nativeTracer

export const observe = <A, E, R>(
  plan: Plan,
  fiber: Fiber.Fiber<unknown, unknown>,
  use: (observer: Observer) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  if (plan.parent !== undefined) return use(unobserved)
  if (!isTraced(fiber.context)) return use(new Observation(plan, undefined))
  const { name } = plan.terms
  return Effect.flatMap(Effect.makeSpan(name === undefined ? "transaction" : `transaction ${name}`), (span) =>
    use(new Observation(plan, span))
  )
}

class Observation implements Observer {
  private readonly context: Context.Context<never>
  private readonly span: Tracer.Span | undefined
  private readonly clock: Clock.Clock
  private readonly start: bigint

  constructor({ context, terms }: Plan, span: Tracer.Span | undefined) {
    this.context = context
    this.span = span
    this.clock = Context.get(context, Clock.Clock)
    this.start = this.clock.monotonicTimeNanosUnsafe()
    span?.attribute("transaction.engine", terms.backend.name)
    span?.attribute("transaction.isolation", terms.isolation)
    span?.attribute("transaction.read_only", terms.readOnly)
  }

  enter(context: Context.Context<never>): Context.Context<never> {
    return this.span ? Context.add(context, Tracer.ParentSpan, this.span) : context
  }

  retried(attempt: number, why: RetryCause): Effect.Effect<void> {
    const attributes = { attempt, ...explain(why) }
    this.span?.event("transaction.retry", this.clock.currentTimeNanosUnsafe(), attributes)
    metrics.retries.updateUnsafe(1, this.context)
    return Effect.annotateLogs(Effect.logDebug("A transaction runs again"), attributes)
  }

  ended(attempts: number, exit: Exit.Exit<unknown, unknown>): void {
    const { clock, context, span } = this
    const error = Exit.isFailure(exit) ? Cause.squash(exit.cause) : undefined
    const reason = error instanceof TransactionError ? error.reason._tag : undefined
    const outcome = Exit.isSuccess(exit) ? "committed" : reason === "CommitUnknown" ? "unknown" : "rolled back"
    if (span !== undefined) {
      span.attribute("transaction.attempts", attempts)
      span.attribute("transaction.outcome", outcome)
      // An exporter prints the exit with all its causes, and a driver's error may quote row values.
      const failed = Exit.hasInterrupts(exit) ? Exit.interrupt() : Exit.fail(reason ?? outcome)
      span.end(clock.currentTimeNanosUnsafe(), Exit.isSuccess(exit) ? Exit.void : failed)
    }
    if (outcome !== "unknown") metrics[outcome === "committed" ? "commits" : "rollbacks"].updateUnsafe(1, context)
    metrics.duration.updateUnsafe(Number(clock.monotonicTimeNanosUnsafe() - this.start) / 1e6, context)
  }
}
