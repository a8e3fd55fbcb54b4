import { NodeCrypto } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Context, Deferred, Effect, Exit, Layer, Logger, Schema, Stream } from "effect"
import { Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { ClusterTransaction } from "effect-transact/integrations"
import { Faults } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import {
  ClusterSchema,
  ClusterWorkflowEngine,
  Entity,
  MessageStorage,
  RunnerHealth,
  Runners,
  RunnerStorage,
  Sharding,
  ShardingConfig,
  SqlMessageStorage,
  TestRunner
} from "effect/cluster"
import { Rpc } from "effect/rpc"
import { Activity, DurableDeferred, Workflow } from "effect/workflow"
import { type Bank, bank, meeting, together } from "../../src/testing/conformance/kit.ts"
import { pg } from "../support/databases.ts"

// Storage is never polled, so a test hangs if a commit does not wake the runner.
const config = ShardingConfig.layer({
  shardsPerGroup: 1,
  entityMessagePollInterval: "1 hour",
  entityTerminationTimeout: "1 second",
  refreshAssignmentsInterval: "10 millis",
  sendRetryInterval: "10 millis"
})

const cluster = ClusterWorkflowEngine.layer.pipe(
  Layer.provideMerge(Sharding.layer),
  Layer.provide([Runners.layerNoop, RunnerStorage.layerMemory, RunnerHealth.layerNoop]),
  Layer.provide(ClusterTransaction.layer),
  Layer.provide(config)
)

type Stored = Layer.Layer<Database | MessageStorage.MessageStorage, unknown>
const sqlStorage = Layer.provide(SqlMessageStorage.layer, [config, NodeCrypto.layerDigest])
const memoryStorage = Layer.provide(MessageStorage.layerMemory, config)
const engines: ReadonlyArray<readonly [string, Stored]> = [
  ["PostgreSQL", Layer.provideMerge(sqlStorage, pg())],
  ["memory", Layer.merge(memoryStorage, MemoryDatabase.layer)]
]

const annotations = Context.make(ClusterSchema.WithTransaction, true)
const five = [1, 2, 3, 4, 5]

const Job = Workflow.make("Job", {
  payload: { id: Schema.Int },
  success: Schema.Int,
  error: Schema.String,
  idempotencyKey: ({ id }) => String(id)
})
const jobs = (execute: (id: number) => Effect.Effect<number, string, Database>) =>
  Job.toLayer(({ id }) =>
    Activity.make({ name: "step", success: Schema.Int, error: Schema.String, annotations, execute: execute(id) })
  )
const start = (id: number) => Job.execute({ id }, { discard: true })

const Call = Rpc.make("Call", { payload: { id: Schema.Int }, success: Schema.Int, error: Schema.String })
const Teller = Entity.make("Teller", [Call])
  .annotateRpcs(ClusterSchema.Persisted, true)
  .annotateRpcs(ClusterSchema.WithTransaction, true)
const tellers = (handle: (id: number) => Effect.Effect<number, string, Database>) =>
  Teller.toLayer({ Call: ({ payload }) => handle(payload.id) })
const call = (id: number, teller = "one") => Effect.flatMap(Teller.client, (client) => client(teller).Call({ id }))
const send = (id: number) => Effect.flatMap(Teller.client, (client) => client("one").Call({ id }, { discard: true }))

/** Each way to run a handler in the cluster, to wait for it, and to set it off. */
const kinds = [
  { kind: "an activity", serve: jobs, ask: (id: number) => Job.execute({ id }), tell: start },
  { kind: "an entity", serve: tellers, ask: (id: number) => call(id, String(id)), tell: send }
] as ReadonlyArray<{
  kind: string
  serve: (handle: (id: number) => Effect.Effect<number, string, Database>) => Layer.Layer<never, never, Services>
  ask: (id: number) => Effect.Effect<number, unknown, Services>
  tell: (id: number) => Effect.Effect<unknown, unknown, Services>
}>
type Services = Layer.Success<typeof cluster> | Database

const increment = ({ accounts }: Bank, between: Effect.Effect<unknown> = Effect.void) =>
  withTransaction(
    Effect.gen(function* () {
      const { balance } = yield* accounts.get(1)
      yield* between
      return (yield* accounts.patch(1, { balance: balance + 1 })).balance
    })
  )

const serving = (handlers: Layer.Layer<never, never, Services>) => Effect.provide(Layer.provideMerge(handlers, cluster))
const faulty = (fault: Faults.Fault) => Effect.provideServiceEffect(Database, fault(Effect.service(Database)))
const defectOf = <R>(effect: Effect.Effect<unknown, unknown, R>) =>
  Effect.map(
    Effect.exit(effect),
    (exit) => Exit.isFailure(exit) && Cause.hasDies(exit.cause) && Cause.pretty(exit.cause)
  )

const logging = (lines: Array<string>) =>
  Effect.provide(Logger.layer([Logger.make(({ message }) => lines.push(String(message)))]))

describe.each(engines)("on %s", (_, stored) => {
  const test = (
    name: string,
    steps: () => Generator<Effect.Effect<unknown, unknown, Layer.Success<Stored>>, void, never>
  ) => it.live(name, () => Effect.gen(steps).pipe(Effect.provide(stored), logging([])), 20_000)

  describe.each(kinds)("$kind", ({ ask, serve, tell }) => {
    test("loses no update, and each caller hears what was committed", function* () {
      const counter = yield* bank(0)
      const allHaveRead = meeting(5)
      const heard = yield* Effect.forEach(five, ask, together).pipe(
        serving(serve(() => Effect.mapError(increment(counter, allHaveRead), String)))
      )
      expect(heard.toSorted()).toEqual(five)
      expect(yield* counter.balance(1)).toBe(5)
    })

    test("loses no update if it makes a defect of the conflict", function* () {
      const counter = yield* bank(0)
      const allHaveRead = meeting(2)
      const heard = yield* Effect.forEach([1, 2], ask, together).pipe(
        serving(serve(() => Effect.orDie(increment(counter, allHaveRead))))
      )
      expect(heard.toSorted()).toEqual([1, 2])
      expect(yield* counter.balance(1)).toBe(2)
    })

    test("is not heard from an attempt whose COMMIT fails, and has a scope for each attempt", function* () {
      const counter = yield* bank(0)
      const events: Array<string> = []
      const handle = Effect.gen(function* () {
        const attempt = yield* withTransaction(Transaction.attempt)
        yield* Effect.addFinalizer(() => Effect.sync(() => events.push(`released ${attempt}`)))
        yield* increment(counter)
        events.push(`ran ${attempt}`)
        return attempt
      }).pipe(Effect.orDie) as Effect.Effect<number, never, Database>
      expect(yield* ask(1).pipe(serving(serve(() => handle)), faulty(Faults.runTwice))).toBe(2)
      expect(events.filter((event) => event.endsWith("2"))).toEqual(["ran 2", "released 2"])
      expect(yield* counter.balance(1)).toBe(1)
    })

    test("rolls its writes back if it fails, even with a statement, and its caller hears why", function* () {
      const { add, holds } = yield* bank(0)
      const handle = (id: number) =>
        add(9).pipe(
          Effect.andThen(add(id)),
          Effect.mapError((error) => error._tag),
          Effect.andThen(Effect.fail("declined"))
        )
      const heard = yield* Effect.forEach([1, 2], (id) => Effect.flip(ask(id))).pipe(serving(serve(handle)))
      expect(heard).toEqual(["Duplicate", "declined"])
      yield* holds(1)
    })

    test("runs with the program's defaults", function* () {
      const seen: Array<string> = []
      const look = Effect.orDie(withTransaction(Transaction.useSync(({ isolation }) => seen.push(isolation))))
      const run = (id: number) => ask(id).pipe(serving(serve(() => look)))
      yield* run(1)
      yield* Effect.provide(run(2), Transaction.layerDefaults({ isolation: "repeatable read" }))
      expect(seen).toEqual(["serializable", "repeatable read"])
    })

    /** Runs `program`, and gives the ids that were handled before a last one, which it sends itself. */
    const handledAfter = Effect.fnUntraced(function* (program: Effect.Effect<unknown, unknown, Services>) {
      const handled: Array<number> = []
      const last = yield* Deferred.make<void>()
      const handle = (id: number) =>
        id === 0 ? Effect.as(Deferred.succeed(last, undefined), 0) : Effect.sync(() => handled.push(id))
      yield* Effect.all([program, tell(0), Deferred.await(last)]).pipe(serving(serve(handle)))
      return handled
    })

    test("is dropped with the transaction or savepoint that sent it", function* () {
      const undone = (id: number) => Effect.ignore(withTransaction(Effect.andThen(tell(id), Effect.fail("no"))))
      expect(yield* handledAfter(Effect.andThen(undone(1), withTransaction(undone(2))))).toEqual([])
    })

    test("is delivered once after a retry, as soon as the sender commits, and can use the database", function* () {
      const { accounts, holds } = yield* bank()
      const done = yield* Deferred.make<void>()
      let runs = 0
      const handle = (id: number) =>
        Effect.gen(function* () {
          runs++
          yield* accounts.get(id)
          yield* accounts.insert({ id: id + 10, balance: 0 })
          yield* Transaction.afterCommit(Deferred.succeed(done, undefined))
          return id
        }).pipe(withTransaction, Effect.mapError(String))
      const sender = Effect.flatMap(Transaction.attempt, (id) =>
        Effect.andThen(tell(id), accounts.insert({ id, balance: 0 }))
      )
      yield* Faults.runTwice(withTransaction(sender)).pipe(Effect.andThen(Deferred.await(done)), serving(serve(handle)))
      yield* holds(2, 12)
      expect(runs).toBe(1)
    })

    test("cannot be waited for by the transaction that sends it, and is then not sent", function* () {
      const waiting = Effect.map(withTransaction(defectOf(ask(1))), (defect) => expect(defect).toMatch(/discard: true/))
      expect(yield* handledAfter(waiting)).toEqual([])
    })

    test("cannot be sent by a read-only transaction", function* () {
      const sending = defectOf(withTransaction(tell(1), { readOnly: true }))
      expect(yield* sending.pipe(serving(serve(Effect.succeed)))).toMatch(/read-only/)
    })
  })

  test("a transaction may wait for a workflow only if its start has been committed", function* () {
    yield* Effect.gen(function* () {
      const both = withTransaction(Effect.andThen(start(1), Job.execute({ id: 1 })))
      expect(yield* defectOf(both)).toMatch(/discard: true/)
      yield* withTransaction(start(1))
      expect(yield* both).toBe(1)
    }).pipe(serving(jobs(Effect.succeed)))
  })

  test("a transaction that has met a conflict is retried if it then completes a deferred", function* () {
    const Approval = DurableDeferred.make("Approval", { success: Schema.Int })
    const { accounts } = yield* bank(0)
    const approve = Effect.gen(function* () {
      const token = yield* DurableDeferred.tokenFromPayload(Approval, { workflow: Job, payload: { id: 1 } })
      yield* Effect.ignore(accounts.get(1))
      yield* DurableDeferred.succeed(Approval, { token, value: yield* Transaction.attempt })
    }).pipe(withTransaction, Faults.conflict({ at: "statement" }), Effect.withSpan("approve"))
    const heard = yield* start(1).pipe(
      Effect.andThen(approve),
      Effect.andThen(Job.execute({ id: 1 })),
      serving(Job.toLayer(() => DurableDeferred.await(Approval)))
    )
    expect(heard).toBe(2)
  })

  test("a request whose commit is rejected is delivered again", function* () {
    const counter = yield* bank(0)
    let runs = 0
    const rejectFirst = Effect.suspend(() => (++runs === 1 ? Effect.fail("not yet") : Effect.void))
    const body = Effect.andThen(increment(counter), Transaction.beforeCommit(rejectFirst))
    const handle = () => Effect.map(Effect.orDie(withTransaction(body)), () => runs + 1)
    const heard = yield* call(1).pipe(serving(tellers(handle)))
    expect([heard, yield* counter.balance(1)]).toEqual([2, 1])
  })

  test("a retry that answers with a Deferred is rolled back, since its caller hears the first attempt's error", function* () {
    const counter = yield* bank(0)
    let runs = 0
    const Call = () =>
      Effect.gen(function* () {
        const reply = yield* Deferred.make<number, string>()
        yield* Deferred.succeed(reply, yield* Effect.orDie(increment(counter)))
        return ++runs === 1 ? yield* Effect.fail("again") : reply
      })
    const heard = yield* Effect.flip(call(1)).pipe(
      serving(Teller.toLayer({ Call })),
      Effect.provide(Transaction.layerDefaults({ retry: { while: () => runs === 1 } }))
    )
    expect([heard, runs, yield* counter.balance(1)]).toEqual(["again", 2, 0])
  })

  test("a stream is refused before its first chunk, and rolled back", function* () {
    const Feed = Entity.make("Feed", [Rpc.make("Read", { success: Schema.Int, stream: true })])
      .annotateRpcs(ClusterSchema.Persisted, true)
      .annotateRpcs(ClusterSchema.WithTransaction, true)
    const counter = yield* bank(0)
    const Read = () => Stream.fromEffect(Effect.orDie(increment(counter)))
    const first = Effect.flatMap(Feed.client, (client) => Stream.runHead(client("one").Read()))
    expect(yield* defectOf(first).pipe(serving(Feed.toLayer({ Read })))).toMatch(/cannot stream/)
    expect(yield* counter.balance(1)).toBe(0)
  })
})

it.live("a request that is not persisted is answered before the commit, which is logged once", () =>
  Effect.gen(function* () {
    const Volatile = Entity.make("Volatile", [Call]).annotateRpcs(ClusterSchema.WithTransaction, true)
    const lines: Array<string> = []
    yield* Effect.flatMap(Volatile.client, (client) => Effect.forEach(five, (id) => client("one").Call({ id }))).pipe(
      serving(Volatile.toLayer({ Call: () => Effect.succeed(1) })),
      logging(lines)
    )
    expect(lines).toEqual([expect.stringContaining("ClusterSchema.Persisted")])
  }).pipe(Effect.provide([memoryStorage, MemoryDatabase.layer]))
)

it.live("the layer warns if it comes after the cluster", () =>
  Effect.gen(function* () {
    const lines: Array<string> = []
    const late = Layer.provide(ClusterTransaction.layer, [TestRunner.layer, MemoryDatabase.layer])
    yield* Layer.build(late).pipe(logging(lines))
    expect(lines).toEqual([expect.stringContaining("Provide it to Sharding.layer")])
  })
)

it.live("a storage on another database works after the commit, and says so", () =>
  Effect.gen(function* () {
    const counter = yield* bank(0)
    const lines: Array<string> = []
    const heard = yield* call(1).pipe(serving(tellers(() => Effect.orDie(increment(counter)))), logging(lines))
    expect(heard).toBe(1)
    expect(lines).toEqual([expect.stringContaining("Build both on one SqlClient")])
  }).pipe(Effect.provide([Layer.provide(sqlStorage, DatabaseUrl.layer("sqlite::memory:")), MemoryDatabase.layer]))
)

it.live("on SQLite's one connection, activities lose no update, and no transaction may wait for one", () =>
  Effect.gen(function* () {
    const counter = yield* bank(0)
    const heard = yield* Effect.forEach(five, (id) => Job.execute({ id }), together).pipe(
      serving(jobs(() => Effect.orDie(increment(counter))))
    )
    expect(heard.toSorted()).toEqual(five)
    const waiting = Effect.andThen(start(6), defectOf(withTransaction(Job.execute({ id: 6 }))))
    expect(yield* waiting.pipe(serving(jobs(Effect.succeed)))).toMatch(/discard: true/)
  }).pipe(Effect.provide(Layer.provideMerge(sqlStorage, DatabaseUrl.layer("sqlite::memory:"))))
)
