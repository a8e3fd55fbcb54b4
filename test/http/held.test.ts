import { expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Latch, Layer, Scope } from "effect"
import { Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { HeldTransactions } from "effect-transact/http"
import { Faults } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { TestClock } from "effect/testing"
import { outcome } from "../../src/testing/conformance/kit.ts"
import { pg } from "../support/databases.ts"
import { add, ids, withNotes } from "./support.ts"

const inMemory = Effect.provide(withNotes(MemoryDatabase.layer))
const onPostgres = Effect.provide(withNotes(pg({ maxConnections: 4 })))

const make = (limits?: Parameters<typeof HeldTransactions.layer>[0]) =>
  Effect.map(Layer.build(HeldTransactions.layer(limits)), Context.get(HeldTransactions))

const opened = Effect.fnUntraced(function* (limits?: Parameters<typeof make>[0]) {
  const held = yield* make(limits)
  return { held, claim: { token: yield* held.open() } }
})

const reason = <R>(effect: Effect.Effect<unknown, { readonly reason: unknown }, R>) =>
  Effect.map(Effect.flip(effect), (error) => error.reason)

/** Starts a use that stays in its turn until `finish`. */
const linger = Effect.fnUntraced(function* (held: HeldTransactions["Service"], claim: { token: string }, id: number) {
  const [inside, release] = [yield* Latch.make(), yield* Latch.make()]
  const fiber = yield* Effect.forkChild(held.use(claim, Effect.all([add(id), inside.open, release.await])))
  yield* inside.await
  return { fiber, finish: Effect.andThen(release.open, Fiber.join(fiber)) }
})

it.live("shows its work to others only after the commit, and remembers how it ended", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened()
    yield* held.use(claim, add(1))
    expect([yield* held.use(claim, ids), yield* ids]).toEqual([[1], []])
    yield* held.commit(claim)
    expect(yield* reason(held.commit(claim))).toMatchObject({ _tag: "Finished", outcome: "committed" })

    const second = { token: yield* held.open() }
    yield* Effect.andThen(held.use(second, add(2)), held.rollback(second))
    expect(yield* reason(held.use(second, Effect.void))).toMatchObject({ outcome: "rolled back" })
    expect(yield* ids).toEqual([1])
  }).pipe(Effect.scoped, onPostgres)
)

it.live("undoes a use that fails or is interrupted, and no other", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened()
    yield* held.use(claim, add(1))
    expect(yield* outcome(held.use(claim, Effect.all([add(2), add(1)])))).toBe("Duplicate/notes_pkey")
    yield* Fiber.interrupt((yield* linger(held, claim, 3)).fiber)
    yield* Effect.andThen(held.use(claim, add(4)), held.commit(claim))
    expect(yield* ids).toEqual([1, 4])
  }).pipe(Effect.scoped, onPostgres)
)

it.effect("makes a commit wait for the use before it, and refuses the use after it", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened()
    const { finish } = yield* linger(held, claim, 1)
    const queue = yield* Effect.forEach([outcome(held.commit(claim)), outcome(held.use(claim, add(2)))], (call) =>
      Effect.forkChild(call, { startImmediately: true })
    )
    yield* finish
    expect([yield* Fiber.joinAll(queue), yield* ids]).toEqual([["ok", "HeldTransactionError/Finished"], [1]])
  }).pipe(Effect.scoped, inMemory)
)

it.effect("tells another owner what it tells the holder of a wrong token, and never quotes a token", () =>
  Effect.gen(function* () {
    const held = yield* make()
    const token = yield* held.open({ owner: "ada" })
    expect(token).toMatch(/^[\w-]{43}$/)
    const unknown = yield* reason(held.commit({ token: "__proto__", owner: "ada" }))
    expect(unknown).toMatchObject({ _tag: "UnknownToken" })
    for (const call of [held.commit({ token }), held.rollback({ token, owner: "bo" })])
      expect(yield* reason(call)).toEqual(unknown)
    yield* held.commit({ token, owner: "ada" })
    expect(yield* reason(held.commit({ token, owner: "bo" }))).toEqual(unknown)
    expect(JSON.stringify(yield* Effect.flip(held.commit({ token, owner: "ada" })))).not.toContain(token)
  }).pipe(Effect.scoped, inMemory)
)

it.effect("rolls back at the idle limit, which does not run during a use", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened({ idleTimeout: "10 seconds" })
    const { finish } = yield* linger(held, claim, 1)
    yield* Effect.all([TestClock.adjust("25 seconds"), finish, TestClock.adjust("9 seconds")])
    expect(yield* held.use(claim, ids)).toEqual([1])
    yield* TestClock.adjust("10 seconds")
    expect(yield* reason(held.commit(claim))).toMatchObject({ _tag: "Expired", limit: "idle" })
    expect(yield* Effect.andThen(add(1), ids)).toEqual([1])
  }).pipe(Effect.scoped, inMemory)
)

it.effect("ends a running use at the total limit, and not at the application's default timeout", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened({ totalTimeout: "1 minute" })
    const { fiber } = yield* linger(held, claim, 1)
    yield* TestClock.adjust("1 minute")
    expect(yield* Effect.flip(Fiber.join(fiber))).toMatchObject({ reason: { _tag: "Expired", limit: "total" } })
    expect(yield* Effect.andThen(add(1), ids)).toEqual([1])
  }).pipe(Effect.scoped, Effect.provide(Transaction.layerDefaults({ timeout: "1 second" })), inMemory)
)

