/** The outbox's behaviour. Every backend runs these. */
import { expect } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Metric, Schedule, Schema, Stream } from "effect"
import { Database, Table, Transaction, withTransaction } from "effect-transact"
import { Outbox } from "effect-transact/outbox"
import { Faults } from "effect-transact/testing"
import { wrapBackend } from "../../src/backend/wrap.ts"
import { bank, ends, fresh, holdOpen, meeting, test, together } from "../../src/testing/conformance/kit.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"
import { failureCases } from "./failures.ts"
import { numbers } from "./numbers.ts"
import { sizeCases } from "./sizes.ts"
import { transactionCases } from "./transactions.ts"

const no = Effect.fail("no")
const range = (length: number) => Array.from({ length }, (_, n) => n + 1)

export const outboxCases = [
  ...failureCases,
  ...sizeCases,
  ...transactionCases,

  test("outbox: an event commits or rolls back with its transaction or savepoint, once", function* () {
    const { all, append, read } = yield* numbers()
    yield* append(1)
    yield* Effect.ignore(withTransaction(Effect.andThen(append(0), no)))
    yield* Faults.runTwice(
      withTransaction(
        Effect.all([
          append(2),
          Effect.ignore(withTransaction(Effect.andThen(append(0), no))),
          withTransaction(append(3)),
          Transaction.beforeCommit(append(4))
        ])
      )
    )
    yield* ends(withTransaction(append(0), { readOnly: true }), "StorageError/ReadOnly")
    expect(yield* withTransaction(read({ after: 2, limit: 1 }), { readOnly: true })).toEqual([
      { position: 3, event: 3 }
    ])
    expect([yield* withTransaction(all), yield* read({ after: 1, limit: 2 })]).toEqual([
      [1, 2, 3, 4],
      [
        { position: 2, event: 2 },
        { position: 3, event: 3 }
      ]
    ])
    expect(yield* Effect.forEach(Outbox.tables, Table.verify)).toEqual(Outbox.tables.map(() => []))
  }),

  test("outbox: bad events and positions are refused, and large ones fit", function* () {
    const { append, read } = yield* numbers()
    for (const call of [append(0.5), read({ after: -1 }), read({ limit: 0 })])
      yield* ends(call, "StorageError/InvalidValue")
    class Texts extends Outbox.Service<Texts>()(fresh("texts"), Schema.String) {}
    const texts = Context.get(yield* Layer.build(Texts.layer), Texts)
    yield* ends(texts.append("é".repeat(131_072)), "StorageError/InvalidValue")
    const sent = ["\0'\uD800", ...range(70).map(() => "x".repeat(260_000))]
    yield* withTransaction(Effect.forEach(sent, texts.append))
    expect((yield* texts.read()).every(({ event }, at) => event === sent[at])).toBe(true)
  }),

  test("outbox: readers that wait at the end all see one order", function* () {
    const { append, appendAll, stream } = yield* numbers()
    const reader = Effect.forkChild(Stream.runCollect(Stream.take(stream(), 640)))
    const readers = [yield* reader, yield* reader, yield* reader]
    yield* Effect.all(
      [appendAll(...range(600).map((n) => n + 40)), Effect.forEach(range(40), append, { concurrency: 4 })],
      together
    )
    const [first, ...others] = yield* Fiber.joinAll(readers)
    expect([first!.map((entry) => entry.position), first!.map((entry) => entry.event).sort((a, b) => a - b)]).toEqual([
      range(640),
      range(640)
    ])
    expect(others).toEqual([first, first])
  }),

  test(
    "outbox: an event that commits late is not skipped, and a long transaction holds nobody up",
    function* () {
      const { all, append } = yield* numbers()
      const { add } = yield* bank()
      const [inserted, release] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
      const backend = backendOf(yield* Database)
      const pause = Effect.andThen(Deferred.succeed(inserted, undefined), Deferred.await(release))
      const slowCommit = databaseOn(
        wrapBackend(backend, () => ({ commit }) => ({ commit: () => Effect.andThen(pause, commit) }))
      )
      const commitLong = yield* holdOpen(Effect.andThen(add(1), append(3)))
      const late = yield* Effect.forkChild(Effect.provideService(withTransaction(append(2)), Database, slowCommit))
      yield* Effect.andThen(Deferred.await(inserted), append(1))
      expect(yield* all).toEqual([1])
      yield* Effect.all([Deferred.succeed(release, undefined), Fiber.join(late), commitLong])
      expect(yield* all).toEqual([1, 2, 3])
    },
    "concurrency"
  ),

  test(
    "outbox: events about one row keep the order of its changes, whoever began or appended first",
    function* () {
      const { all, append } = yield* numbers()
      const { accounts, add } = yield* bank(0)
      const early = yield* Transaction.begin({ isolation: "read committed" })
      yield* early.run(Effect.andThen(add(2), append(2)))
      yield* withTransaction(Effect.andThen(accounts.patch(1, { balance: 1 }), append(1)))
      yield* Effect.andThen(early.run(accounts.patch(1, { balance: 2 })), early.commit)
      expect(yield* all).toEqual([1, 2])
    },
    "concurrency"
  ),

  test(
    "outbox: appending makes unrelated serializable transactions neither conflict nor queue",
    function* () {
      const { all, append } = yield* numbers()
      const allHaveInserted = meeting(5)
      const own = (n: number) =>
        withTransaction(
          Effect.andThen(append(n), Transaction.beforeCommit(Transaction.beforeCommit(allHaveInserted))),
          { retry: false }
        )
      yield* Effect.forEach(range(5), own, together)
      expect((yield* all).sort()).toEqual(range(5))
    },
    "concurrency"
  ),

  test("follower: writes, events and progress commit together, exactly once, with several running", function* () {
    const [input, output, { accounts, balance }] = [yield* numbers(), yield* numbers(), yield* bank(0)]
    const handle = (n: number) => Effect.andThen(accounts.patch(1, { balance: { increment: n } }), output.append(n))
    const follow = input.follow({ handle, batchSize: 7 })
    const [one] = yield* Effect.all([
      Faults.runTwice(follow),
      Faults.unknownCommit({ committed: true, name: "follower" })(follow),
      follow
    ])
    yield* Effect.forEach(range(30), input.append)
    yield* one.caughtUp
    expect([yield* balance(1), yield* output.all]).toEqual([465, range(30)])
  }),

  test("follower: shutdown rolls back the event in hand, and another takes over", function* () {
    const [{ append, follow }, { add, holds }] = [yield* numbers(), yield* bank()]
    const inHand = yield* Deferred.make<void>()
    yield* append(1)
    yield* Effect.scoped(
      Effect.andThen(
        follow({ handle: (n) => Effect.all([add(-n), Deferred.succeed(inHand, undefined), Effect.never]) }),
        Deferred.await(inHand)
      )
    )
    yield* (yield* follow({ handle: add })).caughtUp
    yield* holds(1)
  }),

  test("follower: a failing event is retried, then stops it with a typed error, keeping what came before", function* () {
    const [{ appendAll, follow, name }, { add, holds }] = [yield* numbers(), yield* bank()]
    let tries = 0
    yield* appendAll(1, 2, 3)
    const follower = yield* follow({
      handle: (n) => Effect.andThen(add(n), n === 2 ? Effect.suspend(() => Effect.die(++tries)) : Effect.void)
    })
    expect(yield* Effect.flip(follower.caughtUp)).toMatchObject({ _tag: "EventFailed", position: 2, cause: 4 })
    expect(yield* follower.lag).toBe(2)
    expect((yield* Metric.snapshot).find((metric) => metric.attributes?.["outbox"] === name)).toMatchObject({
      id: "effect_transact_outbox_lag",
      state: { value: 2 }
    })
    yield* holds(1)
  }),

  test(
    "follower: a second copy starts while the first works, and is not blamed for having to wait",
    function* () {
      const { all, append, follow } = yield* numbers()
      const [inHand, release] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
      yield* append(1)
      yield* follow({ handle: () => Effect.andThen(Deferred.succeed(inHand, undefined), Deferred.await(release)) })
      yield* Deferred.await(inHand)
      const standby = yield* Effect.provide(
        follow({ handle: () => Effect.void }),
        Transaction.layerDefaults({ timeout: "10 millis" })
      )
      yield* Effect.andThen(append(2), all)
      yield* ends(Effect.timeout(standby.stopped, "300 millis"), "TimeoutError")
      yield* Effect.andThen(Deferred.succeed(release, undefined), standby.caughtUp)
    },
    "concurrency"
  ),

  test("follower: a TransactionError of the handler's own is the event's failure", function* () {
    const { append, follow } = yield* numbers()
    const error = yield* Effect.flip(Faults.conflict()(withTransaction(Effect.void, { retry: false })))
    yield* append(1)
    yield* ends((yield* follow({ handle: () => Effect.fail(error) })).stopped, "EventFailed")
  }),

  test("follower: one that is forgotten and overtaken by pruning stops", function* () {
    const { all, append, appendAll, follow, forget, prune } = yield* numbers(undefined, { pollInterval: "1 hour" })
    const [failed, resume] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const schedule = Schedule.tap(Schedule.recurs(1), () =>
      Effect.andThen(Deferred.succeed(failed, undefined), Deferred.await(resume))
    )
    yield* append(1)
    const follower = yield* follow({
      retry: { schedule },
      handle: () => (Deferred.isDoneUnsafe(resume) ? Effect.void : no)
    })
    yield* Effect.all([
      Deferred.await(failed),
      appendAll(2, 3),
      all,
      forget("follower"),
      prune({ upTo: 3 }),
      Deferred.succeed(resume, undefined)
    ])
    yield* ends(follower.stopped, "StorageError/Rejected")
  }),

  test("follower: failing and undecodable events can be parked, inspected, replayed and discarded", function* () {
    const [{ append, follow, name, prune, read }, { add, holds }] = [yield* numbers(), yield* bank()]
    class Other extends Outbox.Service<Other>()(name, Schema.String) {}
    yield* Effect.all([
      append(1),
      Effect.provide(
        Other.use((other) => other.append("text")),
        Other.layer
      ),
      append(3)
    ])
    expect(yield* read()).toEqual([{ position: 1, event: 1 }])
    yield* ends(read({ after: 1 }), "StorageError/UndecodableRow")
    let broken = true
    const follower = yield* follow({
      onFailure: "park",
      handle: (n) => Effect.andThen(add(n), n === 1 && broken ? no : Effect.void)
    })
    yield* Effect.andThen(follower.caughtUp, prune())
    expect(yield* follower.parked()).toEqual([
      { position: 1, event: "1", error: "no" },
      { position: 2, event: '"text"', error: expect.stringContaining("does not decode") }
    ])
    yield* Effect.andThen(ends(follower.replay(1), "EventFailed"), holds(3))
    broken = false
    yield* Effect.all([follower.replay(1), ends(follower.replay(1), "NotFound"), follower.discard(2), holds(1, 3)])
    expect(yield* follower.parked()).toEqual([])
  }),

  test("outbox: pruning waits for every known follower, and a reader is told what is gone", function* () {
    const { all, appendAll, follow, forget, prune, read } = yield* numbers()
    const once = (name: string) =>
      Effect.scoped(Effect.flatMap(follow({ handle: () => Effect.void }, name), (follower) => follower.caughtUp))
    yield* Effect.andThen(appendAll(1, 2), all)
    expect(yield* prune()).toBe(0)
    yield* Effect.all([once("slow"), appendAll(3, 4), once("fast")])
    expect([yield* prune({ upTo: 1 }), yield* prune({ upTo: 4 }), yield* all]).toEqual([1, 1, [3, 4]])
    yield* ends(read({ after: 1 }), "EventsPruned")
    expect([yield* forget("slow"), yield* prune(), yield* read({ after: 4 })]).toEqual([true, 2, []])
    yield* Effect.andThen(ends(read({ after: 3 }), "EventsPruned"), once("new"))
  })
]
