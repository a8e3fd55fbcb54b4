import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, ends, journal, same, test } from "./kit.ts"

export const forms: ReadonlyArray<Case> = [
  test("the layer commits on success and rolls back on failure; a failed commit is a defect", function* () {
    const { add, holds } = yield* bank()
    const { lines, note } = journal()
    const scoped = Effect.provide(withTransaction.layer())
    yield* scoped(Effect.andThen(add(1), Transaction.afterCommit(note("committed"))))
    yield* ends(scoped(Effect.andThen(add(2), Effect.fail("no"))), "no")
    yield* ends(scoped(Effect.andThen(add(3), Effect.ignore(add(1)))), "defect")
    same(lines, ["committed"])
    yield* holds(1)
  }),

  test("one layer value that is provided inside itself is a savepoint", function* () {
    const { add, holds } = yield* bank()
    const scoped = Effect.provide(withTransaction.layer())
    yield* scoped(Effect.andThen(add(1), Effect.ignore(scoped(Effect.andThen(add(2), Effect.fail("no"))))))
    yield* holds(1)
  }),

  test("a handle rolls back unless it is committed, and then takes no more work", function* () {
    const { add, holds } = yield* bank()
    yield* Effect.scoped(Effect.flatMap(Transaction.begin(), (handle) => handle.run(add(1))))
    const handle = yield* Transaction.begin()
    yield* handle.run(add(2))
    yield* handle.commit
    yield* handle.rollback
    yield* ends(handle.run(add(3)), "TransactionError/Ended")
    yield* ends(handle.commit, "TransactionError/Ended")
    yield* holds(2)
  }),

  test("a handle's failed commit is a typed error", function* () {
    const { add, holds } = yield* bank(0)
    const handle = yield* Transaction.begin()
    yield* handle.savepoint("unused")
    yield* Effect.ignore(handle.run(Effect.andThen(add(2), add(1))))
    yield* ends(handle.commit, "TransactionError/Aborted")
    yield* holds(1)
  }),

  test("a handle's savepoints can be rolled back to again, released, or left to the commit", function* () {
    const { add, holds } = yield* bank()
    const handle = yield* Transaction.begin()
    yield* handle.run(add(1))
    const first = yield* handle.savepoint("first; DROP TABLE x")
    yield* handle.run(add(2))
    const second = yield* handle.savepoint("second")
    yield* Effect.ignore(handle.run(add(1)))
    yield* first.rollback
    yield* ends(second.rollback, "TransactionError/Ended")
    yield* handle.run(add(3))
    yield* first.rollback
    yield* handle.run(add(4))
    yield* first.release
    yield* handle.savepoint("third")
    yield* handle.run(withTransaction(add(5)))
    yield* handle.commit
    yield* holds(1, 4, 5)
  }),

  test("a handle's timeout rolls it back", function* () {
    const { add, holds } = yield* bank()
    const undone = yield* Deferred.make<void>()
    const handle = yield* Transaction.begin({ timeout: "300 millis" })
    yield* handle.run(Effect.andThen(Transaction.afterRollback(Deferred.succeed(undone, undefined)), add(1)))
    yield* Deferred.await(undone)
    yield* ends(handle.commit, "TransactionError/TimedOut")
    yield* holds()
  }),

  test("the arguments of an Effect.fn function do not pass for options", function* () {
    const { add, holds } = yield* bank()
    const open = Effect.fn("open")(function* (request: { name: string; readOnly: boolean }) {
      return yield* add(request.name.length)
    }, withTransaction)
    yield* open({ name: "a", readOnly: true })
    yield* holds(1)
  }),

  test("retry.while runs the body again for its own errors, within the schedule", function* () {
    const { add, holds } = yield* bank()
    const body = (wanted: number): Effect.Effect<number, unknown, Transaction> =>
      Effect.tap(Transaction.attempt, (attempt) =>
        Effect.andThen(add(attempt), attempt < wanted ? Effect.fail("again") : Effect.void)
      )
    const retry = { schedule: Schedule.recurs(2), while: (error: unknown) => error === "again" }
    yield* ends(withTransaction(body(4), { retry }), "again")
    same(yield* withTransaction(body(3), { retry }), 3)
    yield* holds(3)
  })
]
