/** Interruption on a real server, while the proxy holds the very statement that it could go wrong on. */
import { setTimeout as sleep } from "node:timers/promises"
import { expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer } from "effect"
import { type Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { bank, ends, holdOpen, journal, together } from "../../src/testing/conformance/kit.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"

type Wrap = <A>(body: Effect.Effect<A, unknown, any>) => Effect.Effect<A, unknown, Database | SqlClient.SqlClient>

const plain: Wrap = (body) => SqlClient.SqlClient.use((sql) => sql.withTransaction(body))
const ours: Wrap = (body) => withTransaction(body, { retry: false })
const forms: Record<string, readonly [outer: Wrap, inner: Wrap]> = {
  "a nested call": [ours, withTransaction()],
  "a nested call with settings": [ours, withTransaction({ settings: { "app.tenant": "b" } })],
  "the layer": [ours, Effect.provide(withTransaction.layer())],
  "a handle": [
    ours,
    (body) => Effect.scoped(Effect.flatMap(Transaction.begin(), ({ commit, run }) => Effect.tap(run(body), commit)))
  ],
  "the client's savepoint": [ours, plain],
  "a call in the client's transaction": [plain, withTransaction()],
  "a call with settings in the client's transaction": [plain, withTransaction({ settings: { "app.tenant": "b" } })]
}

const slowWire = Effect.gen(function* () {
  const wire = yield* proxy(yield* postgresUrl)
  const services = yield* Layer.build(pgAt(wire.url))
  const made = yield* Effect.provide(bank(), services)
  wire.delay = () => sleep(40)
  /** Ends when a statement with this text is on its way. */
  const sending = (text: string) => {
    const seen = Deferred.makeUnsafe<void>()
    wire.judge = (chunk) => (chunk.includes(text) && Deferred.doneUnsafe(seen, Effect.void), "pass")
    return Deferred.await(seen)
  }
  return { ...made, sending, sql: Context.get(services, SqlClient.SqlClient), inside: Effect.provide(services) }
})

for (const [name, [outer, inner]] of Object.entries(forms)) {
  it.live(`${name} that races its own RELEASE is kept only if it wins`, () =>
    Effect.gen(function* () {
      const { add, holds, inside, sending, sql } = yield* slowWire
      const { lines, note } = journal()
      const call = Effect.as(inner(Effect.andThen(add(1), sql.afterCommit(note("hook")))), true)
      const tenant = sql`SELECT coalesce(current_setting('app.tenant', true), '')`.values
      const race = Effect.raceFirst(call, Effect.as(sending("RELEASE"), false))
      const [won, after] = yield* inside(outer(Effect.all([race, tenant, add(2)])))
      expect([lines, after]).toEqual([won ? ["hook"] : [], [[""]]])
      yield* won ? holds(1, 2) : holds(2)
    }).pipe(Effect.scoped)
  )

  it.live(`${name} that fails while another of its fibers writes lets its parent commit`, () =>
    Effect.gen(function* () {
      const { add, holds, inside, sending } = yield* slowWire
      const many = Effect.forEach(
        Array.from({ length: 60 }, (_, at) => 100 + at),
        add,
        together
      )
      const failing = inner(Effect.all([many, Effect.andThen(sending("INSERT"), Effect.fail("no"))], together))
      yield* inside(outer(Effect.andThen(ends(failing, "no"), add(2))))
      yield* holds(2)
    }).pipe(Effect.scoped)
  )
}

it.live("a savepoint that gives up waiting for a lock lets its parent commit", () =>
  Effect.gen(function* () {
    const { add, holds, inside } = yield* slowWire
    const commit = yield* inside(holdOpen(add(1)))
    const impatient = ends(withTransaction(add(1), { timeout: "200 millis" }), "TransactionError/TimedOut")
    yield* inside(ours(Effect.andThen(impatient, add(2))))
    yield* Effect.andThen(commit, holds(1, 2))
  }).pipe(Effect.scoped)
)

it.live("a savepoint that gives up with a statement on another table still to be sent lets its parent commit", () =>
  Effect.gen(function* () {
    const { accounts, add, holds, inside, sending } = yield* slowWire
    const other = yield* inside(Effect.tap(bank(0), Effect.all([add(1), add(2)])))
    const commit = yield* inside(holdOpen(accounts.patch(1, { balance: 1 })))
    const stuck = Effect.suspend(() => {
      const behind = Effect.andThen(sending("987654"), other.balance(1))
      return Effect.raceFirst(accounts.patch(1, { balance: 987654 }), Effect.andThen(behind, Effect.never))
    })
    const impatient = withTransaction(Effect.andThen(accounts.patch(2, { balance: 2 }), stuck), { timeout: "1 second" })
    yield* inside(ours(Effect.andThen(ends(impatient, "TransactionError/TimedOut"), add(3))))
    yield* Effect.andThen(commit, holds(1, 2, 3))
  }).pipe(Effect.scoped)
)

it.live("a call that is interrupted as it starts leaves the client's transaction usable", () =>
  Effect.gen(function* () {
    const { add, holds, inside, sending } = yield* slowWire
    const race = Effect.raceFirst(withTransaction(add(1)), sending("SHOW"))
    yield* inside(plain(Effect.andThen(race, add(2))))
    yield* holds(2)
  }).pipe(Effect.scoped)
)

it.effect("a layer in the finalizer of an interrupted fiber keeps its work", () =>
  Effect.gen(function* () {
    const { add, holds } = yield* bank()
    const cleanUp = Effect.orDie(Effect.provide(add(1), withTransaction.layer()))
    const forked = Effect.forkChild(Effect.ensuring(Effect.never, cleanUp), { startImmediately: true })
    yield* withTransaction(Effect.flatMap(forked, Fiber.interrupt))
    yield* holds(1)
  }).pipe(Effect.provide(MemoryDatabase.layer))
)

it.effect("more open savepoints than the stack has room for are rolled back", () =>
  Effect.gen(function* () {
    const { add, holds } = yield* bank()
    const written = yield* Deferred.make<void>()
    const innermost = Effect.all([add(1), Deferred.succeed(written, undefined), Effect.never])
    const nest = (depth: number): Effect.Effect<unknown, unknown, Database> =>
      withTransaction(depth === 0 ? innermost : Effect.suspend(() => nest(depth - 1)))
    yield* withTransaction(Effect.andThen(Effect.forkChild(nest(12_000)), Deferred.await(written)))
    yield* holds()
  }).pipe(Effect.provide(MemoryDatabase.layer))
)
