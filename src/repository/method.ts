import * as Effect from "effect/Effect"
import type { Description } from "../table/Column.ts"
import { isTraced } from "../transaction/telemetry.ts"
import { attemptWithSubqueries } from "./subquery.ts"

/** A store's methods before they are given the types of `Store`. They trust none of their arguments. */
export type Methods = Readonly<Record<string, (...args: Array<unknown>) => unknown>>

/** Makes a store method. It gets a span only if the application has a tracer, and the span holds no values. */
export const method =
  (table: Description, name: string, body: (...args: Array<unknown>) => Effect.Effect<unknown, unknown>) =>
  (...args: Array<unknown>): Effect.Effect<unknown, unknown> =>
    Effect.withFiber(({ context }) => {
      const call = attemptWithSubqueries(() => body(...args))
      if (!isTraced(context)) return call
      const attributes = { "db.collection.name": table.name, "db.operation.name": name }
      return Effect.useSpan(`${table.name}.${name}`, { kind: "client", attributes }, (span) =>
        Effect.tap(Effect.exit(Effect.withParentSpan(call, span)), (exit) =>
          Effect.sync(() => span.attribute("failed", exit._tag === "Failure"))
        )
      ).pipe(Effect.flatten)
    })
