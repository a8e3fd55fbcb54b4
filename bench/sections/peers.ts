/** Transfers and bulk work, beside the peers. */
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { Console, Effect } from "effect"
import { SqlClient } from "effect/sql"
import { drivers, toolkits } from "../contenders/Contender.ts"
import { acrossNetwork } from "../network.ts"
import { type Entrant, type Plan, race, type Workload, writing } from "../race.ts"
import { figure } from "../report.ts"
import { standings } from "../standings.ts"

const everyone = ["effect-transact", ...drivers, ...toolkits, "portable"]

/** All that we race against, which includes effect-transact without its accelerator. */
export const peers: ReadonlyArray<string> = [...drivers, ...toolkits, "portable"]

const sequential = writing("sequential", everyone)
const concurrent = writing("concurrent", everyone)
const pipelined = writing("pipelined", drivers)
const deferred = writing("deferred", ["effect-transact"])

const among = (entrants: ReadonlyArray<Entrant>, libraries: ReadonlyArray<string>): Array<Entrant> =>
  libraries.flatMap((name) => entrants.filter(({ library }) => library === name))

export const transfers: Workload = {
  kind: "transfer",
  reset: ["TRUNCATE transfers", "UPDATE accounts SET balance = 0", "VACUUM ANALYZE accounts"],
  faults: Effect.fnUntraced(function* ({ count }) {
    const sql = yield* SqlClient.SqlClient
    const [found] = yield* sql`SELECT (SELECT count(*)::int FROM transfers), (SELECT count(*)::int FROM (
      SELECT id FROM (SELECT id, balance FROM accounts UNION ALL SELECT low, amount FROM transfers UNION ALL SELECT high, -amount FROM transfers) moves
      GROUP BY id HAVING sum(balance) <> 0) wrong)`.values
    const [stored, wrong] = found!
    return stored === count && wrong === 0 ? [] : [`${stored} transfers of ${count}, and ${wrong} wrong balances`]
  })
}

const itemFaults: Workload["faults"] = Effect.fnUntraced(function* ({ count }) {
  const [found] = yield* (yield* SqlClient.SqlClient)`SELECT count(*)::int FROM items`.values
  return found![0] === count ? [] : [`${found![0]} rows of ${count}`]
})

const script = `\\set low :client_id * 1000 + random(0, 499)
\\set high :low + 500
\\set id random(1, 2000000000)
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT id, balance FROM accounts WHERE id = :low;
SELECT id, balance FROM accounts WHERE id = :high;
UPDATE accounts SET balance = 0 WHERE id = :low;
UPDATE accounts SET balance = 0 WHERE id = :high;
INSERT INTO transfers (id, low, high, amount) VALUES (:id, :low, :high, 0) ON CONFLICT DO NOTHING;
COMMIT;`

const pgbench = (url: string): Effect.Effect<void> =>
  Effect.tryPromise(() => {
    const running = promisify(execFile)("pgbench", ["-n", "-M", "prepared", "-c", "8", "-T", "4", "-f", "-", url])
    running.child.stdin!.on("error", () => {}).end(script)
    return running
  }).pipe(
    Effect.map(({ stdout }) => `${figure(Number(/tps = ([\d.]+)/.exec(stdout)![1]))} a second`),
    Effect.orElseSucceed(() => "not installed, or it failed"),
    Effect.flatMap((result) => Console.log(`\nThe limit, pgbench on the same statements: ${result}.`))
  )

export const loopback = Effect.fnUntraced(function* (plan: Plan) {
  const withDefer = [
    ...deferred,
    ...among(sequential, ["effect-transact", ...drivers, ...toolkits]),
    ...among(concurrent, drivers),
    ...pipelined
  ]
  const results = yield* race(plan, transfers, [...sequential, ...withDefer])
  yield* standings("Transfer, one statement after another, on loopback", results, sequential)
  yield* standings("Transfer with deferred writes, on loopback", results, withDefer)
  yield* pgbench(plan.url)
})

export const delayed = acrossNetwork(
  Effect.fnUntraced(function* (plan) {
    const results = yield* race(plan, transfers, [...sequential, ...concurrent, ...pipelined, ...deferred])
    yield* standings("Transfer, one statement after another, with 2 ms added to each round trip", results, sequential)
    yield* standings("Reads at once, then writes at once, with 2 ms added", results, concurrent)
    yield* standings(
      "One statement after another, with 2 ms added and the accelerator off",
      results,
      among(sequential, ["portable", "effect-sql"])
    )
    yield* standings("Transfer with deferred writes, with 2 ms added", results, [
      ...deferred,
      ...among([...sequential, ...concurrent, ...pipelined], ["effect-transact", ...drivers, ...toolkits])
    ])
  })
)

export const hot = Effect.fnUntraced(function* (plan: Plan) {
  const entrants = among(sequential, ["effect-transact", "node-postgres"])
  const results = yield* race({ ...plan, seconds: plan.seconds * 2 }, { ...transfers, kind: "hot" }, entrants)
  yield* standings("64 fibers on 4 hot accounts", results, entrants)
})

export const bulk = Effect.fnUntraced(function* (plan: Plan) {
  const inserting = yield* race(plan, { kind: "insertMany", reset: ["TRUNCATE items"], faults: itemFaults }, sequential)
  yield* standings("Inserting 100,000 rows", inserting, sequential)
  const reading = yield* race(plan, { kind: "readAll", reset: [], faults: itemFaults }, sequential)
  yield* standings("Reading them back", reading, sequential)
})
