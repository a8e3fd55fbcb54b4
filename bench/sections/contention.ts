/** Serializable transfers on a table so small that the planner would scan it whole. */
import { Effect } from "effect"
import { SqlClient } from "effect/sql"
import { accountCount } from "../bank.ts"
import { acrossNetwork } from "../network.ts"
import { race, type Workload, writing } from "../race.ts"
import { standings } from "../standings.ts"
import { transfers } from "./peers.ts"

const entrants = writing("sequential", ["effect-transact", "planner", "node-postgres"])

const keeping = (count: number): ReadonlyArray<string> => [
  "TRUNCATE transfers, accounts",
  `INSERT INTO accounts SELECT id, 0 FROM generate_series(0, ${count - 1}) id`,
  "VACUUM ANALYZE accounts"
]

const among = (kind: Workload["kind"], count: number): Workload => ({ ...transfers, kind, reset: keeping(count) })

export const contention = acrossNetwork(
  Effect.fnUntraced(function* (plan) {
    const sql = yield* SqlClient.SqlClient
    const apart = yield* race(plan, among("apart", 100), entrants)
    yield* standings("Eight clients, each with its own two of 100 accounts, with 2 ms added", apart, entrants)
    const crowded = yield* race(plan, among("crowded", 200), entrants)
    yield* standings("Serializable transfers among 200 accounts, with 2 ms added", crowded, entrants)
    for (const text of keeping(accountCount)) yield* sql.unsafe(text).unprepared
  })
)
