import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Idempotency, MemoryDatabase } from "effect-transact"
import { Faults } from "effect-transact/testing"
import { HttpServerResponse } from "effect/http"
import { SqlClient } from "effect/sql"
import { pg } from "../support/databases.ts"
import { add, caller, ids, request, serve, verdict, withNotes } from "./support.ts"

const inMemory = Effect.provide(withNotes(MemoryDatabase.layer))
const onPostgres = Effect.provide(withNotes(pg()))
const keyed = { idempotency: { caller } }
const from = (user: string, key = "k", body = "a") => ({ body, headers: { "x-user": user, "idempotency-key": key } })

const addNext = Effect.flatMap(ids, (all) => add(all.length + 1))
const create = Effect.map(addNext, ({ id }) =>
  HttpServerResponse.text(`note ${id}`, { status: 201, headers: { location: `/notes/${id}` } }).pipe(
    HttpServerResponse.setCookieUnsafe("session", "secret")
  )
)

it.live("replays the first response, without its cookies", () =>
  Effect.gen(function* () {
    const send = yield* serve(create, keyed)
    const seen = [yield* send(from("ada")), yield* send(from("ada"))].map(({ headers, status, text }) => [
      status,
      text,
      ...["location", "content-type", "set-cookie", "idempotent-replayed"].map((name) => headers.get(name))
    ])
    expect(seen).toEqual([
      [201, "note 1", "/notes/1", "text/plain", "session=secret", null],
      [201, "note 1", "/notes/1", "text/plain", null, "true"]
    ])
    expect(yield* ids).toEqual([1])
  }).pipe(Effect.scoped, inMemory)
)

it.live("runs 10 simultaneous duplicates once", () =>
  Effect.gen(function* () {
    const send = yield* serve(create, keyed)
    const replies = yield* Effect.replicateEffect(send(from("ada")), 10, { concurrency: 10 })
    expect([new Set(replies.map((reply) => reply.text)), yield* ids]).toEqual([new Set(["note 1"]), [1]])
    expect(replies.filter((reply) => !reply.headers.has("idempotent-replayed"))).toHaveLength(1)
  }).pipe(Effect.scoped, onPostgres)
)

it.live("keeps callers apart, wherever the caller ends and the key begins", () =>
  Effect.gen(function* () {
    const send = yield* serve(create, keyed)
    const long = "x".repeat(255)
    const requests = [from("a", "b:c"), from("a:b", "c"), from("b", "c"), from(long, long)]
    expect((yield* Effect.forEach(requests, (init) => send(init))).map((reply) => reply.text)).toEqual(
      [1, 2, 3, 4].map((id) => `note ${id}`)
    )
  }).pipe(Effect.scoped, inMemory)
)

it.live("refuses a key from nobody, and a malformed key", () =>
  Effect.gen(function* () {
    const send = yield* serve(create, keyed)
    for (const init of [{ headers: { "idempotency-key": "k" } }, from("")])
      expect(verdict(yield* send(init))).toBe("400 AnonymousIdempotencyKey")
    for (const key of ["", "x".repeat(256)])
      expect(verdict(yield* send(from("ada", key)))).toBe("400 InvalidIdempotencyKey")
    expect(yield* ids).toEqual([])
  }).pipe(Effect.scoped, inMemory)
)

it.live("refuses a key that comes back with another body, URL or method", () =>
  Effect.gen(function* () {
    const send = yield* serve(create, keyed)
    yield* send(from("ada"))
    for (const other of [
      send(from("ada", "k", "b")),
      send(from("ada"), "/?a"),
      send({ ...from("ada"), method: "PUT" })
    ])
      expect(verdict(yield* other)).toBe("422 IdempotencyMismatch")
  }).pipe(Effect.scoped, inMemory)
)

