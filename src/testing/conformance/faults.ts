import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Database } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import * as Faults from "../Faults.ts"
import * as Sandbox from "../Sandbox.ts"
import { bank, type Case, concurrent, ends, journal, meeting, same, test, together } from "./kit.ts"

export const faults: ReadonlyArray<Case> = [
  ...(["conflict", "lostConnection"] as const).flatMap((fault) =>
    (["statement", "commit"] as const).map((at) =>
      test(`${fault} at a ${at} runs the body again, and only the last attempt counts`, function* () {
        const { add, holds } = yield* bank()
        const { lines, note } = journal()
        const body = Effect.flatMap(Transaction.attempt, (attempt) =>
          Effect.all([
            Transaction.afterCommit(note(`kept ${attempt}`)),
            Transaction.afterRollback(note(`undone ${attempt}`)),
            Effect.exit(withTransaction(add(attempt)))
          ])
        )
        yield* withTransaction(body).pipe(Faults[fault]({ at }), Faults[fault]({ at, attempt: 2 }))
        same(lines, ["undone 1", "undone 2", "kept 3"])
        const hopeless = withTransaction(add(9), { retry: { schedule: Schedule.recurs(2) } }).pipe(
          Faults[fault]({ at, attempt: "every" })
        )
        yield* ends(
          hopeless,
          fault === "conflict" ? "TransactionError/RetriesExhausted" : "TransactionError/Unavailable"
        )
        yield* holds(3)
      })
    )
  ),

  test("an unknown commit is reported, never retried, and runs no hook", function* () {
    const { add, holds } = yield* bank()
    const { lines, note } = journal()
    for (const [id, committed] of [
      [1, true],
      [2, false]
    ] as const) {
      const body = Effect.all([
        add(id),
        note("body"),
        Transaction.afterCommit(note("kept")),
        Transaction.afterRollback(note("undone"))
      ])
      yield* ends(
        Faults.unknownCommit({ committed })(withTransaction(body, { retry: { while: () => true } })),
        "TransactionError/CommitUnknown"
      )
    }
    yield* ends(Faults.unknownCommit({ committed: true })(add(3)), "StorageError/CommitUnknown")
    yield* Faults.unknownCommit({ committed: false, name: "other" })(withTransaction(add(4), { name: "this" }))
    same(lines, ["body", "body"])
    yield* holds(1, 3, 4)
  }),

  test("runTwice repeats a side effect, but not a write, a hook or a body that cannot be retried", function* () {
    const { add, holds } = yield* bank()
    const { lines, note } = journal()
    const retried = withTransaction(Effect.all([add(1), note("email"), Transaction.afterCommit(note("hook"))]))
    yield* Faults.runTwice(
      Effect.all([
        retried,
        withTransaction(note("once"), { retry: false }),
        withTransaction(withTransaction(note("nested"), { retry: false }))
      ])
    )
    same(lines, ["email", "email", "hook", "once", "nested"])
    yield* holds(1)
  }),

  test("in a sandbox, transactions and hooks behave as usual, and nothing stays", function* () {
    const { add, holds, table } = yield* bank(0)
    const hooked = (id: number): Effect.Effect<unknown, unknown, Transaction> =>
      Effect.andThen(add(id), Transaction.afterCommit(Effect.orDie(add(id + 10))))
    const application = Effect.all([
      add(2),
      ends(add(1), `Duplicate/${table.name}_pkey`),
      Effect.all(
        [
          withTransaction(hooked(3)),
          Faults.runTwice(withTransaction(withTransaction(hooked(4)), { isolation: "serializable" }))
        ],
        together
      ),
      ends(withTransaction(Effect.andThen(hooked(5), Effect.ignore(add(1)))), "TransactionError/Aborted"),
      ends(withTransaction(add(6), { readOnly: true }), "StorageError/ReadOnly"),
      ends(withTransaction(withTransaction(add(7), { propagation: "new" })), "TransactionError/Unsupported"),
      holds(1, 2, 3, 4, 13, 14)
    ])
    yield* Effect.provide(application, Sandbox.layer)
    yield* holds(1)
  }),

  concurrent("sandboxes side by side do not see each other", function* () {
    const { add, holds } = yield* bank()
    const bothHaveWritten = meeting(2)
    const one = (id: number): Effect.Effect<unknown, unknown, Database> =>
      Effect.provide(Effect.all([withTransaction(add(id)), bothHaveWritten, holds(id)]), Sandbox.layer)
    yield* Effect.all([one(1), one(2)], together)
    yield* holds()
  })
]
