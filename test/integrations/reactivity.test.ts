import { expect, it, layer } from "@effect/vitest"
import { Effect, Layer, Queue } from "effect"
import { type Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { ReactivityTransaction } from "effect-transact/integrations"
import { Faults } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { Reactivity } from "effect/reactivity"
import { SqlClient } from "effect/sql"
import { add, ids, withNotes } from "../http/support.ts"
import { pg, postgresUrl } from "../support/databases.ts"

const databases: Record<string, Layer.Layer<Database, unknown>> = { PostgreSQL: pg(), memory: MemoryDatabase.layer }

const no = Effect.fail("no")

type Calls = Pick<Reactivity.Reactivity, "invalidate" | "mutation">

/** On a SQL database, the service in a transaction's context is not the one that was read before it. */
const ways: Record<string, Effect.Effect<Calls, never, Reactivity.Reactivity>> = {
  "read in the transaction": Effect.succeed({
    invalidate: Reactivity.invalidate,
    mutation: (keys, effect) => Reactivity.mutation(effect, keys)
  } as Calls),
  "read beforehand": Reactivity.Reactivity
}

/** Notes each invalidation of these keys. */
const watch = Effect.fnUntraced(function* (...keys: Array<string>) {
  const reactivity = yield* Reactivity.Reactivity
  const lines: Array<string> = []
  for (const key of keys) {
    const cancel = reactivity.registerUnsafe([key], () => lines.push(key))
    yield* Effect.addFinalizer(() => Effect.sync(cancel))
  }
  return { lines, note: (line: string) => Effect.sync(() => lines.push(line)) }
})

for (const [name, database] of Object.entries(databases)) {
  for (const [way, api] of Object.entries(ways)) {
    const services = Layer.merge(withNotes(database), ReactivityTransaction.layer)
    layer(services, { excludeTestServices: true })(`${name}, with the service ${way}`, (it) => {
      it.effect("a query sees what a mutation committed", () =>
        Effect.gen(function* () {
          const { mutation } = yield* api
          const results = yield* Reactivity.query(ids, ["notes"])
          expect(yield* Queue.take(results)).toEqual([])
          yield* withTransaction(Effect.all([mutation(["notes"], add(1)), Transaction.outside(ids), add(2)]))
          expect(yield* Queue.take(results)).toEqual([1, 2])
          yield* mutation(["notes"], add(3))
          expect(yield* Queue.take(results)).toEqual([1, 2, 3])
        })
      )

      it.effect("an invalidation is dropped with its transaction, its savepoint or its attempt", () =>
        Effect.gen(function* () {
          const { invalidate, mutation } = yield* api
          const { lines, note } = yield* watch("lost", "kept", "nested")
          yield* Effect.flip(withTransaction(Effect.andThen(withTransaction(invalidate(["lost"])), no)))
          const body = Effect.all([
            invalidate(["kept"]),
            Effect.flip(withTransaction(Effect.andThen(invalidate(["lost"]), no))),
            Effect.flip(mutation(["lost"], no)),
            withTransaction(mutation(["nested"], Effect.void)),
            note("body")
          ])
          yield* Faults.runTwice(withTransaction(body))
          expect(lines).toEqual(["body", "body", "kept", "nested"])
        })
      )

      it.effect("outside a transaction and in its hooks, an invalidation does not wait", () =>
        Effect.gen(function* () {
          const { invalidate } = yield* api
          const { lines, note } = yield* watch("alone", "outside", "hook")
          yield* invalidate(["alone"])
          const hook = Transaction.afterRollback(invalidate(["hook"]))
          yield* Effect.flip(
            withTransaction(Effect.all([Transaction.outside(invalidate(["outside"])), hook, note("body"), no]))
          )
          expect(lines).toEqual(["alone", "outside", "body", "hook"])
        })
      )

      it.effect("a batch works outside a transaction, and loses nothing inside one", () =>
        Effect.gen(function* () {
          const { invalidate } = yield* api
          const { withBatch } = yield* Reactivity.Reactivity
          const { lines, note } = yield* watch("key")
          yield* withBatch(Effect.all([invalidate(["key"]), invalidate(["key"]), note("batch")]))
          yield* withTransaction(Effect.andThen(withBatch(invalidate(["key"])), note("body")))
          expect(lines).toEqual(["batch", "key", "body", "key"])
        })
      )
    })
  }
}

const byUrl = Layer.unwrap(Effect.map(postgresUrl, DatabaseUrl.layer))

it.live.each([
  ["PgClient.layer", pg()],
  ["DatabaseUrl.layer", byUrl]
] as const)("the client's own reactive queries see the commit, with %s", ([, database]) =>
  Effect.gen(function* () {
    const [sql, { mutation }] = [yield* SqlClient.SqlClient, yield* Reactivity.Reactivity]
    const results = yield* sql.reactiveMailbox(["notes"], sql`SELECT id::int FROM notes ORDER BY id`.values)
    expect(yield* Queue.take(results)).toEqual([])
    yield* withTransaction(Effect.all([mutation(["notes"], add(1)), Transaction.outside(ids), add(2)]))
    expect(yield* Queue.take(results)).toEqual([[1], [2]])
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.merge(withNotes<SqlClient.SqlClient, unknown>(database), ReactivityTransaction.layer))
  )
)