it.live("stores nothing for a request that rolled back, or for a GET", () =>
  Effect.gen(function* () {
    const statuses = [503, 204, 200, 204]
    const send = yield* serve(
      Effect.sync(() => HttpServerResponse.empty({ status: statuses.shift() })),
      keyed
    )
    const get = { ...from("ada"), body: null, method: "GET" }
    const replies = yield* Effect.forEach([from("ada"), from("ada"), from("ada"), get, get], (init) => send(init))
    expect(replies.map((reply) => reply.status)).toEqual([503, 204, 204, 200, 204])
  }).pipe(Effect.scoped, inMemory)
)

it.live("makes a repeat safe after an unknown commit", () =>
  Effect.gen(function* () {
    yield* Idempotency.migrate
    const named = { ...keyed, transaction: { name: "create" } }
    const unlucky = yield* Faults.unknownCommit({ committed: true, name: "create" })(serve(create, named))
    expect(verdict(yield* unlucky(from("ada")))).toBe("504 CommitUnknown")
    expect([(yield* (yield* serve(create, keyed))(from("ada"))).text, yield* ids]).toEqual(["note 1", [1]])
  }).pipe(Effect.scoped, inMemory)
)

it.live("stores a streamed response, and rolls back one that is too large or fails", () =>
  Effect.gen(function* () {
    const streams: Record<string, Stream.Stream<string, string>> = {
      "/short": Stream.make("a", "b"),
      "/endless": Stream.forever(Stream.make("a")),
      "/broken": Stream.fail("no")
    }
    const handler = Effect.zipWith(addNext, request, (_, { url }) =>
      HttpServerResponse.stream(Stream.encodeText(streams[url]!))
    )
    const send = yield* serve(handler, { ...keyed, maxBodySize: 4 })
    for (const path of ["/endless", "/broken"]) expect(verdict(yield* send(from("ada"), path))).toBe("500 Unsupported")
    const replies = yield* Effect.replicateEffect(send(from("ada"), "/short"), 2)
    expect([replies.map((reply) => reply.text), yield* ids]).toEqual([["ab", "ab"], [1]])
  }).pipe(Effect.scoped, inMemory)
)

/** Rows as they are in users' databases, for the key "k" from "ada" and `POST /` with the body "a". Never edit them. */
const version1 = {
  key: "http:46a37575079eda25f1a26b06f2042b9855561dbae6ea35597c0d41124fffa5dc",
  request: '"e28e4e4036daa0e2ce1348777a9a9a396f4eca8eae4c49587affa5620f27f5b5"',
  result: '{"version":1,"status":201,"headers":{"content-type":"text/plain","location":"/notes/1"},"body":"bm90ZSAx"}'
}

const plant = (result: string) =>
  Effect.andThen(
    Idempotency.migrate,
    SqlClient.SqlClient.use(
      (sql) => sql`INSERT INTO effect_transact_idempotency (key, part, value, expires_at) VALUES
        (${version1.key}, 'request', ${version1.request}, '9000-01-01'), (${version1.key}, 'result', ${result}, '9000-01-01')`
    )
  )

it.live("writes version 1, with no cookie, key or caller in it", () =>
  Effect.gen(function* () {
    yield* (yield* serve(create, keyed))(from("ada"))
    const sql = yield* SqlClient.SqlClient
    expect(yield* sql`SELECT key, value FROM effect_transact_idempotency ORDER BY part`).toEqual([
      { key: version1.key, value: version1.request },
      { key: version1.key, value: version1.result }
    ])
  }).pipe(Effect.scoped, onPostgres)
)

it.live("replays stored rows of version 1, and runs nothing for a later version", () =>
  Effect.gen(function* () {
    const [send, sql] = [yield* serve(create, keyed), yield* SqlClient.SqlClient]
    yield* plant(version1.result)
    expect(yield* send(from("ada"))).toMatchObject({ status: 201, text: "note 1" })
    yield* Effect.andThen(sql`DELETE FROM effect_transact_idempotency`, plant('{"version":2}'))
    expect([verdict(yield* send(from("ada"))), yield* ids]).toEqual(["500 Unsupported", []])
  }).pipe(Effect.scoped, onPostgres)
)
