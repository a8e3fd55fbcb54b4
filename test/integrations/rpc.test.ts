import { expect, it, layer } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Logger, Option, Schedule, Schema, Stream } from "effect"
import { Database, Idempotency, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { RpcTransaction, type RpcTransactionOptions } from "effect-transact/integrations"
import { Faults } from "effect-transact/testing"
import { FetchHttpClient, HttpRouter } from "effect/http"
import { Rpc, RpcClient, RpcGroup, RpcMiddleware, RpcSerialization, RpcServer } from "effect/rpc"
import { SqlClient } from "effect/sql"
import { add, ids, loopback, type Notes, urlOf, withNotes } from "../http/support.ts"
import { pg } from "../support/databases.ts"

class User extends Context.Service<User, string | undefined>()("test/User") {}
class Authentication extends RpcMiddleware.Service<Authentication, { provides: User }>()("test/Authentication") {}

const authentication = Layer.succeed(Authentication, (handler, { headers }) =>
  Effect.provideService(handler, User, headers["x-user"])
)
const caller = Effect.map(Effect.serviceOption(User), Option.flatMap(Option.fromUndefinedOr))

const payload = { id: Schema.Int }
const error = Schema.String
const reading = { readOnly: true, isolation: "repeatable read" } as const

const Calls = RpcGroup.make(
  Rpc.make("Write", { payload, success: Schema.Int, error }),
  Rpc.make("Forget", { payload, error }),
  Rpc.make("Read", { success: Schema.String }).annotate(RpcTransaction.Options, reading),
  Rpc.make("Tuned", { success: Schema.String }).annotate(RpcTransaction.Options, { settings: { "app.own": "own" } }),
  Rpc.make("Watch", { success: Schema.Int, stream: true }),
  Rpc.make("Export", { success: Schema.Int, stream: true }).annotate(RpcTransaction.Options, reading)
)
  .middleware(RpcTransaction)
  .middleware(Authentication)

type Handler<A> = Effect.Effect<A, unknown, Transaction | Notes | Database>

interface Setup {
  readonly write?: (id: number) => Handler<number | Deferred.Deferred<number, string>>
  readonly read?: Handler<string>
  readonly options?: RpcTransactionOptions
  readonly fault?: Faults.Fault
}

const addAndCount = (id: number) => Effect.andThen(add(id), Transaction.attempt)

const declared = <A, R>(effect: Effect.Effect<A, unknown, R>) =>
  Effect.catch(effect, (error) => (typeof error === "string" ? Effect.fail(error) : Effect.die(error)))

/** A server on a port of its own, and its client. */
const connect = Effect.fnUntraced(function* ({
  fault,
  options,
  read = Effect.succeed(""),
  write = addAndCount
}: Setup = {}) {
  const logs: Array<string> = []
  const chunks = Stream.concat(Stream.fromEffect(Transaction.attempt), Stream.make(10))
  const handlers = Calls.toLayer({
    Write: ({ id }) => declared(write(id)),
    Forget: ({ id }) => Effect.asVoid(declared(write(id))),
    Read: () => Effect.orDie(read),
    Tuned: () => Effect.orDie(read),
    Watch: () => chunks,
    Export: () => chunks
  })
  const database = yield* fault ? fault(Database) : Database
  const server = HttpRouter.serve(RpcServer.layerHttp({ group: Calls, path: "/rpc", protocol: "http" }), {
    disableLogger: true,
    disableListenLog: true
  }).pipe(
    Layer.provide([handlers, authentication, RpcSerialization.layerNdjson]),
    Layer.provide(Layer.provide(RpcTransaction.layer(options), Layer.succeed(Database, database))),
    Layer.provideMerge(loopback()),
    Layer.provide(Logger.layer([Logger.make(({ message }) => logs.push(String(message)))]))
  )
  const protocol = yield* Layer.build(
    Layer.provide(RpcClient.layerProtocolHttp({ url: `${yield* urlOf(server)}/rpc` }), [
      FetchHttpClient.layer,
      RpcSerialization.layerNdjson
    ])
  )
  return { client: yield* Effect.provideContext(RpcClient.make(Calls), protocol), logs }
})

const has = (id: number) => Effect.map(ids, (all) => all.includes(id))

const reasonOf = <A, E, R>(call: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.flip(call), (error) => (error as { reason?: { _tag: string } }).reason?._tag)

const databases: Record<string, Layer.Layer<Database, unknown>> = { PostgreSQL: pg(), memory: MemoryDatabase.layer }

for (const [name, database] of Object.entries(databases)) {
  layer(withNotes(database), { excludeTestServices: true })(name, (it) => {
    it.effect("a call is answered by the attempt that committed", () =>
      Effect.gen(function* () {
        const { client } = yield* connect({ fault: Faults.runTwice })
        expect([yield* client.Write({ id: 1 }), yield* has(1)]).toEqual([2, true])
        expect([yield* client.Forget({ id: 2 }), yield* has(2)]).toEqual([undefined, true])
      })
    )

    it.effect("a declared error rolls back, and reaches the client unchanged", () =>
      Effect.gen(function* () {
        const { client } = yield* connect({ write: (id) => Effect.andThen(add(id), Effect.fail("no")) })
        expect([yield* Effect.flip(client.Write({ id: 3 })), yield* has(3)]).toEqual(["no", false])
      })
    )

    it.effect("a client that gives up rolls its call back", () =>
      Effect.gen(function* () {
        const [written, undone] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
        const hook = Transaction.afterRollback(Deferred.succeed(undone, undefined))
        const { client } = yield* connect({
          write: (id) => Effect.andThen(Effect.all([add(id), hook, Deferred.succeed(written, undefined)]), Effect.never)
        })
        const call = yield* Effect.forkChild(client.Write({ id: 4 }))
        yield* Effect.all([Deferred.await(written), Fiber.interrupt(call), Deferred.await(undone)])
        expect(yield* has(4)).toBe(false)
      })
    )

    it.effect("the client hears why a commit failed, and nothing of the database", () =>
      Effect.gen(function* () {
        const options = { transaction: { retry: { schedule: Schedule.recurs(1) } } }
        const setups: Record<string, Setup> = {
          RetriesExhausted: { options, fault: Faults.conflict({ attempt: "every" }) },
          Unavailable: { options, fault: Faults.lostConnection({ attempt: "every" }) },
          CommitUnknown: { fault: Faults.unknownCommit({ committed: false }) },
          CommitRejected: { write: (id) => Effect.as(Effect.all([add(id), Transaction.defer(add(id))]), 0) },
          Aborted: { write: (id) => Effect.as(Effect.all([add(id), Effect.ignore(add(id))]), 0) },
          // It leaves the handler as a defect.
          TimedOut: { write: () => withTransaction(Effect.never, { timeout: 1 }) }
        }
        for (const [reason, setup] of Object.entries(setups)) {
          const { client, logs } = yield* connect(setup)
          const error = yield* Effect.flip(client.Write({ id: 5 }))
          expect(error).toMatchObject({ _tag: "TransactionError", reason: { _tag: reason }, cause: undefined })
          expect(JSON.stringify(error)).not.toMatch(/notes|injected/)
          expect(String(error).includes("Nothing was committed")).toBe(reason !== "CommitUnknown")
          if (reason === "Aborted") expect(logs.join()).toMatch(/"Write".*"notes"/)
        }
        expect(yield* has(5)).toBe(false)
      })
    )

    it.effect("a result that cannot be sent rolls back", () =>
      Effect.gen(function* () {
        const { client, logs } = yield* connect({ write: (id) => Effect.as(add(id), 0.5) })
        expect([yield* reasonOf(client.Write({ id: 6 })), yield* has(6)]).toEqual(["Unsupported", false])
        expect(logs.join()).toContain("success Schema")
      })
    )

    it.effect("a handler may answer through a Deferred", () =>
      Effect.gen(function* () {
        const answer = yield* Deferred.make<number, string>()
        const hook = Transaction.afterCommit(Deferred.succeed(answer, 42))
        const { client } = yield* connect({ write: (id) => Effect.as(Effect.all([add(id), hook]), answer) })
        expect([yield* client.Write({ id: 7 }), yield* has(7)]).toEqual([42, true])
      })
    )

    it.effect("an Rpc's own options go over the layer's", () =>
      Effect.gen(function* () {
        const read = Transaction.useSync(({ isolation, name, readOnly }) => `${name}, ${isolation}, ${readOnly}`)
        const { client } = yield* connect({ read, options: { transaction: { isolation: "read committed" } } })
        expect(yield* client.Read()).toBe("Read, repeatable read, true")
      })
    )

    it.effect("a stream is refused unless it is read-only, and is never sent twice", () =>
      Effect.gen(function* () {
        const { client } = yield* connect({ fault: Faults.runTwice })
        const refusal = yield* Effect.flip(Stream.runHead(client.Watch()))
        expect(refusal.message).toContain("Annotate it as readOnly")
        expect(yield* Stream.runCollect(client.Export())).toEqual([1, 10])
      })
    )

    it.effect("a call with an idempotency key takes effect once for each caller", () =>
      Effect.gen(function* () {
        yield* Idempotency.migrate
        const options = { idempotency: { caller } }
        const as = (user: string, key: string) => ({ headers: { "x-user": user, "Idempotency-Key": key } })
        const lost = yield* connect({ options, fault: Faults.unknownCommit({ name: "Write", committed: true }) })
        expect(yield* reasonOf(lost.client.Write({ id: 8 }, as("ann", "k")))).toBe("CommitUnknown")
        const { client } = yield* connect({ options })
        expect(yield* client.Write({ id: 8 }, as("ann", "k"))).toBe(1)
        expect(yield* reasonOf(client.Write({ id: 9 }, as("ann", "k")))).toBe("IdempotencyMismatch")
        expect(yield* reasonOf(client.Forget({ id: 8 }, as("ann", "k")))).toBe("IdempotencyMismatch")
        for (const bad of [as("", "k"), as("ann", ""), as("ann", "k".repeat(256))])
          expect(yield* reasonOf(client.Write({ id: 9 }, bad))).toBe("Unsupported")
        expect(yield* has(9)).toBe(false)
        yield* Effect.replicateEffect(client.Forget({ id: 9 }, as("bob", "k")), 2)
        expect(yield* has(9)).toBe(true)
      })
    )

    it.effect.runIf(name === "PostgreSQL")("a caller's settings are kept beside the Rpc's own", () =>
      Effect.gen(function* () {
        const sql = Option.getOrThrow(yield* Effect.serviceOption(SqlClient.SqlClient))
        const read = Effect.map(sql`SELECT current_setting('app.user'), current_setting('app.own')`.values, String)
        const transaction = Effect.map(caller, (user) => ({ settings: { "app.user": Option.getOrThrow(user) } }))
        const { client } = yield* connect({ read, options: { transaction } })
        expect(yield* client.Tuned(undefined, { headers: { "x-user": "ann" } })).toBe("ann,own")
      })
    )
  })
}

it.effect.each([{ readOnly: true }, { transaction: { isolation: "none" } }, { idempotency: {} }])(
  "bad options fail the layer: %j",
  (options) =>
    Effect.gen(function* () {
      const built = Layer.build(Layer.provide(RpcTransaction.layer(options as never), MemoryDatabase.layer))
      expect((yield* Effect.flip(built)).message).toMatch(/^RpcTransaction cannot be used: "/)
    })
)
