import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { wrapBackend } from "../../backend/wrap.ts"
import { backendOf, Database, databaseOn } from "../../transaction/Database.ts"
import type { Options } from "../../transaction/Options.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { conflict } from "../Faults.ts"
import { bank, type Case, concurrent, ends, journal, same, test, together } from "./kit.ts"

const no = Effect.fail("no")

export const nesting: ReadonlyArray<Case> = [
  test("a nested failure undoes only its own work, a failed statement included", function* () {
    const { add, holds, table } = yield* bank(0)
    yield* withTransaction(
      Effect.all([
        add(2),
        ends(withTransaction(Effect.all([add(3), withTransaction(add(4)), no])), "no"),
        ends(withTransaction(add(1)), `Duplicate/${table.name}_pkey`),
        ends(withTransaction(Effect.ignore(add(1))), "TransactionError/Aborted"),
        withTransaction(add(5))
      ])
    )
    yield* holds(1, 2, 5)
  }),

  test("a released savepoint is rolled back with its parent", function* () {
    const { add, holds } = yield* bank()
    yield* ends(withTransaction(Effect.andThen(withTransaction(add(1)), no)), "no")
    yield* holds()
  }),

  test("a savepoint that rolls back leaves the work of other fibers alone", function* () {
    const { add, holds } = yield* bank()
    const inside = yield* Deferred.make<void>()
    const failing = withTransaction(Effect.all([add(1), Deferred.succeed(inside, undefined), add(2), add(3), no]))
    const bystanders = Effect.andThen(
      Deferred.await(inside),
      Effect.all([add(4), withTransaction(add(5)), add(6)], together)
    )
    yield* withTransaction(Effect.all([add(7), ends(failing, "no"), bystanders], together))
    yield* holds(4, 5, 6, 7)
  }),

  test("many concurrent savepoints each keep or lose their own work", function* () {
    const { add, holds } = yield* bank()
    const ids = Array.from({ length: 40 }, (_, id) => id)
    yield* withTransaction(
      Effect.forEach(
        ids,
        (id) => Effect.ignore(withTransaction(Effect.andThen(add(id), id % 2 ? no : Effect.void))),
        together
      )
    )
    yield* holds(...ids.filter((id) => id % 2 === 0))
  }),

  test("a savepoint that nobody joined is not committed in part", function* () {
    const { add, holds } = yield* bank()
    const [halfway, over] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const stray = withTransaction(Effect.all([add(1), Deferred.succeed(halfway, undefined), Deferred.await(over)]))
    const fiber = yield* withTransaction(
      Effect.andThen(add(2), Effect.tap(Effect.forkDetach(stray), Deferred.await(halfway)))
    )
    yield* Deferred.succeed(over, undefined)
    yield* ends(Fiber.join(fiber), "TransactionError/Ended")
    yield* holds(2)
  }),

  test("a savepoint that waits for a fiber outside it ends in an error, not a hang", function* () {
    const { add, holds } = yield* bank()
    const body = Effect.flatMap(Effect.forkChild(add(1)), (fiber) => withTransaction(Fiber.join(fiber)))
    yield* ends(withTransaction(body, { connectionTimeout: "200 millis" }), "StorageError/TimedOut")
    yield* holds()
  }),

  test("a nested timeout undoes only the savepoint", function* () {
    const { add, holds } = yield* bank()
    const slow = withTransaction(Effect.andThen(add(1), Effect.never), { timeout: "100 millis" })
    yield* withTransaction(Effect.andThen(ends(slow, "TransactionError/TimedOut"), add(2)))
    yield* holds(2)
  }),

  test("a joined call has no savepoint, so its failure spoils the parent", function* () {
    const { add, holds } = yield* bank()
    const joined = withTransaction({ propagation: "join" })
    yield* withTransaction(joined(add(1)))
    yield* ends(withTransaction(Effect.ignore(joined(Effect.andThen(add(2), no)))), "TransactionError/Aborted")
    yield* joined(add(3))
    yield* holds(1, 3)
  }),

  test("a new transaction and outside work are independent, or refused at once with one connection", function* () {
    const { add, holds } = yield* bank()
    const alone = (yield* Database).capabilities.connections === 1
    const body = Effect.all([
      ends(withTransaction(add(1), { propagation: "new" }), alone ? "TransactionError/Unsupported" : "ok"),
      ends(Transaction.outside(add(2)), alone ? "StorageError/Unsupported" : "ok"),
      add(3),
      no
    ])
    yield* ends(withTransaction(body), "no")
    yield* alone ? holds() : holds(1, 2)
  }),

  test("a nested call cannot have more than its parent, and can have less", function* () {
    const { add, holds } = yield* bank()
    const refused = "TransactionError/Unsupported"
    yield* withTransaction(ends(withTransaction(Effect.void, { isolation: "serializable" }), refused), {
      isolation: "read committed"
    })
    yield* withTransaction(ends(withTransaction(Effect.void, { readOnly: false }), refused), { readOnly: true })
    yield* withTransaction(withTransaction(add(1)), { isolation: "read committed" })
    const narrowed = withTransaction(Effect.andThen(withTransaction(Effect.void, { readOnly: true }), add(2)), {
      readOnly: true
    })
    yield* withTransaction(
      Effect.all([ends(narrowed, "StorageError/ReadOnly"), withTransaction(Effect.void, { readOnly: true }), add(3)])
    )
    yield* holds(1, 3)
  }),

  test("hooks run in order, once, and only for work that was kept", function* () {
    const { add, holds } = yield* bank()
    const { lines, note } = journal()
    const hooks = (name: string): Effect.Effect<unknown, never, Transaction> =>
      Effect.all([
        Transaction.beforeCommit(note(`before ${name}`)),
        Transaction.afterCommit(note(`committed ${name}`)),
        Transaction.afterRollback(note(`undone ${name}`))
      ])
    yield* withTransaction(
      Effect.all([
        hooks("a"),
        withTransaction(hooks("b")),
        Effect.ignore(withTransaction(Effect.andThen(withTransaction(hooks("c")), no))),
        withTransaction(Transaction.beforeCommit(add(1))),
        Transaction.afterCommit(Effect.orDie(Effect.andThen(holds(1), add(2)))),
        note("body")
      ])
    )
    yield* Effect.ignore(withTransaction(Effect.andThen(hooks("d"), no)))
    same(lines, ["body", "before a", "before b", "committed a", "committed b", "undone c", "undone d"])
    yield* holds(1, 2)
  }),

  test(
    "a beforeCommit hook has the settings of the call that added it",
    function* () {
      const backend = backendOf(yield* Database)
      const { add, holds } = yield* bank()
      // Notes the tenant that each insert runs as.
      const seen: Array<string | undefined> = []
      const watched = databaseOn(
        wrapBackend(backend, (options) => ({ execute, savepoint }) => {
          const tenants = [options.settings["app.tenant"]]
          const leaving = Effect.tap(Effect.sync(() => tenants.pop()))
          return {
            execute: (operation) => {
              seen.push(tenants.at(-1))
              return execute(operation)
            },
            savepoint: (access) =>
              Effect.map(savepoint(access), ({ release, rollback }) => {
                tenants.push(access.settings["app.tenant"] ?? tenants.at(-1))
                return { release: leaving(release), rollback: leaving(rollback) }
              })
          }
        })
      )
      const as = (tenant: string): Options => ({ settings: { "app.tenant": tenant } })
      const body = Effect.all([
        Transaction.beforeCommit(add(1)),
        withTransaction(
          withTransaction(Transaction.beforeCommit(Effect.andThen(add(2), Transaction.beforeCommit(add(5))))),
          as("b")
        ),
        withTransaction(Transaction.beforeCommit(add(3)), { ...as("c"), propagation: "join" }),
        Transaction.beforeCommit(add(4))
      ])
      yield* Effect.provideService(withTransaction(body, as("a")), Database, watched)
      same(seen, ["a", "b", "c", "a", "b"])
      yield* holds(1, 2, 3, 4, 5)
    },
    "settings"
  ),

  concurrent("a handle that a retried transaction has written to does not get the write twice", function* () {
    const { add, holds } = yield* bank()
    const handle = yield* Transaction.begin({ isolation: "read committed" })
    yield* conflict()(withTransaction(handle.run(holds())))
    yield* ends(conflict()(withTransaction(handle.run(add(1)))), "TransactionError/RetriesExhausted")
    yield* Effect.andThen(handle.commit, holds(1))
  }),

  test("a failing beforeCommit hook rejects the commit", function* () {
    const { add, holds } = yield* bank()
    const error = yield* Effect.flip(withTransaction(Effect.andThen(add(1), Transaction.beforeCommit(no))))
    same(error._tag === "TransactionError" && [error.reason._tag, error.cause], ["CommitRejected", "no"])
    yield* holds()
  })
]
