import { expect, it } from "@effect/vitest"
import { Clock, Deferred, Effect, Fiber, Schema } from "effect"
import { MemoryDatabase, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { Races } from "effect-transact/testing"
import { TestClock } from "effect/testing"
import { RealClock } from "../../src/backend/realTime.ts"
import { bank, holdOpen, meeting, outcome, summary, together } from "../../src/testing/conformance/kit.ts"

const refused = "StorageError/Unsupported"
const hit = { balance: { increment: 1 } }
const independently = withTransaction({ propagation: "new", isolation: "read committed" })
const onMemory = Effect.provide(MemoryDatabase.layer)

/** No second passes unless the test says so. */
const stopped = <A, E, R>(test: Effect.Effect<A, E, R>) =>
  Clock.clockWith((clock) => Effect.provideService(onMemory(Effect.scoped(test)), RealClock, clock))

const settle = Effect.repeat(Effect.yieldNow, { times: 20 })

it.effect("waiting for the caller's row, unique value or lock is refused at once, and not retried", () =>
  Effect.gen(function* () {
    const { accounts, add, balance } = yield* bank(0)
    const works: Array<Effect.Effect<unknown, unknown, Transaction>> = [
      accounts.patch(1, hit),
      add(2),
      Transaction.lock("l")
    ]
    for (const work of works) {
      let runs = 0
      const counted = Effect.suspend(() => (runs++, work))
      const exit = yield* Effect.exit(withTransaction(Effect.andThen(counted, independently(counted))))
      expect([summary(exit), runs]).toEqual([refused, 2])
    }
    const outside = Effect.flip(Transaction.outside(accounts.patch(1, hit)))
    const error = yield* withTransaction(Effect.andThen(accounts.patch(1, hit), outside))
    expect(error.message).toMatch(/wait for ever.*afterCommit/)
    expect(yield* balance(1)).toBe(1)
  }).pipe(stopped)
)

it.effect("so is waiting for the caller's caller, and a deferrable read", () =>
  Effect.gen(function* () {
    const { accounts } = yield* bank(0)
    const patch = accounts.patch(1, hit)
    const deferred = withTransaction(accounts.get(1), { propagation: "new", readOnly: true, deferrable: true })
    for (const inner of [independently(independently(patch)), deferred])
      expect(yield* outcome(withTransaction(Effect.andThen(patch, inner)))).toBe(refused)
  }).pipe(stopped)
)

for (const last of ["independent transaction", "bystander"]) {
  it.effect(`a bystander is spared when the ${last} closes the cycle`, () =>
    Effect.gen(function* () {
      const { accounts, balance } = yield* bank(0, 0)
      const bothHold = meeting(2)
      const cross = (own: number, who: string, next: Effect.Effect<unknown, unknown, never>) =>
        withTransaction(Effect.all([accounts.patch(own, hit), bothHold, who === last ? settle : Effect.void, next]), {
          isolation: "read committed"
        })
      const caller = cross(1, "independent transaction", Transaction.outside(accounts.patch(2, hit)))
      const bystander = cross(2, "bystander", accounts.patch(1, hit))
      expect(yield* Effect.forEach([caller, bystander], outcome, together)).toEqual([refused, "ok"])
      expect([yield* balance(1), yield* balance(2)]).toEqual([1, 1])
    }).pipe(stopped)
  )
}

it.effect("of two pairs that wait for each other, one is refused", () =>
  Effect.gen(function* () {
    const { accounts } = yield* bank(0, 0)
    const bothHold = meeting(2)
    const pair = (own: number) =>
      outcome(
        withTransaction(Effect.all([accounts.patch(own, hit), bothHold, independently(accounts.patch(3 - own, hit))]))
      )
    expect((yield* Effect.forEach([1, 2], pair, together)).sort()).toEqual([refused, "ok"])
  }).pipe(stopped)
)

it.effect("waiting for anyone else is not refused", () =>
  Effect.gen(function* () {
    const { accounts, balance } = yield* bank(0, 0)
    const commit = yield* holdOpen(accounts.patch(2, hit))
    const caller = yield* Effect.forkChild(
      withTransaction(Effect.andThen(accounts.patch(1, hit), independently(accounts.patch(2, hit))))
    )
    yield* Effect.all([settle, TestClock.adjust("1 minute"), commit, Fiber.join(caller)])
    expect(yield* balance(2)).toBe(2)
  }).pipe(stopped)
)

it.effect("a fork may wait for a caller that is busy, or blocked, and then commits", () =>
  Effect.gen(function* () {
    const { accounts, balance } = yield* bank(0, 0)
    const commit = yield* holdOpen(accounts.patch(2, hit))
    yield* Effect.forkChild(Effect.andThen(Effect.sleep("10 seconds"), commit))
    const body = Effect.gen(function* () {
      yield* accounts.patch(1, hit)
      const fork = yield* Effect.forkDetach(independently(accounts.patch(1, hit)))
      yield* Effect.repeat(Effect.andThen(Effect.sleep("900 millis"), accounts.get(1)), { times: 3 })
      yield* accounts.patch(2, hit)
      return fork
    })
    const caller = yield* Effect.forkChild(withTransaction(body, { isolation: "read committed" }))
    yield* Effect.repeat(Effect.andThen(settle, TestClock.adjust("300 millis")), { times: 40 })
    yield* Fiber.join(yield* Fiber.join(caller))
    expect(yield* balance(1)).toBe(2)
  }).pipe(stopped)
)

it.effect("a fork is refused once its caller has been idle for a second", () =>
  Effect.gen(function* () {
    const { accounts } = yield* bank(0)
    const told = yield* Deferred.make<string>()
    const fork = Effect.forkChild(Deferred.complete(told, outcome(Transaction.outside(accounts.patch(1, hit)))))
    yield* Effect.scoped(
      Effect.gen(function* () {
        yield* holdOpen(Effect.andThen(accounts.patch(1, hit), fork))
        yield* Effect.all([settle, TestClock.adjust("999 millis"), settle])
        expect(yield* Deferred.isDone(told)).toBe(false)
        yield* TestClock.adjust("1 millis")
        expect(yield* Deferred.await(told)).toBe(refused)
      })
    )
  }).pipe(stopped)
)

it.effect("that second passes under a test's stopped clock", () =>
  Effect.gen(function* () {
    const { accounts } = yield* bank(0)
    const patch = accounts.patch(1, hit)
    const body = Effect.andThen(patch, Effect.timeout(independently(patch), "1 hour"))
    expect(yield* outcome(withTransaction(body))).toBe(refused)
  }).pipe(onMemory)
)

it.effect("the explorer sees the refusal in every schedule", () =>
  Effect.gen(function* () {
    const table = Table.make("things", Schema.Struct({ id: Schema.Int }), { key: "id" })
    class Things extends Repository.Service<Things>()("Things", table, (store) => store) {}
    const add = (id: number) => Things.use((things) => things.insert({ id }))
    const report = yield* Races.explore({
      layer: Things.layerMemory,
      effects: {
        direct: withTransaction(Effect.andThen(add(1), independently(add(1)))),
        forked: withTransaction(Effect.andThen(add(2), Effect.timeout(independently(add(2)), "1 hour")))
      },
      invariant: (exits) => Effect.succeed(Object.values(exits).every((exit) => summary(exit) === refused))
    })
    expect(report.exhaustive).toBe(true)
  })
)
