/** The outbox beside, and inside, transactions that stay open. */
import { expect } from "@effect/vitest"
import { Deferred, Effect, Fiber, Option, Schedule, Stream } from "effect"
import { Database, Transaction, withTransaction } from "effect-transact"
import type { Follower } from "effect-transact/outbox"
import { SqlClient } from "effect/sql"
import { wrapBackend } from "../../src/backend/wrap.ts"
import { bank, ends, holdOpen, outcome, test } from "../../src/testing/conformance/kit.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"
import { numbers } from "./numbers.ts"

const isSingle = Database.useSync(({ capabilities }) => capabilities.connections === 1)
const range = (length: number) => Array.from({ length }, (_, n) => n + 1)

type Around = (body: Effect.Effect<unknown, unknown>) => Effect.Effect<unknown, unknown, Database>

/** Runs `work` in a transaction, and holds that just before COMMIT. The result lets it commit. */
const holdAtCommit = Effect.fnUntraced(function* (work: Effect.Effect<unknown, unknown>) {
  const [reached, release] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
  const backend = backendOf(yield* Database)
  const pause = Effect.andThen(Deferred.succeed(reached, undefined), Deferred.await(release))
  const slow = databaseOn(
    wrapBackend(backend, () => ({ commit }) => ({ commit: () => Effect.andThen(pause, commit) }))
  )
  const fiber = yield* Effect.forkChild(Effect.provideService(withTransaction(work), Database, slow))
  yield* Deferred.await(reached)
  return Effect.andThen(Deferred.succeed(release, undefined), Fiber.join(fiber))
})

export const transactionCases = [
  test("follower: caughtUp inside a transaction works where it can, and otherwise fails", function* () {
    const [{ append, follow }, { accounts, balance }, single] = [yield* numbers(), yield* bank(0), yield* isSingle]
    const bump = accounts.patch(1, { balance: { increment: 1 } })
    // It starts inside the transaction, so that it cannot have handled the event before.
    const startAndWait = Effect.scoped(Effect.flatMap(follow({ handle: () => bump }), ({ caughtUp }) => caughtUp))
    yield* withTransaction(startAndWait)
    yield* append(1)
    yield* ends(withTransaction(startAndWait), single ? "StorageError/Unsupported" : "ok")
    yield* append(2)
    const follower = yield* withTransaction(
      Effect.tap(Effect.andThen(bump, follow({ handle: () => bump })), ({ caughtUp }) =>
        ends(caughtUp, single ? "StorageError/Unsupported" : "StorageError/TimedOut")
      )
    )
    yield* follower.caughtUp
    expect(yield* balance(1)).toBe(3)
  }),

  test("follower: caughtUp fails in its own handler and hooks", function* () {
    const { appendAll, follow } = yield* numbers()
    const self = yield* Deferred.make<Follower.Follower>()
    const seen: Array<string> = []
    const wait = Effect.flatMap(Deferred.await(self), ({ caughtUp }) =>
      Effect.map(outcome(caughtUp), (result) => seen.push(result))
    )
    const handle = (n: number) =>
      n === 1 ? Effect.all([wait, Transaction.outside(wait), Transaction.afterCommit(wait)]) : Effect.void
    const follower = yield* follow({ handle, batchSize: 1 })
    yield* Effect.all([Deferred.succeed(self, follower), appendAll(1, 2), follower.caughtUp])
    expect(seen).toEqual(range(3).map(() => "StorageError/Unsupported"))
  }),

  test("outbox: a stream inside a transaction gives what there is, and never waits for that transaction", function* () {
    const { append, stream } = yield* numbers()
    const take = (count: number) => Stream.runCollect(Stream.take(stream(), count))
    yield* append(1)
    expect(yield* withTransaction(take(1))).toEqual([{ position: 1, event: 1 }])
    yield* ends(withTransaction(Effect.andThen(append(2), take(2))), "StorageError/Unsupported")
    if (yield* isSingle) return yield* ends(withTransaction(take(2)), "StorageError/Unsupported")
    const waiting = yield* Effect.forkChild(withTransaction(take(2)))
    yield* append(2)
    expect(yield* Fiber.join(waiting)).toHaveLength(2)
  }),

  test("follower: layers that are built inside a transaction work, however it ends", function* () {
    const sql = Option.getOrUndefined(yield* Effect.serviceOption(SqlClient.SqlClient))
    const kinds: Array<Around> = [withTransaction, (body) => withTransaction(body, { readOnly: true })]
    if (sql) kinds.push(sql.withTransaction)
    for (const around of kinds) {
      for (const ending of [Effect.void, Effect.fail("no")]) {
        const { add, holds } = yield* bank()
        const build = Effect.flatMap(numbers(), (outbox) =>
          Effect.map(outbox.follow({ handle: add }), (follower) => ({ outbox, follower }))
        )
        const built = yield* Deferred.make<Effect.Success<typeof build>, unknown>()
        const inside = Effect.andThen(Deferred.into(build, built), ending)
        yield* Effect.ignore(around(inside as Effect.Effect<unknown, unknown>))
        const { follower, outbox } = yield* Deferred.await(built)
        yield* Effect.all([outbox.appendAll(1, 2), follower.caughtUp, holds(1, 2)])
      }
    }
  }),

  test("outbox: reading and pruning do not wait for an append that is about to commit", function* () {
    if (yield* isSingle) return
    for (const count of [1, 3, 40, 200]) {
      const { all, append, appendAll, prune } = yield* numbers()
      yield* appendAll(...range(count))
      const between = yield* holdAtCommit(append(-1))
      yield* appendAll(...range(count))
      const after = yield* holdAtCommit(append(-2))
      expect([(yield* all).length, yield* prune({ upTo: 1000 })]).toEqual([2 * count, 2 * count])
      yield* Effect.andThen(between, after)
      expect(yield* all).toEqual([-1, -2])
    }
  }),

  test("outbox: forgetting a follower does not wait for another's parked events", function* () {
    if (yield* isSingle) return
    const { appendAll, follow, forget } = yield* numbers()
    const parkAll = (name: string) =>
      Effect.tap(
        follow({ handle: () => Effect.fail("no"), onFailure: "park", retry: { schedule: Schedule.recurs(0) } }, name),
        ({ caughtUp }) => caughtUp
      )
    yield* appendAll(1, 2, 3)
    const [gone, staying] = [yield* Effect.scoped(parkAll("a")), yield* parkAll("b")]
    const commit = yield* holdOpen(staying.discard(1))
    expect([yield* forget("a"), yield* gone.parked()]).toEqual([true, []])
    yield* commit
    expect(yield* staying.parked()).toHaveLength(2)
  })
]
