import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import * as Table from "../../repository/Table.ts"
import { Database } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, create, ends, fresh, mentions, same, test, together } from "./kit.ts"

export const atomicity: ReadonlyArray<Case> = [
  test("success commits the work of several repositories, and returns the body's value", function* () {
    const [one, two] = [yield* bank(), yield* bank()]
    same(yield* withTransaction(Effect.as(Effect.all([one.add(1), two.add(2)]), "value")), "value")
    yield* one.holds(1)
    yield* two.holds(2)
  }),

  test("failure and defect roll back, and come out unchanged", function* () {
    const { add, holds } = yield* bank()
    const error = new Error("mine")
    same((yield* Effect.flip(withTransaction(Effect.andThen(add(1), Effect.fail(error))))) === error, true)
    const died = yield* Effect.catchDefect(withTransaction(Effect.andThen(add(2), Effect.die(error))), Effect.succeed)
    same(died === error, true)
    yield* holds()
  }),

  test("interruption rolls back", function* () {
    const { add, holds } = yield* bank()
    const written = yield* Deferred.make<void>()
    const fiber = yield* Effect.forkChild(
      withTransaction(Effect.all([add(1), Deferred.succeed(written, undefined), Effect.never]))
    )
    yield* Deferred.await(written)
    yield* Fiber.interrupt(fiber)
    same(Exit.hasInterrupts(yield* Fiber.await(fiber)), true)
    yield* holds()
  }),

  test("a timeout rolls back", function* () {
    const { add, holds } = yield* bank()
    yield* ends(
      withTransaction(Effect.andThen(add(1), Effect.never), { timeout: "40 millis" }),
      "TransactionError/TimedOut"
    )
    yield* holds()
  }),

  test("a swallowed statement error aborts the transaction, naming the error and the remedy", function* () {
    const { add, holds, table } = yield* bank(0)
    const body = Effect.all([add(2), Effect.ignore(add(1)), ends(add(3), "StorageError/Aborted")])
    const error = yield* Effect.flip(withTransaction(body, { name: "open" }))
    same(error._tag === "TransactionError" && error.reason._tag, "Aborted")
    mentions(error.message, '"open"', `"${table.name}_pkey"`, "its own withTransaction")
    yield* holds(1)
  }),

  test("statements made together each get their own result or error", function* () {
    const { accounts, add, holds, table } = yield* bank(5)
    const calls = [
      Effect.map(accounts.get(1), (account) => same(account.balance, 5)),
      ends(add(1), `Duplicate/${table.name}_pkey`),
      ends(add(2), "StorageError/Aborted")
    ]
    yield* ends(withTransaction(Effect.all(calls, together)), "TransactionError/Aborted")
    yield* holds(1)
  }),

  test("NotFound spoils nothing, nor do the siblings that it interrupts", function* () {
    const { accounts, add, holds } = yield* bank(0)
    const lookups = Effect.all([accounts.get(9), accounts.get(1), accounts.count(), accounts.get(1)], together)
    yield* withTransaction(Effect.all([ends(lookups, "NotFound"), ends(accounts.delete(9), "NotFound"), add(2)]))
    yield* holds(1, 2)
  }),

  test("work that outlives its transaction fails, and writes nothing", function* () {
    const { add, holds } = yield* bank()
    const over = yield* Deferred.make<void>()
    const late = Effect.all([
      Deferred.await(over),
      ends(add(2), "StorageError/Ended"),
      ends(withTransaction(add(3)), "TransactionError/Ended")
    ])
    const fiber = yield* withTransaction(Effect.andThen(add(1), Effect.forkDetach(late)))
    yield* Deferred.succeed(over, undefined)
    yield* Fiber.join(fiber)
    yield* holds(1)
  }),

  test("a read-only transaction refuses writes", function* () {
    const { accounts, add, holds } = yield* bank(1)
    yield* ends(withTransaction(add(2), { readOnly: true }), "StorageError/ReadOnly")
    same(yield* withTransaction(accounts.count(), { readOnly: true }), 1)
    yield* add(3)
    yield* holds(1, 3)
  }),

  test("an option is honoured or refused, never ignored", function* () {
    const { accounts } = yield* bank(1)
    const { deferrable, replicas, settings } = (yield* Database).capabilities
    const refused = "TransactionError/Unsupported"
    yield* ends(withTransaction(accounts.count(), { readOnly: true, deferrable: true }), deferrable ? "ok" : refused)
    yield* ends(withTransaction(accounts.count(), { readOnly: true, replica: true }), replicas ? "ok" : refused)
    yield* ends(withTransaction(accounts.count(), { settings: { "app.user": "a" } }), settings ? "ok" : refused)
    for (const options of [
      { replica: true },
      { idempotency: { key: "k" } },
      { deferrable: true },
      { isolation: "snapshot" },
      { readonly: true },
      { timeout: "soon" },
      { retry: true },
      "x"
    ]) {
      yield* ends(withTransaction(Effect.void, options as never), refused)
    }
  }),

  test("defaults come from the context, and a call's own options win", function* () {
    const isolation = Transaction.useSync((transaction) => transaction.isolation)
    const both = Effect.all([withTransaction(isolation), withTransaction(isolation, { isolation: "repeatable read" })])
    same(yield* withTransaction(isolation), "serializable")
    same(yield* Effect.provide(both, Transaction.layerDefaults({ isolation: "read committed" })), [
      "read committed",
      "repeatable read"
    ])
  }),

  test("more failures than there are connections leak none", function* () {
    const { add, holds } = yield* bank(0)
    for (let round = 0; round < 12; round++) {
      yield* Effect.exit(withTransaction(add(1)))
      yield* Effect.exit(withTransaction(Effect.andThen(add(2), Effect.interrupt)))
    }
    yield* withTransaction(add(3), { connectionTimeout: "2 seconds" })
    yield* holds(1, 3)
  }),

  test(
    "a table that is created in a transaction goes with it",
    function* () {
      const table = Table.make(fresh("gone"), Schema.Struct({ id: Schema.Int }), { key: "id" })
      yield* ends(withTransaction(Effect.andThen(create(table), Effect.fail("no"))), "no")
      same((yield* Table.verify(table)).length, 1)
    },
    "transactionalDdl"
  )
]