it.live("leaves half of the pool free, however many open at once", () =>
  Effect.gen(function* () {
    const held = yield* make()
    const results = yield* Effect.replicateEffect(Effect.exit(held.open()), 6, { concurrency: 6 })
    const tokens = results.filter(Exit.isSuccess).map((exit) => exit.value)
    expect([new Set(tokens).size, yield* outcome(held.open())]).toEqual([2, "HeldTransactionError/AtCapacity"])
    expect(yield* outcome(add(1))).toBe("ok")
    yield* held.rollback({ token: tokens[0]! })
    expect(yield* outcome(held.open())).toBe("ok")
  }).pipe(Effect.scoped, onPostgres)
)

it.live("rolls all back at shutdown, in use or not, and opens no more", () =>
  Effect.gen(function* () {
    const scope = yield* Scope.make()
    const { claim, held } = yield* Scope.provide(opened(), scope)
    yield* held.use(claim, add(1))
    const { fiber } = yield* linger(held, { token: yield* held.open() }, 2)
    yield* Scope.close(scope, Exit.void)
    expect(yield* Effect.forEach([held.commit(claim), Fiber.join(fiber), held.open()], outcome)).toEqual([
      "HeldTransactionError/Finished",
      "HeldTransactionError/Finished",
      "TransactionError/Unavailable"
    ])
    expect(yield* Effect.andThen(Effect.all([add(1), add(2)]), ids)).toEqual([1, 2])
  }).pipe(Effect.scoped, onPostgres)
)

it.live("is no part of a transaction around its calls, and stops that from running a use twice", () =>
  Effect.gen(function* () {
    const held = yield* make()
    const claim = { token: "" }
    const around = Effect.gen(function* () {
      claim.token = yield* held.open()
      yield* Effect.all([add(1), held.use(claim, add(2))])
    })
    expect(yield* outcome(Faults.conflict()(withTransaction(around)))).toBe("TransactionError/RetriesExhausted")
    yield* held.commit(claim)
    expect(yield* ids).toEqual([2])
  }).pipe(Effect.scoped, onPostgres)
)

it.effect("does not retry a conflict at its commit", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* Faults.conflict({ at: "commit" })(opened())
    expect(yield* outcome(held.commit(claim))).toBe("TransactionError/RetriesExhausted")
    expect(yield* reason(held.commit(claim))).toMatchObject({ outcome: "rolled back" })
  }).pipe(Effect.scoped, inMemory)
)

it.live("ends at a conflict in a use, even one that the use caught", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened()
    yield* Effect.andThen(held.use(claim, ids), withTransaction(Effect.andThen(ids, add(1))))
    expect(yield* outcome(held.use(claim, Effect.ignore(add(2))))).toBe("TransactionError/RetriesExhausted")
    expect(yield* reason(held.commit(claim))).toMatchObject({ outcome: "rolled back" })
  }).pipe(Effect.scoped, onPostgres)
)

it.effect("remembers that a commit's outcome is unknown", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* Faults.unknownCommit({ committed: true })(opened())
    expect(yield* outcome(held.commit(claim))).toBe("TransactionError/CommitUnknown")
    expect(yield* reason(held.commit(claim))).toMatchObject({ outcome: "unknown" })
  }).pipe(Effect.scoped, inMemory)
)

it.effect("refuses a call from inside its own use, which would wait for ever", () =>
  Effect.gen(function* () {
    const { claim, held } = yield* opened()
    expect(yield* outcome(held.use(claim, held.commit(claim)))).toBe("TransactionError/Unsupported")
    expect(yield* outcome(held.commit(claim))).toBe("ok")
  }).pipe(Effect.scoped, inMemory)
)

it.live("on one connection, holds one, makes others wait, and refuses to open inside a transaction", () =>
  Effect.gen(function* () {
    expect((yield* Database).capabilities.connections).toBe(1)
    const held = yield* make()
    expect(yield* outcome(withTransaction(held.open()))).toBe("TransactionError/Unsupported")
    const claim = { token: yield* held.open() }
    expect(yield* outcome(held.open())).toBe("HeldTransactionError/AtCapacity")
    expect(yield* outcome(withTransaction(ids, { connectionTimeout: 1 }))).toBe("TransactionError/Unavailable")
    const waiting = yield* Effect.forkChild(withTransaction(ids), { startImmediately: true })
    yield* Effect.andThen(held.use(claim, add(1)), held.commit(claim))
    expect(yield* Fiber.join(waiting)).toEqual([1])
  }).pipe(Effect.scoped, Effect.provide(withNotes(DatabaseUrl.layer("sqlite::memory:"))))
)

it.live("refuses bad limits and options by name", () =>
  Effect.gen(function* () {
    for (const limits of [{ max: 0 }, { max: 5 }, { idleTimeout: -1 }, { totalTimeout: "soon" as never }])
      expect((yield* Effect.flip(make(limits))).message).toContain(`"${Object.keys(limits)[0]}" must be`)
    const held = yield* make({ max: 1 })
    expect((yield* Effect.flip(held.open({ timeout: 1 } as never))).message).toContain('"timeout" is not one')
    expect(yield* outcome(held.open({ deferrable: true }))).toBe("TransactionError/Unsupported")
    expect(yield* outcome(held.open())).toBe("ok")
  }).pipe(Effect.scoped, onPostgres)
)
