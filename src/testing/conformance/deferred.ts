import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import { TransactionError } from "../../errors/TransactionError.ts"
import * as Table from "../../repository/Table.ts"
import type { Database } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import * as Faults from "../Faults.ts"
import { bank, type Case, create, ends, fresh, holdOpen, ids, journal, same, summary, test } from "./kit.ts"

const { defer } = Transaction

type Work = Effect.Effect<unknown, unknown, Database | Transaction>

/** Asserts that the transaction fails, and what the cause of that is. */
const isRejected = (body: Work, cause: string): Effect.Effect<void, unknown, Database> =>
  Effect.map(Effect.flip(withTransaction(body)), (error) => {
    same(error instanceof TransactionError && error.reason._tag, "CommitRejected")
    same(summary(Exit.fail((error as TransactionError).cause)), cause)
  })

const Note = Schema.Struct({
  id: Schema.Int,
  even: Schema.Int.check(Schema.makeFilter((n) => n % 2 === 0)),
  version: Schema.Int
})

const notes = Effect.fnUntraced(function* () {
  const store = yield* create(Table.make(fresh("notes"), Note, { key: "id", version: "version" }))
  return { store, first: yield* store.insert({ id: 1, even: 2, version: 1 }) }
})

export const deferred: ReadonlyArray<Case> = [
  test("every kind of write is committed, in the order given", function* () {
    const { accounts, add } = yield* bank(10, 20, 30, 40)
    const writes: ReadonlyArray<Work> = [
      accounts.patch(1, { balance: 5 }),
      accounts.patch(1, { balance: { increment: 2 } }),
      accounts.update({ id: 2, balance: 0 }),
      accounts.delete(3),
      add(3),
      accounts.insertMany([5, 6].map((id) => ({ id, balance: id }))),
      accounts.insertIfAbsent({ id: 5, balance: 0 }),
      accounts.upsert({ id: 6, balance: 60 }),
      accounts.updateWhere({ balance: 0 }, { balance: { increment: 1 } }),
      accounts.deleteWhere({ id: 4 }),
      accounts.deleteWhere({ id: 9 })
    ]
    yield* withTransaction(Effect.andThen(accounts.get(1), Effect.forEach(writes, defer)))
    const rows = yield* accounts.findMany()
    same(
      rows.map(({ balance, id }) => `${id}: ${balance}`),
      ["1: 7", "2: 1", "3: 1", "5: 5", "6: 60"]
    )
  }),

  test("a later read, write or savepoint sees the write", function* () {
    const { accounts, add, balance } = yield* bank(10)
    const seen = yield* withTransaction(
      Effect.all([
        Effect.andThen(defer(accounts.patch(1, { balance: 11 })), balance(1)),
        Effect.andThen(defer(add(2)), Effect.as(accounts.patch(2, { balance: 1 }), 0)),
        Effect.andThen(defer(add(3)), withTransaction(accounts.count()))
      ])
    )
    same(seen, [11, 0, 3])
  }),

  test("nothing commits if a write finds no row, a duplicate, or a sum that its Schema refuses", function* () {
    const { accounts, add, balance, holds, table } = yield* bank(10)
    const { lines, note } = journal()
    const cases: ReadonlyArray<readonly [Work, string]> = [
      [accounts.patch(9, { balance: 1 }), "NotFound"],
      [accounts.delete(9), "NotFound"],
      [add(1), `Duplicate/${table.key.name}`],
      [accounts.patch(1, { balance: { increment: -11 } }), "StorageError/InvalidValue"],
      [accounts.updateWhere({}, { balance: { increment: -5 } }), "StorageError/InvalidValue"],
      [accounts.patch(1, { balance: -1 }), "StorageError/InvalidValue"]
    ]
    for (const [write, cause] of cases) {
      const writes = Effect.forEach([add(2), write, add(3)], defer)
      const hooks = Effect.andThen(Transaction.afterCommit(note("committed")), Transaction.afterRollback(note(cause)))
      // With COMMIT, with a later read, and as the only work.
      yield* isRejected(Effect.all([hooks, balance(1), writes]), cause)
      yield* isRejected(Effect.andThen(writes, Effect.andThen(balance(1), note("read"))), cause)
      yield* isRejected(writes, cause)
    }
    same(
      lines,
      cases.map(([, cause]) => cause)
    )
    yield* holds(1)
    same(yield* balance(1), 10)
  }),

  test("a stale version is told from a missing row, and the first failure is the cause", function* () {
    const { first, store } = yield* notes()
    const after = (...writes: Array<Work>): Work => Effect.andThen(store.get(1), Effect.forEach(writes, defer))
    yield* withTransaction(after(store.update(first)))
    yield* isRejected(after(store.update(first)), "StaleVersion")
    yield* isRejected(after(store.upsert(first)), "StaleVersion")
    yield* isRejected(after(store.update({ ...first, id: 2 }), store.insert(first)), "NotFound")
    same((yield* store.get(1)).version, 2)
  }),

  test("a sum is held to a check that no server knows", function* () {
    const { store } = yield* notes()
    const add = (increment: number): Work =>
      Effect.andThen(store.get(1), defer(store.patch(1, { even: { increment } })))
    yield* isRejected(add(1), "StorageError/InvalidValue")
    yield* withTransaction(add(2))
    same((yield* store.get(1)).even, 4)
  }),

  test("a savepoint that rolls back drops its own writes, and no others", function* () {
    const { add, holds } = yield* bank()
    const undone = (body: Work): Work => Effect.ignore(withTransaction(Effect.andThen(body, Effect.fail("no"))))
    yield* withTransaction(
      Effect.all([
        defer(add(1)),
        undone(defer(add(2))),
        withTransaction(defer(add(3))),
        defer(add(4)),
        undone(withTransaction(defer(add(5))))
      ])
    )
    yield* holds(1, 3, 4)
  }),

  test("a write that fails in a savepoint fails only that, and one before it fails the parent", function* () {
    const { accounts, add, holds } = yield* bank()
    const missing = defer(accounts.delete(9))
    yield* withTransaction(
      Effect.all([defer(add(1)), isRejected(Effect.andThen(defer(add(2)), missing), "NotFound"), defer(add(3))])
    )
    yield* isRejected(Effect.andThen(missing, Effect.ignore(withTransaction(add(4)))), "NotFound")
    yield* holds(1, 3)
  }),

  test("a body that fails keeps its own error, and a read-only one cannot defer", function* () {
    const { accounts, add, holds } = yield* bank()
    yield* ends(withTransaction(Effect.all([defer(add(1)), defer(accounts.delete(9)), Effect.fail("no")])), "no")
    yield* ends(withTransaction(defer(add(1)), { readOnly: true }), "TransactionError/CommitRejected")
    yield* holds()
  }),

  test("an effect that acts on a write's result is never left until after COMMIT", function* () {
    const { accounts, add, holds } = yield* bank(1)
    const read = accounts.get(1)
    yield* isRejected(Effect.andThen(read, defer(Effect.andThen(add(2), Effect.fail("no")))), "no")
    yield* isRejected(Effect.andThen(read, defer(Effect.mapError(add(1), () => "mine"))), "mine")
    yield* withTransaction(Effect.andThen(read, defer(Effect.flatMap(add(3), ({ id }) => add(id + 1)))))
    yield* holds(1, 3, 4)
  }),

  test("the input is taken as it is when the write is deferred", function* () {
    const { accounts, holds } = yield* bank()
    const row = { id: 1, balance: 0 }
    yield* withTransaction(Effect.map(defer(accounts.insert(row)), () => row.id++))
    yield* holds(1)
  }),

  test("it works in a handle, a layer and a hook, and is written once after a retry", function* () {
    const { add, holds } = yield* bank()
    const handle = yield* Transaction.begin()
    yield* handle.run(defer(add(1)))
    const savepoint = yield* handle.savepoint("s")
    yield* Effect.andThen(handle.run(defer(add(2))), savepoint.rollback)
    yield* Effect.andThen(handle.run(defer(add(3))), handle.commit)
    yield* Effect.provide(
      Effect.andThen(defer(add(4)), Effect.provide(defer(add(5)), withTransaction.layer())),
      withTransaction.layer()
    )
    yield* Faults.runTwice(withTransaction(Effect.andThen(Transaction.beforeCommit(defer(add(6))), defer(add(7)))))
    yield* holds(1, 3, 4, 5, 6, 7)
  }),

  test("a fiber that outlives its transaction cannot defer", function* () {
    const { add, holds } = yield* bank()
    const over = yield* Deferred.make<void>()
    const late = yield* withTransaction(Effect.forkDetach(Effect.andThen(Deferred.await(over), defer(add(1)))))
    yield* Deferred.succeed(over, undefined)
    yield* ends(Fiber.join(late), "defect")
    yield* holds()
  }),

  test("more writes than fit in one batch keep their order", function* () {
    const { accounts } = yield* bank(0)
    const many = Array.from({ length: 2500 }, (_, at) => ({ id: at + 2, balance: 0 }))
    const step = accounts.patch(1, { balance: { increment: 1 } })
    yield* withTransaction(
      Effect.all([
        Effect.replicateEffect(defer(step), 1100),
        defer(accounts.insertMany(many)),
        defer(accounts.delete(2501))
      ])
    )
    same(ids(yield* accounts.findMany({ where: { or: [{ balance: 1100 }, { id: { gte: 2500 } }] } })), [1, 2500])
  }),

  test(
    "a write that conflicts is retried",
    function* () {
      const { accounts, balance } = yield* bank(10)
      const body = Effect.gen(function* () {
        const before = yield* balance(1)
        if ((yield* Transaction.attempt) === 1) yield* Transaction.outside(accounts.patch(1, { balance: 20 }))
        yield* defer(accounts.patch(1, { balance: before + 1 }))
      })
      yield* withTransaction(body)
      same(yield* balance(1), 21)
    },
    "concurrency",
    "snapshots"
  ),

  test(
    "a write that waits for a lock gives way to the timeout, and commits nothing",
    function* () {
      const { accounts, add, balance, holds } = yield* bank(10, 20)
      const release = yield* holdOpen(accounts.patch(1, { balance: 11 }), { isolation: "read committed" })
      const body = Effect.all([balance(2), defer(add(3)), defer(accounts.patch(1, { balance: 0 }))])
      const options = { isolation: "read committed", timeout: "300 millis" } as const
      yield* ends(withTransaction(body, options), "TransactionError/TimedOut")
      yield* release
      yield* holds(1, 2)
      same(yield* balance(1), 11)
    },
    "concurrency",
    "rowLocks"
  )
]
