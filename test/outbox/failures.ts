/** Whose fault a follower's failure is, and what is stored of it. */
import { expect } from "@effect/vitest"
import { Data, Effect, Layer, Schedule } from "effect"
import { Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { Faults } from "effect-transact/testing"
import { failure } from "../../src/backend/failure.ts"
import { isWrite } from "../../src/backend/Operation.ts"
import { wrapBackend } from "../../src/backend/wrap.ts"
import { bank, ends, test } from "../../src/testing/conformance/kit.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"
import { numbers } from "./numbers.ts"

const never = { schedule: Schedule.recurs(0) }

/** The database, refusing as read-only at "begin", "commit", or writes to tables whose name holds `place`. */
const readOnlyAt = Effect.fnUntraced(function* (place: string, times: number) {
  const backend = backendOf(yield* Database)
  const outage = { left: times }
  const unless = <A, E, R>(hit: boolean, effect: Effect.Effect<A, E, R>) =>
    Effect.flatMap(
      Effect.suspend(() =>
        hit && outage.left > 0 ? (outage.left--, Effect.fail(failure(place, "ReadOnly"))) : Effect.void
      ),
      () => effect
    )
  const { begin } = wrapBackend(backend, ({ name }) => ({ commit, execute }) => ({
    commit: () => unless(place === "commit" || place === `commit of ${name}`, Effect.suspend(commit)),
    execute: (operation) => unless(isWrite(operation) && operation.table.name.includes(place), execute(operation))
  }))
  const database = databaseOn({ ...backend, begin: (options) => unless(place === "begin", begin(options)) })
  return { outage, during: Effect.provideService(Database, database) }
})

class Declined extends Data.TaggedError("Declined")<{ readonly code: number }> {}

const refuse = (): never => {
  throw new Error("unreadable")
}
const cycle: Record<string, unknown> = { name: "loop" }
cycle["self"] = cycle
const revoked = Proxy.revocable({}, {})
revoked.revoke()

const errors: ReadonlyArray<readonly [unknown, string]> = [
  [{ _tag: "Declined" }, '{ _tag: "Declined" }'],
  [new Declined({ code: 51 }), "code: 51"],
  [new TypeError("boom"), "TypeError: boom"],
  [null, "null"],
  [undefined, "undefined"],
  ["", '""'],
  [Symbol("why"), "Symbol(why)"],
  [{ amount: 10n }, "{ amount: 10 }"],
  [[{ a: 1 }, new Map([["b", 2]])], '[{ a: 1 }, [["b", 2]]]'],
  [cycle, '{ name: "loop", self: [circular] }'],
  [Object.assign(Object.create(null), { code: 7 }), "{ code: 7 }"],
  [{ code: 8, toString: refuse }, "code: 8"],
  [Object.defineProperty({ code: 9 }, "_tag", { get: refuse, enumerable: true }), "{ code: 9, _tag: [unreadable] }"],
  [Object.defineProperty(new Error(), "message", { get: refuse }), "Error"],
  [revoked.proxy, "[unreadable]"],
  [`a\0b\uD800${"c".repeat(5000)}`, "ab\uFFFDc"]
]

export const failureCases = [
  test("follower: a database that is read-only for a while is no fault of the event, wherever it strikes", function* () {
    const places = ["begin", "_events", "_followers", "accounts", "_parked", "commit", "commit of follower"]
    for (const place of places) {
      const [{ appendAll, follow }, { add, holds }] = [yield* numbers(), yield* bank()]
      const { during, outage } = yield* readOnlyAt(place, 4)
      yield* appendAll(1, 2, 3)
      // The handler hides what went wrong.
      const handle = (n: number) => (n === 2 ? Effect.fail("no") : Effect.mapError(withTransaction(add(n)), () => "no"))
      const follower = yield* during(follow({ handle, retry: never, onFailure: "park" }))
      yield* Effect.andThen(follower.caughtUp, holds(1, 3))
      expect([place, outage.left, yield* follower.parked()]).toEqual([
        place,
        0,
        [{ position: 2, event: "2", error: "no" }]
      ])
    }
  }),

  test("follower: it rides out a read-only database that refuses the handler's append", function* () {
    const [input, output] = [yield* numbers(), yield* numbers()]
    const { during, outage } = yield* readOnlyAt("_pending", 4)
    yield* Effect.andThen(input.append(1), input.all)
    yield* (yield* during(input.follow({ handle: output.append, retry: never }))).caughtUp
    expect([outage.left, yield* output.all]).toEqual([0, [1]])
  }),

  test("follower: an outage of another database, or a write in a read-only savepoint, is the event's failure", function* () {
    const other = yield* Layer.build(Layer.fresh(MemoryDatabase.layer))
    const [here, there] = [yield* bank(), yield* Effect.provide(bank(), other)]
    const { during } = yield* Effect.provide(readOnlyAt("accounts", Infinity), other)
    const lost = Faults.lostConnection()(withTransaction(there.add(1), { retry: false }))
    for (const work of [
      Transaction.outside(during(there.add(1))),
      Transaction.outside(Effect.provide(lost, other)),
      Transaction.outside(Effect.orDie(Effect.provide(lost, other))),
      withTransaction(here.add(1), { readOnly: true })
    ]) {
      const { append, follow } = yield* numbers()
      yield* append(1)
      yield* ends((yield* follow({ handle: () => work, retry: never })).stopped, "EventFailed")
    }
  }),

  test("follower: any value may be an error, and is parked as text that says something", function* () {
    for (const raise of [Effect.fail, Effect.die]) {
      const { appendAll, follow } = yield* numbers()
      yield* appendAll(...errors.keys())
      const follower = yield* follow({ handle: (n) => raise(errors[n]![0]), retry: never, onFailure: "park" })
      yield* follower.caughtUp
      expect((yield* follower.parked()).map(({ error }) => error)).toEqual(
        errors.map(([, text]) => expect.stringContaining(text))
      )
      for (const n of errors.keys())
        yield* ends(
          follower.replay(n + 1),
          raise === Effect.fail || errors[n]![0] === revoked.proxy ? "EventFailed" : "defect"
        )
    }
  }),

  test("follower: a parked error that points at its cause is stored with it, and with no row's values", function* () {
    const [{ appendAll, follow }, { accounts, add }] = [yield* numbers(), yield* bank()]
    const secret = 987654321
    yield* add(secret)
    const handlers: ReadonlyArray<Effect.Effect<unknown, unknown, Database | Transaction>> = [
      Transaction.defer(accounts.patch(7, { balance: 1 })),
      Transaction.defer(add(secret)),
      Transaction.beforeCommit(Effect.fail(new Declined({ code: 51 }))),
      accounts.insert({ id: 1, balance: -secret }),
      Transaction.beforeCommit(accounts.insert({ id: 1, balance: -secret }))
    ]
    yield* appendAll(...handlers.keys())
    const follower = yield* follow({ handle: (n) => handlers[n]!, retry: never, onFailure: "park" })
    yield* follower.caughtUp
    const stored = (yield* follower.parked()).map(({ error }) => error)
    expect(stored).toEqual([
      expect.stringMatching(/NotFound: No row of/),
      expect.stringMatching(/Duplicate: A write to/),
      expect.stringMatching(/Cause: .*code: 51/),
      expect.stringMatching(/"balance".*\nCause: .*greater than or equal to 0/),
      expect.stringMatching(/\nCause: .*"balance".*\nCause: .*greater than or equal to 0/)
    ])
    expect(stored.join()).not.toContain(String(secret))
  }),

  test("follower: any value may be the error that stops it, even with a logger that prints it", function* () {
    for (const [error] of errors) {
      const { append, follow } = yield* numbers()
      yield* append(1)
      const { stopped } = yield* follow({ handle: () => Effect.fail(error), retry: never }, "follower", true)
      yield* ends(stopped, "EventFailed")
    }
  })
]
