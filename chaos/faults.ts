import { setTimeout as sleep } from "node:timers/promises"
import { Effect, Random, Schedule } from "effect"
import type { SqlClient } from "effect/sql"
import type { Postgres } from "../examples/support/postgres.ts"
import type { Proxy, Verdict } from "../test/support/proxy.ts"
import type { Crew } from "./Crew.ts"

export interface Stage {
  readonly server: Postgres
  readonly wire: Proxy
  readonly sql: SqlClient.SqlClient
  readonly crews: Readonly<Record<string, Crew>>
}

type Fault = readonly [name: string, weight: number, inject: Effect.Effect<unknown, unknown>]

/** Each ends once it has really struck. */
export const faultsFor = ({ crews, server, sql, wire }: Stage): ReadonlyArray<Fault> => {
  const strike = (text: string, verdict: Verdict): Effect.Effect<void> =>
    Effect.callback((resume) => {
      wire.judge = (chunk) => {
        if (!chunk.includes(text)) return "pass"
        wire.judge = () => "pass"
        setImmediate(() => resume(Effect.void))
        return verdict
      }
    })
  const patiently = Effect.retry({ schedule: Schedule.spaced("100 millis") })
  const busyBackend = sql<{
    pid: number
  }>`SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend' AND xact_start IS NOT NULL AND pid <> pg_backend_pid()`.pipe(
    Effect.flatMap(([row]) => Effect.fromNullishOr(row?.pid)),
    patiently
  )
  const crash = (signal: "SIGKILL" | "SIGQUIT"): Effect.Effect<unknown, unknown> =>
    // The backends of a killed server take a moment to notice, and no new one starts before they have.
    Effect.andThen(
      Effect.promise(() => server.stop(signal)),
      patiently(Effect.tryPromise(server.start))
    )
  const slowly = Effect.acquireUseRelease(
    Effect.sync(() => (wire.delay = () => sleep(30))),
    () => Effect.sleep("150 millis"),
    () => Effect.sync(() => (wire.delay = undefined))
  )
  return [
    ["reply to COMMIT cut", 24, strike("COMMIT\0", "cut reply")],
    ["COMMIT cut", 14, strike("COMMIT\0", "cut")],
    ["COMMIT cut, server not told", 4, strike("COMMIT\0", "strand")],
    ["statement cut", 10, strike("effect_", "cut reply")],
    ["all connections cut", 10, Effect.sync(wire.cutAll)],
    ["connections delayed", 8, slowly],
    [
      "backend terminated",
      14,
      Effect.flatMap(busyBackend, (pid) => patiently(sql`SELECT pg_terminate_backend(${pid})`))
    ],
    ["server killed and restarted", 3, crash("SIGKILL")],
    ["server crashed and restarted", 3, crash("SIGQUIT")],
    ...Object.entries(crews).map(([name, crew]): Fault => [
      `${name} killed`,
      5,
      Effect.flatMap(Random.next, (which) => Effect.promise(() => crew.kill(which)))
    ])
  ]
}

/** Every kind once, then kinds by weight, shuffled. */
export const draw = Effect.fnUntraced(function* (faults: ReadonlyArray<Fault>, count: number) {
  const urn = faults.flatMap((fault) => Array.from({ length: fault[1] }, () => fault))
  const drawn = faults.slice(0, count)
  while (drawn.length < count) drawn.push(urn[yield* Random.nextIntBetween(0, urn.length - 1)]!)
  return yield* Random.shuffle(drawn)
})
