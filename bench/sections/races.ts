import { Effect } from "effect"
import { SqlClient } from "effect/sql"
import { Table } from "../../src/index.ts"
import { Races } from "../../src/testing/index.ts"
import { DatabaseUrl } from "../../src/url/index.ts"
import { checkouts, type Guard, tables, truncate } from "../../test/testing/races/shop.ts"
import { millis, spread, table } from "../report.ts"

const rounds = 5

const reset = SqlClient.SqlClient.use((sql) => sql.unsafe(truncate).unprepared)

const prove = Effect.fnUntraced(function* (exploration: Effect.Effect<Races.Report, unknown>) {
  const report = yield* exploration
  if (!report.exhaustive) return yield* Effect.die(`There is no proof: ${report.reason ?? "the budget is too small"}`)
  const times = yield* Effect.replicateEffect(millis(exploration), rounds)
  return [String(report.schedules), spread(times.map((time) => time / 1000))]
})

export const races = Effect.fnUntraced(function* (plan: { readonly url: string }) {
  // In a database of its own, because TPC-C has a table of orders too.
  yield* (yield* SqlClient.SqlClient)`CREATE DATABASE races`.unprepared
  const url = Object.assign(new URL(plan.url), { pathname: "races" }).href
  yield* Effect.provide(Effect.forEach(tables, Table.create), DatabaseUrl.layer(url))
  const row = Effect.fnUntraced(function* (guard: Guard) {
    const scenario = checkouts(guard)
    const onServer = { ...scenario, database: DatabaseUrl.layer(url), setup: Effect.andThen(reset, scenario.setup) }
    return [guard, ...(yield* prove(Races.explore(scenario))), ...(yield* prove(Races.explore(onServer)))]
  })
  yield* table(
    "A proof of two checkouts",
    ["Guarded by", "Schedules in memory", "Seconds", "Schedules on PostgreSQL", "Seconds"],
    yield* Effect.forEach(["a row lock", "serializable"] as const, row)
  )
})
