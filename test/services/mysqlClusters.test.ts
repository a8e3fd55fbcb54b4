/** Clusters in which every node takes writes. They have no XA, or none that stays whole. */
import { expect, layer } from "@effect/vitest"
import { Context, Effect, Layer, Option, Schedule } from "effect"
import { Database, Transaction, withTransaction } from "effect-transact"
import { Conformance } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { bank, ends, meeting, outcome, storeOf, together } from "../../src/testing/conformance/kit.ts"
import { outboxCases } from "../outbox/cases.ts"
import { rawCases } from "../sql/raw.ts"
import { admin, hasOracle, startGalera, startGroup } from "../support/mysqlServers.ts"
import { addCases } from "../support/suite.ts"

const Nodes = Context.Service<ReadonlyArray<Context.Context<Database | SqlClient.SqlClient>>>("Nodes")
const run = (text: string) => SqlClient.SqlClient.use((sql) => sql.unsafe(text).valuesUnprepared)

const clusters = [
  { name: "Galera", start: startGalera, isolation: "serializable" },
  { name: "Group Replication", start: startGroup, isolation: "read committed" }
] as const

for (const { isolation, name, start } of clusters) {
  if (start === startGroup && !hasOracle) continue
  /** The first node is the tests' own database. */
  const cluster = Layer.effectContext(
    Effect.gen(function* () {
      const urls = yield* start
      yield* admin(urls[0]!, "CREATE DATABASE app")
      const waiting = "/*M! SET wsrep_sync_wait = 1 */ /*!80014 SET group_replication_consistency = 'BEFORE' */"
      for (const url of urls) yield* admin(url, `${waiting}; SELECT 1 FROM mysql.db`)
      const nodes = yield* Effect.forEach(urls, (url) => Layer.build(DatabaseUrl.layer(url.replace(/mysql$/, "app"))))
      return Context.add(nodes[0]!, Nodes, nodes)
    })
  )
  const atomically = withTransaction({ isolation, retry: { schedule: Schedule.jittered(Schedule.spaced(20)) } })

  layer(cluster, { excludeTestServices: true, timeout: "3 minutes" })(name, (it) => {
    if (name === "Galera") {
      addCases(it, name, [...Conformance.cases, ...rawCases, ...outboxCases])
    } else {
      it.effect("serializable is refused, with the cure", () =>
        Effect.gen(function* () {
          const { add } = yield* bank()
          expect((yield* Effect.flip(withTransaction(add(1)))).message).toContain("read committed")
        })
      )
    }

    it.effect("transfers from one account, on all three nodes at once, conserve money", () =>
      Effect.gen(function* () {
        expect((yield* Database).capabilities.severalPrimaries).toBe(true)
        const { table } = yield* bank(1000, 0, 0, 0)
        const nodes = yield* Nodes
        const allHaveWritten = meeting(3)
        let attempts = 0
        const onNode = Effect.fnUntraced(function* (to: number) {
          const accounts = yield* storeOf(table)
          yield* Effect.eventually(Effect.delay(accounts.get(to), 10))
          const transfer = Effect.gen(function* () {
            attempts++
            yield* accounts.patch(to, { balance: { increment: 1 } })
            const { balance } = yield* accounts.getLocked(1)
            yield* accounts.patch(1, { balance: balance - 1 })
            yield* allHaveWritten
          })
          yield* Effect.replicateEffect(atomically(transfer), 40, { concurrency: 2 })
        })
        yield* Effect.forEach(nodes, (node, at) => Effect.provide(onNode(at + 2), node), together)
        expect(attempts).toBeGreaterThan(120)
        // A write passes only on a node that has caught up with the rows that it touches.
        const balances = Effect.flatMap(storeOf(table), (accounts) =>
          atomically(Effect.andThen(accounts.updateWhere({}, { balance: { increment: 1 } }), accounts.findMany()))
        )
        for (const [at, node] of nodes.entries())
          expect((yield* Effect.provide(balances, node)).map((row) => row.balance - at - 1)).toEqual([880, 40, 40, 40])
      })
    )

    it.effect("a statement that could commit is refused before it is sent", () =>
      Effect.gen(function* () {
        const { add, holds } = yield* bank()
        yield* run("CREATE PROCEDURE sly() BEGIN COMMIT; END")
        for (const text of [
          "CREATE TABLE half (id int PRIMARY KEY)",
          "SELECT 1; COMMIT",
          "SELECT ';' /* ; */; /*! COMMIT */",
          "/*!999999 SELECT */ COMMIT",
          "DO 1 /*!999999 ' */; COMMIT; DO 1 /*!999999 ' */",
          "CALL sly()",
          "EXECUTE IMMEDIATE 'COMMIT'",
          "BEGIN NOT ATOMIC COMMIT; END",
          "SET @@session.`autocommit` := 1",
          "SET STATEMENT sql_notes = 0 FOR CREATE TABLE half (id int PRIMARY KEY)",
          "DO 1; LOCK TABLES half WRITE"
        ]) {
          expect((yield* Effect.flip(atomically(run(text)))).message, text).toMatch(/cannot keep|start or end/)
          yield* ends(atomically(Effect.all([add(1), Effect.ignore(run(text))])), "TransactionError/Aborted")
        }
        yield* holds()
        yield* atomically(Effect.all([add(1), run("SET @note = 'COMMIT'; SELECT 'a\\'; COMMIT'")]))
        yield* holds(1)
      })
    )

    it.effect("a COMMIT sent straight through the driver is reported as CommitUnknown", () =>
      Effect.gen(function* () {
        const { add, holds } = yield* bank()
        const { transactionService } = yield* SqlClient.SqlClient
        type Reserved = { conn: { promise(): { query(text: string): Promise<unknown> } } }
        const hidden = Effect.flatMap(Effect.serviceOption(transactionService), (found) =>
          Effect.promise(() => (Option.getOrThrow(found)[0] as unknown as Reserved).conn.promise().query("COMMIT"))
        )
        yield* ends(atomically(Effect.all([add(1), hidden, add(2)])), "TransactionError/CommitUnknown")
        yield* holds(1)
      })
    )

    it.effect("a deadlock that is caught commits no half, and the connections return as they came", () =>
      Effect.gen(function* () {
        const { accounts, balance } = yield* bank(0, 0, 0)
        const bothHoldOne = meeting(2)
        const bump = (id: number) => accounts.patch(id, { balance: { increment: 1 } })
        const cross = (first: number, second: number) =>
          atomically(
            Effect.all([
              bump(first),
              bothHoldOne,
              Effect.ignore(bump(second)),
              Effect.ignore(bump(3)),
              Transaction.attempt
            ])
          )
        const results = yield* Effect.all([cross(1, 2), cross(2, 1)], together)
        expect(Math.max(...results.map((result) => result[4]))).toBeGreaterThan(1)
        expect(yield* Effect.forEach([1, 2, 3], balance)).toEqual([2, 2, 2])
        const sessions = yield* Effect.replicateEffect(run("SELECT @@autocommit + 0"), 10, together)
        expect(sessions.flat(2)).toEqual(Array(10).fill(1))
      })
    )

    if (name === "Galera")
      it.effect("a node that is not ready is waited for", () =>
        Effect.gen(function* () {
          const { add, holds } = yield* bank()
          const rejecting = (how: string) => Transaction.outside(run(`SET GLOBAL wsrep_reject_queries = ${how}`))
          const body = Effect.gen(function* () {
            const attempt = yield* Transaction.attempt
            yield* add(attempt)
            if (attempt > 1) return
            yield* rejecting("ALL")
            yield* Effect.ensuring(add(9), Effect.orDie(rejecting("NONE")))
          })
          expect(yield* outcome(atomically(body))).toBe("ok")
          yield* holds(2)
        })
      )
  })
}
