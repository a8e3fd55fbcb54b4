/**
 * When many transactions update the same rows, retrying them all at once makes them conflict again. So the retries of
 * those that touched the same rows are queued, and take turns. A first attempt never waits here, and a retry that
 * waits holds no connection.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Condition } from "../backend/Condition.ts"
import type { DatabaseState, Place } from "../backend/DatabaseState.ts"
import { isWrite, type Operation } from "../backend/Operation.ts"
import { realSleep } from "../backend/realTime.ts"

/** The longest that one turn holds up the next. Its holder may be waiting for something that a waiter's caller has. */
const lease = Duration.seconds(5)

export interface Turn {
  readonly wait: Effect.Effect<void>
  readonly end: () => void
}

const describe = (where: Condition): string => {
  if (where._tag === "Not") return `!${describe(where.part)}`
  if ("parts" in where) return where.parts.map(describe).join()
  const { name } = where.column
  if (where._tag === "TextSearch") return `${name} ${where.is} ${where.text}`
  if (where._tag === "InSubquery") return `${name} in ${where.table.name}(${describe(where.where)})`
  return `${name}=${"value" in where ? where.value : ""}`
}

/** The conditions that it used on tables that it wrote to. Raw SQL does not say, so its last statement stands in. */
const subjects = (operations: ReadonlyArray<Operation>): ReadonlySet<string> => {
  const written = new Set(operations.flatMap((operation) => (isWrite(operation) ? [operation.table.name] : [])))
  const conditions = operations.flatMap((operation) =>
    "where" in operation && written.has(operation.table.name)
      ? [`${operation.table.name} ${describe(operation.where)}`]
      : []
  )
  const raw = operations.findLast((operation) => operation._tag === "Native")
  return new Set(conditions.length === 0 && raw ? [raw.text] : conditions)
}

const after = ({ ended, started }: Place): Effect.Effect<void> =>
  Effect.raceFirst(ended.await, Effect.andThen(started.await, realSleep(lease)))

/** Joins all the lines at once, so that no two can each be ahead of the other. */
export const takeTurn = ({ retryQueues: line }: DatabaseState, operations: ReadonlyArray<Operation>): Turn => {
  const place: Place = { started: Latch.makeUnsafe(), ended: Latch.makeUnsafe() }
  const mine = subjects(operations)
  const ahead = new Set(Array.from(mine).flatMap((subject) => line.get(subject) ?? []))
  for (const subject of mine) line.set(subject, place)
  return {
    wait: Effect.suspend(() =>
      Effect.map(Effect.forEach(Array.from(ahead), after, { discard: true }), () => {
        // Otherwise each place would keep all earlier ones from being collected.
        ahead.clear()
        place.started.openUnsafe()
      })
    ),
    end: () => {
      for (const subject of mine) if (line.get(subject) === place) line.delete(subject)
      place.ended.openUnsafe()
    }
  }
}
