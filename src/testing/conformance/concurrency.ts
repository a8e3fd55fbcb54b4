import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Database } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, concurrent, ends, holdOpen, journal, meeting, outcome, same, test, together } from "./kit.ts"

type Treatment = (write: Effect.Effect<unknown, unknown>) => Effect.Effect<unknown, unknown, never>

const treatments: Record<string, Treatment> = {
  "let through": (write) => write,
  caught: (write) => Effect.ignore(write),
  mapped: (write) => Effect.mapError(write, () => "mine"),
  "made a defect": (write) => Effect.orDie(write)
}

const committed = { isolation: "read committed" } as const

export const concurrency: ReadonlyArray<Case> = [
  ...Object.entries(treatments).flatMap(([how, treat]) =>
    [false, true].map((nested) =>
      concurrent(
        `a conflict that is ${how}${nested ? " inside a savepoint" : ""} runs the whole body again`,
        function* () {
          const { accounts, add, balance, holds } = yield* bank(0)
          const { lines, note } = journal()
          const bothHaveRead = meeting(2)
          const deposit = (id: number): Effect.Effect<string, never, Database> =>
            Effect.gen(function* () {
              yield* Transaction.afterCommit(note("committed"))
              const before = yield* balance(1)
              yield* bothHaveRead
              const write = treat(accounts.patch(1, { balance: before + 1 }))
              yield* nested ? Effect.exit(withTransaction(write)) : write
              yield* treat(add(id))
            }).pipe(withTransaction(), outcome)
          same(yield* Effect.all([deposit(2), deposit(3)], together), ["ok", "ok"])
          same([yield* balance(1), lines.length], [2, 2])
          yield* holds(1, 2, 3)
        }
      )
    )
  ),

  concurrent("without retry, the loser of a conflict is told so and commits nothing", function* () {
    const { accounts, balance } = yield* bank(0)
    const bothHaveRead = meeting(2)
    const body = Effect.flatMap(Effect.tap(balance(1), bothHaveRead), (before) =>
      accounts.patch(1, { balance: before + 1 })
    )
    const deposit = outcome(withTransaction(body, { retry: false }))
    same((yield* Effect.all([deposit, deposit], together)).toSorted(), ["TransactionError/RetriesExhausted", "ok"])
    same(yield* balance(1), 1)
  }),

  concurrent("a deadlock is retried, and a caught one commits no half", function* () {
    const { accounts, balance } = yield* bank(0, 0, 0, 0)
    const bothHoldOne = meeting(2)
    const bump = (id: number): Effect.Effect<unknown, unknown> => accounts.patch(id, { balance: { increment: 1 } })
    const cross = (first: number, second: number, own: number): Effect.Effect<string, never, Database> =>
      outcome(
        withTransaction(
          Effect.all([
            bump(first),
            bothHoldOne,
            Effect.all([Effect.ignore(bump(second)), Effect.ignore(bump(own))], together)
          ]),
          committed
        )
      )
    same(yield* Effect.all([cross(1, 2, 3), cross(2, 1, 4)], together), ["ok", "ok"])
    same(yield* Effect.forEach([1, 2, 3, 4], balance), [2, 2, 1, 1])
  }),

  test("check-then-insert never overbooks", function* () {
    const { accounts, add } = yield* bank()
    const book = (id: number): Effect.Effect<string, never, Database> =>
      outcome(
        withTransaction(
          Effect.flatMap(accounts.count(), (taken): Effect.Effect<unknown, unknown> =>
            taken < 5 ? add(id) : Effect.fail("full")
          )
        )
      )
    const outcomes = yield* Effect.forEach(Array(20).keys(), book, together)
    same(
      [outcomes.filter((ended) => ended === "ok").length, outcomes.filter((ended) => ended === "full").length],
      [5, 15]
    )
    same(yield* accounts.count(), 5)
  }),

  test("64 fibers moving money among 4 accounts all commit", function* () {
    const { accounts, balance } = yield* bank(1000, 1000, 1000, 1000)
    const move = Effect.fnUntraced(function* (from: number, to: number) {
      const [paying, paid] = [yield* balance(from), yield* balance(to)]
      yield* accounts.patch(from, { balance: paying - 1 })
      yield* accounts.patch(to, { balance: paid + 1 })
    }, withTransaction())
    yield* Effect.forEach(
      Array(64).keys(),
      (n) => Effect.repeat(move((n % 4) + 1, ((n + 1) % 4) + 1), { times: 4 }),
      together
    )
    same(yield* Effect.forEach([1, 2, 3, 4], balance), [1000, 1000, 1000, 1000])
  }),

  test("concurrent increments, row locks and advisory locks lose no update", function* () {
    const { accounts, balance } = yield* bank(0, 0, 0)
    const next = (id: number) => (before: number) => accounts.patch(id, { balance: before + 1 })
    const ways = Effect.all([
      accounts.patch(1, { balance: { increment: 1 } }),
      withTransaction(
        Effect.flatMap(accounts.getLocked(2), (account) => next(2)(account.balance)),
        committed
      ),
      withTransaction(Effect.andThen(Transaction.lock("o'clock \0"), Effect.flatMap(balance(3), next(3))), committed)
    ])
    yield* Effect.replicateEffect(ways, 12, together)
    same(yield* Effect.forEach([1, 2, 3], balance), [12, 12, 12])
  }),

  test(
    "a locking read skips, fails or shares, as asked",
    function* () {
      const { accounts } = yield* bank(0, 0, 0)
      const commit = yield* holdOpen(
        Effect.all([accounts.getLocked(1), accounts.getLocked(2, { mode: "share" })]),
        committed
      )
      const free = yield* withTransaction(accounts.findManyLocked({ limit: 1 }, { ifLocked: "skip" }), committed)
      same(
        free.map((account) => account.id),
        [3]
      )
      yield* ends(withTransaction(accounts.getLocked(1, { ifLocked: "fail" }), committed), "StorageError/Locked")
      yield* ends(withTransaction(accounts.getLocked(2, { ifLocked: "fail" }), committed), "StorageError/Locked")
      yield* withTransaction(accounts.getLocked(2, { mode: "share", ifLocked: "fail" }), committed)
      yield* commit
    },
    "concurrency",
    "rowLocks"
  ),

  concurrent("a timeout or an interruption ends a wait for a lock", function* () {
    const { accounts, add, balance, holds } = yield* bank(0)
    const commit = yield* holdOpen(Effect.all([accounts.patch(1, { balance: 1 }), Transaction.lock("held")]), committed)
    const blocked = Effect.andThen(add(2), accounts.patch(1, { balance: 2 }))
    yield* ends(withTransaction(blocked, { timeout: "80 millis" }), "TransactionError/TimedOut")
    yield* ends(Effect.timeout(withTransaction(Transaction.lock("held")), "80 millis"), "TimeoutError")
    // A statement that had to be cancelled is a failed statement.
    yield* ends(withTransaction(Effect.timeoutOption(blocked, "80 millis")), "TransactionError/Aborted")
    yield* commit
    same(yield* balance(1), 1)
    yield* holds(1)
  }),

  concurrent("read committed sees later commits after a failed statement, too", function* () {
    const { add, holds } = yield* bank(0)
    yield* withTransaction(
      Effect.all([Effect.ignore(withTransaction(add(1))), Transaction.outside(add(2)), holds(1, 2)]),
      committed
    )
  }),

  concurrent("uncommitted work is invisible to others", function* () {
    const { add, holds } = yield* bank()
    const commit = yield* holdOpen(add(1))
    yield* holds()
    yield* commit
    yield* holds(1)
  }),

  test("a second insert of a key waits for the first, then is a duplicate", function* () {
    const { add, table } = yield* bank()
    const commit = yield* holdOpen(add(1))
    const second = yield* Effect.forkChild(add(1), { startImmediately: true })
    yield* commit
    yield* ends(Fiber.join(second), `Duplicate/${table.name}_pkey`)
  })
]
