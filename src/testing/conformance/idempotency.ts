import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import * as Idempotency from "../../repository/Idempotency.ts"
import * as Table from "../../repository/Table.ts"
import type { Database } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import * as Faults from "../Faults.ts"
import { bank, type Case, concurrent, ends, fresh, journal, meeting, same, test, together } from "./kit.ts"

const Receipt = Schema.Struct({ balance: Schema.Int, total: Schema.BigInt, at: Schema.Date })

const till = Effect.map(bank(0), (made) => {
  const { lines, note } = journal()
  const body = Effect.andThen(
    Transaction.afterCommit(note("paid")),
    made.accounts.patch(1, { balance: { increment: 1 } })
  ).pipe(Effect.map(({ balance }) => ({ balance, total: 2n ** 70n, at: new Date(5) })))
  const key = fresh("key ' \u{1F600}")
  const pay = (more?: {
    readonly key?: string
    readonly fingerprint?: string
  }): Effect.Effect<typeof Receipt.Type, unknown, Database> =>
    withTransaction(body, { idempotency: { key, schema: Receipt, ttl: "1 hour", ...more } })
  return { ...made, key, lines, pay }
})

const hoursLater = <A, E, R>(hours: number, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Clock.clockWith((clock) =>
    Effect.provideService(
      effect,
      Clock.Clock,
      Object.assign(Object.create(clock), { currentTimeMillis: Effect.sync(() => Date.now() + hours * 3600_000) })
    )
  )

export const idempotency: ReadonlyArray<Case> = [
  test("a key is rolled back with a transaction around it, its first use included", function* () {
    const { balance, pay } = yield* till
    yield* ends(withTransaction(Effect.andThen(pay(), Effect.fail("no"))), "no")
    yield* withTransaction(Effect.all([pay(), pay()]))
    same(yield* balance(1), 1)
  }),

  test("concurrent duplicates get the first result even if their bodies may not be retried", function* () {
    const { accounts, balance } = yield* bank(0)
    const deposit = Effect.map(accounts.patch(1, { balance: { increment: 1 } }), (row) => row.balance)
    for (const [at, retry] of ([false, { schedule: Schedule.recurs(0) }] as const).entries()) {
      const once = withTransaction(deposit, { retry, idempotency: { key: fresh("key"), schema: Schema.Int } })
      same(yield* Effect.all([once, once, once], together), [at + 1, at + 1, at + 1])
    }
    same(yield* balance(1), 2)
  }),

  test("repeats and concurrent duplicates return the first result, and write once", function* () {
    const { balance, lines, pay } = yield* till
    const results = [...(yield* Effect.replicateEffect(pay(), 12, together)), yield* pay()]
    for (const result of results) same(result, { balance: 1, total: 2n ** 70n, at: new Date(5) })
    same([yield* balance(1), lines], [1, ["paid"]])
    same(yield* Effect.forEach(Idempotency.tables, Table.verify), [[], []])
  }),

  test("a repeat after an unknown commit is safe either way", function* () {
    for (const committed of [true, false]) {
      const { balance, pay } = yield* till
      yield* Idempotency.migrate
      yield* ends(Faults.unknownCommit({ committed })(pay()), "TransactionError/CommitUnknown")
      same([(yield* pay()).balance, yield* balance(1)], [1, 1])
    }
  }),

  test("another fingerprint or Schema is a typed error, and a failure uses up no key", function* () {
    const { balance, key, pay } = yield* till
    yield* ends(
      withTransaction(Effect.fail("no") as Effect.Effect<void, string>, { idempotency: { key, schema: Schema.Void } }),
      "no"
    )
    yield* ends(
      withTransaction(Effect.succeed(0.5), { idempotency: { key, schema: Schema.Int } }),
      "TransactionError/CommitRejected"
    )
    yield* pay({ fingerprint: "a" })
    yield* ends(pay({ fingerprint: "b" }), "TransactionError/IdempotencyMismatch")
    yield* ends(
      withTransaction(Effect.succeed(1), { idempotency: { key, fingerprint: "a", schema: Schema.Int } }),
      "TransactionError/Unsupported"
    )
    same(yield* balance(1), 1)
  }),

  test("keys expire, and pruning removes only those", function* () {
    const { balance, key, pay } = yield* till
    yield* Effect.all([pay(), pay({ key: `${key} old` }), hoursLater(2, pay({ fingerprint: "new" }))])
    same([(yield* hoursLater(2, Idempotency.prune)) > 0, yield* hoursLater(2, Idempotency.prune)], [true, 0])
    yield* hoursLater(2, pay({ fingerprint: "new" }))
    same(yield* balance(1), 3)
  }),

  concurrent("different keys do not conflict", function* () {
    const allHaveClaimed = meeting(4)
    const once = (key: string): Effect.Effect<void, unknown, Database> =>
      withTransaction(allHaveClaimed, { retry: false, idempotency: { key, schema: Schema.Void } })
    yield* Effect.forEach(["a", "b", "c", "d"].map(fresh), once, together)
  })
]
