/** `effect/sql` shows a statement in two ways: in a span with its text, and to `CurrentTransformer`. So do we. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { SqlClient } from "effect/sql/SqlClient"
import {
  CurrentTransformer,
  fragment,
  literal,
  parameter,
  type Statement,
  type Transformer
} from "effect/sql/Statement"
import type * as Tracer from "effect/Tracer"
import type { Answer } from "../../backend/Call.ts"
import { driverFields, forwarding } from "../../interop/effect-sql/forwarding.ts"
import { rootSlot, slotOf, withSlot } from "../../interop/effect-sql/slot.ts"
import { spanAttributesOf, SpanNameGenerator } from "../../interop/effect-sql/spans.ts"
import { isTraced } from "../../transaction/telemetry.ts"
import { isInSession, type Link } from "../Engine.ts"

export const transformerOf = (context: Context.Context<never>): Transformer | undefined =>
  Context.get(context, CurrentTransformer)

export const isWatched = (context: Context.Context<never>): boolean =>
  transformerOf(context) !== undefined || isTraced(context)

/** The server's own error may quote a value. */
const failed = Exit.fail("The statement failed")

const startSpan = (sql: SqlClient, text: string): Effect.Effect<Tracer.Span> =>
  SpanNameGenerator.use((nameOf) => {
    const own = spanAttributesOf(sql)
    const attributes = { ...Object.fromEntries(own), "db.query.text": text }
    return Effect.makeSpan(nameOf(own), { kind: "client", attributes })
  })

const endSpan = (span: Tracer.Span, hasFailed: boolean): Effect.Effect<void> =>
  Effect.map(Clock.currentTimeNanos, (now) => span.end(now, hasFailed ? failed : Exit.void))

/** A transformer's own SQL goes straight to the link's connection. Otherwise it would wait behind the statement. */
const lending = (link: Link, context: Context.Context<never>): Context.Context<never> => {
  const { sql } = link.client
  if (!isInSession(link) && slotOf(sql, context)) return context
  const lent = { ...forwarding((_, run) => run(link.connection)), ...driverFields }
  const reserved = isInSession(link) ? link.reserved : link.connection
  return withSlot(sql, context, rootSlot(Object.setPrototypeOf(lent, reserved)))
}

type Compiled = ReturnType<Statement<unknown>["compile"]>

/**
 * The client counts no placeholder of a text that it did not write, so a value that a transformer adds would be `$1`
 * too. Ours are compiled first, to use up their numbers, and then cut off.
 */
const compileAround = (sql: SqlClient, ours: Statement<unknown>, theirs: Statement<unknown>): Compiled => {
  const [[text, params], compiled] = [ours.compile(), theirs.compile()]
  const own = ours.segments[0]!
  const isNumbered = sql`${0}`.compile()[0] !== "?"
  if (!isNumbered || compiled[1].length === params.length || !theirs.segments.includes(own)) return compiled
  const first = sql`${fragment(params.map(parameter))}`
  const rest = fragment(theirs.segments.map((segment) => (segment === own ? literal(text) : segment)))
  const [whole, values] = sql`${first}${rest}`.compile()
  return [whole.slice(first.compile()[0].length), values]
}

/** Has `run` send the statement, or what the application's transformer makes of it. */
export const watched = <A, E>(
  link: Link,
  text: string,
  params: ReadonlyArray<unknown>,
  run: (text: string, params: ReadonlyArray<unknown>) => Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  Effect.withFiber((fiber) => {
    const { context } = fiber
    if (!isWatched(context)) return run(text, params)
    const { sql } = link.client
    const transformer = transformerOf(context)
    const transformed = (span: Tracer.Span): Effect.Effect<A, E> => {
      if (transformer === undefined) return run(text, params)
      const ours = sql.unsafe(text, params)
      const statement = Effect.suspend(() => transformer(ours, sql, fiber, span))
      return Effect.flatMap(Effect.setContext(statement, lending(link, context)), (statement) => {
        const compiled = compileAround(sql, ours, statement)
        span.attribute("db.query.text", compiled[0])
        return run(...compiled)
      })
    }
    return Effect.acquireUseRelease(startSpan(sql, text), transformed, (span, exit) =>
      endSpan(span, Exit.isFailure(exit))
    )
  })

/** For statements that share a round trip. Each has its span where it was made. `sent` may give their answers. */
export const watchedTogether = <A extends ReadonlyArray<Answer> | undefined, E>(
  sql: SqlClient,
  statements: ReadonlyArray<{ readonly context: Context.Context<never>; readonly text: string }>,
  sent: Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.forEach(statements, ({ context, text }) => Effect.setContext(startSpan(sql, text), context)),
    () => sent,
    (spans, exit) =>
      Effect.forEach(spans, (span, at) => endSpan(span, Exit.isFailure(exit) || exit.value?.[at]?._tag === "Failure"))
  )
