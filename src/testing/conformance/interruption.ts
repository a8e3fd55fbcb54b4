import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Scheduler from "effect/Scheduler"
import { wrapBackend } from "../../backend/wrap.ts"
import { backendOf, Database, databaseOn } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { conflict } from "../Faults.ts"
import { bank, type Case, concurrent, ends, ids, journal, meeting, same, test, together } from "./kit.ts"

type Form = (body: Effect.Effect<unknown, unknown, Transaction>) => Effect.Effect<unknown, unknown, Database>

const forms: ReadonlyArray<Form> = [
  (body) => withTransaction(body),
  (body) => withTransaction(body, { timeout: "1 minute" }),
  (body) => Effect.provide(body, withTransaction.layer()),
  (body) => Effect.scoped(Effect.tap(Transaction.begin(), (handle) => Effect.andThen(handle.run(body), handle.commit)))
]

/** Runs `onRelease` whenever the backend is about to release a savepoint. */
const watchingReleases = Effect.fnUntraced(function* (onRelease: Effect.Effect<unknown>) {
  const backend = backendOf(yield* Database)
  return databaseOn(
    wrapBackend(backend, () => ({ savepoint }) => ({
      savepoint: (access) =>
        Effect.map(savepoint(access), ({ release, rollback }) => ({
          release: Effect.andThen(Effect.andThen(onRelease, Effect.yieldNow), release),
          rollback
        }))
    }))
  )
})

export const interruption: ReadonlyArray<Case> = [
  test("a savepoint in a race against its own release is kept only if its caller is told so", function* () {
    for (const form of forms) {
      const [{ add, holds }, { lines, note }] = [yield* bank(), journal()]
      const releasing = yield* Deferred.make<"lost">()
      const nested = Effect.as(form(Effect.andThen(add(1), Transaction.afterCommit(note("hook")))), "won")
      const told = yield* Effect.provideService(
        withTransaction(Effect.tap(Effect.raceFirst(nested, Deferred.await(releasing)), add(2))),
        Database,
        yield* watchingReleases(Deferred.succeed(releasing, "lost"))
      )
      same(lines, told === "won" ? ["hook"] : [])
      yield* told === "won" ? holds(1, 2) : holds(2)
    }
  }),

  test("wherever the scheduler pauses a savepoint, an interruption there undoes it or comes too late", function* () {
    const { accounts, add } = yield* bank()
    const told: Array<number> = []
    const budget = 600
    const race = Effect.fnUntraced(function* (id: number) {
      const written = yield* Deferred.make<void>()
      // The yield starts a fresh budget, which then runs out one operation earlier for each id.
      const padding = Effect.forEach(Array(budget - 120 + (id % 120)), () => Effect.sync(() => id), { discard: true })
      const body = Effect.all([add(id), Effect.yieldNow, Deferred.succeed(written, undefined), padding])
      const rival = Effect.as(Effect.andThen(Deferred.await(written), Effect.yieldNow), false)
      const call = id < 120 ? withTransaction(body) : Effect.provide(body, withTransaction.layer())
      if (yield* Effect.raceFirst(Effect.as(call, true), rival)) told.push(id)
    })
    const all = Array.from({ length: 240 }, (_, id) => id)
    yield* withTransaction(Effect.provideService(Effect.forEach(all, race), Scheduler.MaxOpsBeforeYield, budget))
    same(ids(yield* accounts.findMany()), told)
  }),

  test("a savepoint that fails while its other fibers are writing lets its parent go on", function* () {
    const { accounts, add, holds } = yield* bank()
    const rows = Array.from({ length: 5000 }, (_, at) => ({ id: 100 + at, balance: 0 }))
    const others = [add(1), Effect.forEach([2, 3, 4, 5], add, together), accounts.insertMany(rows)]
    for (const [at, other] of others.entries()) {
      const failing = withTransaction(Effect.all([other, Effect.andThen(Effect.yieldNow, Effect.fail("no"))], together))
      yield* withTransaction(Effect.andThen(ends(failing, "no"), add(10 + at)), { retry: false })
    }
    yield* holds(10, 11, 12)
  }),

  concurrent("a retry's hooks hold up no other retry", function* () {
    const { accounts, balance } = yield* bank(0)
    const allInHooks = meeting(3)
    const deposit = Effect.andThen(
      accounts.patch(1, { balance: { increment: 1 } }),
      Transaction.afterCommit(allInHooks)
    )
    // Shorter than the time for which a turn can be held.
    const retried = conflict()(withTransaction(deposit, { isolation: "read committed", timeout: "4 seconds" }))
    const fibers = yield* Effect.replicateEffect(Effect.forkDetach(Effect.exit(retried)), 3)
    const first = yield* Effect.raceAllFirst(fibers.map(Fiber.join))
    yield* Effect.all([allInHooks, allInHooks], together)
    same([first._tag, yield* balance(1)], ["Success", 3])
  })
]
