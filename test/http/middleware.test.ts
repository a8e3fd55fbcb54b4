import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, FileSystem, Latch, Layer, Schema, Stream } from "effect"
import { Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { HttpTransaction } from "effect-transact/http"
import { Faults } from "effect-transact/testing"
import { HttpEffect, HttpRouter, HttpServerRequest, HttpServerResponse, type Multipart } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiGroup, HttpApiSchema } from "effect/http-api"
import { pg } from "../support/databases.ts"
import { add, call, ids, loopback, Notes, request, serve, urlOf, verdict, withNotes } from "./support.ts"

const { empty, text } = HttpServerResponse
const inMemory = Effect.provide(withNotes(MemoryDatabase.layer))
const onPostgres = Effect.provide(withNotes(pg()))
const write = Effect.as(add(1), empty())

const chunked = (...chunks: Array<string>) =>
  ({ body: Stream.toReadableStream(Stream.encodeText(Stream.fromArray(chunks))), duplex: "half" }) as RequestInit

describe("the end of a request", () => {
  it.live("commits before the response leaves", () =>
    Effect.gen(function* () {
      const send = yield* serve(write)
      expect([(yield* send()).status, yield* ids]).toEqual([204, [1]])
    }).pipe(Effect.scoped, onPostgres)
  )

  it.live.each([
    ["a failure", Effect.fail("no"), 500],
    ["a defect", Effect.die("no"), 500],
    ["an error status", Effect.succeed(text("no", { status: 402 })), 402]
  ] as const)("rolls back on %s", ([, ending, status]) =>
    Effect.gen(function* () {
      const send = yield* serve(Effect.andThen(add(1), ending))
      expect([(yield* send()).status, yield* ids]).toEqual([status, []])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("lets rollbackOn keep the work of an error status", () =>
    Effect.gen(function* () {
      const send = yield* serve(Effect.as(add(1), empty({ status: 401 })), {
        rollbackOn: ({ status }) => status >= 500
      })
      expect([(yield* send()).status, yield* ids]).toEqual([401, [1]])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("rolls back when the client disconnects", () =>
    Effect.gen(function* () {
      const [written, undone] = [yield* Latch.make(), yield* Latch.make()]
      const steps = Effect.all([add(1), Transaction.afterRollback(undone.open), written.open])
      const send = yield* serve(Effect.andThen(steps, Effect.never))
      const client = yield* Effect.forkChild(send())
      yield* Effect.all([written.await, Fiber.interrupt(client), undone.await])
      expect(yield* Effect.andThen(add(1), ids)).toEqual([1])
    }).pipe(Effect.scoped, onPostgres)
  )

  it.live.each([
    ["503 RetriesExhausted", Faults.conflict(), []],
    ["503 Unavailable", Faults.lostConnection(), []],
    ["504 CommitUnknown", Faults.unknownCommit({ committed: true }), [1]]
  ] as const)("answers a failed commit with %s", ([expected, fault, kept]) =>
    Effect.gen(function* () {
      const reply = yield* (yield* fault(serve(write, { transaction: { retry: false } })))()
      expect([verdict(reply), yield* ids]).toEqual([expected, kept])
      expect(reply.headers.has("retry-after")).toBe(reply.status === 503)
    }).pipe(Effect.scoped, inMemory)
  )

  it.live.each([
    ["409 CommitRejected", Transaction.beforeCommit(Effect.fail("secret"))],
    ["500 Aborted", Effect.ignore(add(1))]
  ] as const)("answers %s in place of the handler's 200", ([expected, step]) =>
    Effect.gen(function* () {
      const reply = yield* (yield* serve(Effect.as(Effect.all([add(1), step]), text("ok"))))()
      expect([verdict(reply), yield* ids]).toEqual([expected, []])
      expect(reply.text).not.toMatch(/secret|notes/)
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("answers a timeout with 503", () =>
    Effect.gen(function* () {
      const send = yield* serve(Effect.never, { transaction: { timeout: 1 } })
      expect(verdict(yield* send())).toBe("503 TimedOut")
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("retries a conflict that the handler turned into an error status", () =>
    Effect.gen(function* () {
      const handler = Effect.orElseSucceed(write, () => empty({ status: 500 }))
      const send = yield* Faults.conflict({ at: "statement" })(serve(handler))
      expect([(yield* send()).status, yield* ids]).toEqual([204, [1]])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("sets a cookie from afterCommit for the attempt that committed alone", () =>
    Effect.gen(function* () {
      const handler = Effect.flatMap(Transaction.attempt, (attempt) =>
        HttpEffect.appendPreResponseHandler((_, response) =>
          Effect.succeed(HttpServerResponse.setCookieUnsafe(response, `attempt${attempt}`, "x"))
        ).pipe(Transaction.afterCommit, Effect.as(empty()))
      )
      const send = yield* Faults.runTwice(serve(handler))
      expect((yield* send()).headers.getSetCookie()).toEqual(["attempt2=x"])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("sends a stream after the commit", () =>
    Effect.gen(function* () {
      const committed = yield* Deferred.make<string>()
      const body = Stream.encodeText(Stream.fromEffect(Deferred.await(committed)))
      const hook = Transaction.afterCommit(Deferred.succeed(committed, "committed"))
      const send = yield* serve(Effect.as(hook, HttpServerResponse.stream(body)))
      expect((yield* send()).text).toBe("committed")
    }).pipe(Effect.scoped, inMemory)
  )
})

describe("options", () => {
  it.live("sees what a combined middleware provides", () =>
    Effect.gen(function* () {
      class User extends Context.Service<User, string>()("test/User") {}
      const authentication = HttpRouter.middleware<{ provides: User }>()(Effect.provideService(User, "ada"))
      const middleware = HttpTransaction.middleware({ idempotency: { caller: Effect.serviceOption(User) } })
      const routes = Layer.provide(HttpRouter.add("POST", "/", write), middleware.combine(authentication).layer)
      const url = yield* urlOf(Layer.provideMerge(HttpRouter.serve(routes), loopback()))
      const replies = yield* Effect.replicateEffect(call(url, { headers: { "idempotency-key": "k" } }), 2)
      expect(replies.map((reply) => reply.status)).toEqual([204, 204])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("makes GET and HEAD read-only, unless told otherwise", () =>
    Effect.gen(function* () {
      const send = yield* serve(write)
      const statuses = [(yield* send({ method: "GET" })).status, (yield* send({ method: "HEAD" })).status]
      expect([statuses, yield* ids]).toEqual([[500, 500], []])
      const transaction = Effect.map(request, ({ url }) => ({ readOnly: url !== "/confirm" }))
      yield* (yield* serve(write, { transaction }))({ method: "GET" }, "/confirm")
      expect(yield* ids).toEqual([1])
    }).pipe(Effect.scoped, onPostgres)
  )

  it.live.each([
    { maxBodySize: -1 },
    { maxBodySize: null },
    { rollback: true },
    { idempotency: {} },
    { transaction: { retry: 3 } }
  ])("refuses %j at start-up", (options) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(serve(write, options as never))
      expect(error.message).toContain(`HttpTransaction cannot be used: "${Object.keys(options)[0]}"`)
    }).pipe(Effect.scoped, inMemory)
  )
})

describe("the request body", () => {
  const form = new FormData()
  form.set("file", new File(["héllo"], "a.txt"))
  const fileText = (path: string) => FileSystem.FileSystem.use((fs) => fs.readFileString(path))
  const decoded = <E>(stream: Stream.Stream<Uint8Array, E>) => Stream.mkString(Stream.decodeText(stream))
  type Read = (request: HttpServerRequest.HttpServerRequest) => Effect.Effect<unknown, unknown, unknown>

  it.live.each<[string, RequestInit, Read]>([
    ["text", { body: "héllo" }, (request) => request.text],
    ["json", { body: '"héllo"' }, (request) => request.json],
    ["stream", chunked("hé", "llo"), (request) => decoded(request.stream)],
    ["a modified request", { body: "héllo" }, (request) => decoded(request.modify({ url: "/b" }).stream)],
    [
      "arrayBuffer, even if the handler overwrites it",
      { body: "héllo" },
      (request) =>
        Effect.map(request.arrayBuffer, (buffer) => [Buffer.from(buffer).toString(), Buffer.from(buffer).fill(0)][0])
    ],
    [
      "urlParamsBody",
      { body: new URLSearchParams({ a: "héllo" }) },
      () => Effect.map(HttpServerRequest.schemaBodyUrlParams(Schema.Struct({ a: Schema.String })), ({ a }) => a)
    ],
    [
      "multipart",
      { body: form },
      (request) => Effect.flatMap(request.multipart, ({ file }) => fileText((file![0] as Multipart.PersistedFile).path))
    ],
    [
      "multipartStream",
      { body: form },
      (request) => decoded(Stream.flatMap(request.multipartStream, (part) => (part as Multipart.File).content))
    ]
  ])("is the same on a second attempt through %s", ([, init, read]) =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const handler = Effect.map(Effect.flatMap(request, read), (body) => (seen.push(body), empty()))
      yield* (yield* Faults.runTwice(serve(handler)))(init)
      expect(seen).toEqual(["héllo", "héllo"])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("is the same on a second attempt in a web handler", () =>
    Effect.gen(function* () {
      const echo = Effect.flatMap(request, HttpServerRequest.toWeb).pipe(
        Effect.flatMap((web) => Effect.promise(() => web.text())),
        Effect.map(text)
      )
      const { dispose, handler } = HttpRouter.add("POST", "/", echo).pipe(
        Layer.provide(HttpTransaction.middleware().layer),
        Layer.provide(Layer.succeed(Database, yield* Faults.runTwice(Database))),
        (routes) => HttpRouter.toWebHandler(routes, { disableLogger: true })
      )
      yield* Effect.addFinalizer(() => Effect.promise(dispose))
      const response = yield* Effect.promise(() =>
        handler(new Request("http://localhost/", { method: "POST", body: "a" }))
      )
      expect(yield* Effect.promise(() => response.text())).toBe("a")
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("is refused past the limit, declared or chunked, before the handler runs", () =>
    Effect.gen(function* () {
      const send = yield* serve(write, { maxBodySize: 4 })
      for (const init of [{ body: "12345" }, chunked("123", "45")])
        expect(verdict(yield* send(init))).toBe("413 BodyTooLarge")
      expect([yield* ids, (yield* send(chunked("12", "34"))).status]).toEqual([[], 204])
    }).pipe(Effect.scoped, inMemory)
  )
})

describe("an HttpApi", () => {
  class Refused extends Schema.TaggedError<Refused>()("Refused", {}, { httpApiStatus: 402 }) {}
  const group = HttpApiGroup.make("notes").add(
    HttpApiEndpoint.post("add", "/", { payload: Schema.Int, success: Schema.Int, error: Refused })
  )
  const Api = HttpApi.make("test").add(group.middleware(HttpTransaction.Api))
  const addEven = (id: number) =>
    Effect.andThen(Effect.orDie(add(id)), id % 2 === 0 ? Transaction.attempt : Effect.fail(new Refused()))
  const post = (url: string, body: string) => call(url, { body, headers: { "content-type": "application/json" } })

  it.live("commits a success, on a second attempt too, and rolls a declared error back", () =>
    Effect.gen(function* () {
      const routes = HttpApiBuilder.layer(Api).pipe(
        Layer.provide(HttpApiBuilder.group(Api, "notes", (to) => to.handle("add", ({ payload }) => addEven(payload)))),
        Layer.provide(HttpTransaction.layerApi())
      )
      const url = yield* Faults.runTwice(urlOf(Layer.provideMerge(HttpRouter.serve(routes), loopback())))
      expect(yield* post(url, "1")).toMatchObject({ status: 402, text: '{"_tag":"Refused"}' })
      expect(yield* post(url, "2")).toMatchObject({ status: 200, text: "2" })
      expect([(yield* post(url, "{")).status, yield* ids]).toEqual([400, [2]])
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("fails a query that its stream makes after the commit", () =>
    Effect.gen(function* () {
      const endpoint = HttpApiEndpoint.post("late", "/", { success: HttpApiSchema.StreamUint8Array() })
      const Late = HttpApi.make("late").add(HttpApiGroup.make("notes").add(endpoint).middleware(HttpTransaction.Api))
      const query = Effect.match((yield* Notes).ids, { onSuccess: String, onFailure: (error) => error.reason._tag })
      const stream = Effect.succeed(Stream.encodeText(Stream.fromEffect(query)))
      const routes = HttpApiBuilder.layer(Late).pipe(
        Layer.provide(HttpApiBuilder.group(Late, "notes", (to) => to.handle("late", () => stream))),
        Layer.provide(HttpTransaction.layerApi())
      )
      expect((yield* call(yield* urlOf(Layer.provideMerge(HttpRouter.serve(routes), loopback())))).text).toBe("Ended")
    }).pipe(Effect.scoped, inMemory)
  )

  it.live("rolls back an error that it has rendered, under the router's middleware", () =>
    Effect.gen(function* () {
      const Plain = HttpApi.make("plain").add(group)
      const routes = HttpApiBuilder.layer(Plain).pipe(
        Layer.provide(
          HttpApiBuilder.group(Plain, "notes", (to) => to.handle("add", ({ payload }) => addEven(payload)))
        ),
        Layer.provide(HttpTransaction.middleware().layer)
      )
      const url = yield* urlOf(Layer.provideMerge(HttpRouter.serve(routes), loopback()))
      expect([(yield* post(url, "1")).status, (yield* post(url, "2")).status, yield* ids]).toEqual([402, 200, [2]])
    }).pipe(Effect.scoped, inMemory)
  )
})

it.live("lets simultaneous requests take the last place once", () =>
  Effect.gen(function* () {
    const [bothRead, readers] = [yield* Latch.make(), { count: 0 }]
    const handler = Effect.gen(function* () {
      const taken = yield* ids
      yield* ++readers.count >= 2 ? bothRead.open : bothRead.await
      if (taken.length > 0) return empty({ status: 409 })
      return yield* Effect.as(withTransaction(add(Number(yield* (yield* request).text))), empty())
    })
    const send = yield* serve(handler)
    const replies = yield* Effect.forEach(["1", "2"], (body) => send({ body }), { concurrency: 2 })
    expect([replies.map((reply) => reply.status).sort(), (yield* ids).length]).toEqual([[204, 409], 1])
  }).pipe(Effect.scoped, onPostgres)
)
