import { once } from "node:events"
import { type AddressInfo, createServer } from "node:net"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Schedule } from "effect"
import { withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { cluster, Deposit } from "../integrations/cluster/runner.ts"
import { postgresUrl } from "../support/databases.ts"
import { start } from "../support/process.ts"

const freePort = Effect.promise(async () => {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address() as AddressInfo
  await once(server.close(), "close")
  return port
})

const runner = Effect.fn(function* (url: string, stop = "") {
  const env = { DATABASE_URL: url, PORT: String(yield* freePort), STOP: stop }
  const started = yield* Effect.acquireRelease(
    Effect.sync(() => start(["test/integrations/cluster/runner.ts"], env)),
    ({ child }) => Effect.sync(() => child.kill("SIGKILL"))
  )
  yield* Effect.promise(() => started.printed(/ready/))
  return started
})

const ids = Array.from({ length: 20 }, (_, index) => index + 1)

it.live.each(["before", "after"])(
  "every deposit is made once, though one of two runners is killed just %s a commit",
  (moment) =>
    Effect.flatMap(postgresUrl, (url) =>
      Effect.gen(function* () {
        const sql = yield* SqlClient.SqlClient
        yield* sql`CREATE TABLE account AS SELECT 0 AS balance`
        yield* sql`CREATE TABLE deposits (id int, balance int)`
        const [doomed] = yield* Effect.all([runner(url, moment), runner(url)], { concurrency: 2 })
        yield* Effect.repeat(
          sql`SELECT DISTINCT pid FROM pg_locks WHERE locktype = 'advisory' AND granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
          {
            until: (owners) => owners.length === 2,
            schedule: Schedule.spaced("100 millis")
          }
        )

        yield* withTransaction(Effect.forEach(ids, (id) => Deposit.execute({ id }, { discard: true })))
        const waiting = yield* Effect.forkChild(
          Effect.forEach(ids, (id) => Deposit.execute({ id }), { concurrency: "unbounded" })
        )
        const [, stopped] = yield* Effect.promise(() => doomed.printed(/stopped at (\d+)/))
        expect(yield* sql`SELECT 1 FROM deposits WHERE id = ${Number(stopped)}`).toHaveLength(
          moment === "after" ? 1 : 0
        )
        doomed.child.kill("SIGKILL")

        const heard = yield* Fiber.join(waiting)
        expect(heard.toSorted((a, b) => a - b)).toEqual(ids)
        expect(yield* sql`SELECT id, balance FROM deposits ORDER BY id`).toEqual(
          ids.map((id, index) => ({ id, balance: heard[index] }))
        )
        expect(yield* sql`SELECT balance FROM account`).toEqual([{ balance: ids.length }])
      }).pipe(Effect.scoped, Effect.provide(cluster(url)))
    ),
  120_000
)
