/** Two copies of the library in one process, as after a hot reload: they work together, or are named as the cause. */
import { rmSync } from "node:fs"
import { resolve } from "node:path"
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Context, Effect, Exit, Layer, Redacted, Schema } from "effect"
import * as New from "effect-transact"
import { SqlClient } from "effect/sql"
import { build } from "esbuild"
import { postgresUrl } from "../support/databases.ts"

const outfile = resolve(`.scratch-copy-${process.pid}.js`)
await build({ entryPoints: ["src/index.ts"], outfile, bundle: true, format: "esm", packages: "external" })
const Old: typeof New = await import(outfile).finally(() => rmSync(outfile))

const Row = Schema.Struct({ id: Schema.Int })
const tableOf = (copy: typeof New) => copy.Table.make("rows", Row, { key: "id" })

/** A store with a `Database` of the same copy, on the client that is provided, or else in memory. */
const setUp = Effect.fnUntraced(function* (copy: typeof New, tableFrom: typeof New = copy) {
  const table = tableOf(tableFrom)
  class Rows extends copy.Repository.Service<Rows>()("Rows", table, (store) => store) {}
  const client = Context.getOrUndefined(yield* Effect.context<never>(), SqlClient.SqlClient)
  const database = client
    ? Layer.provide(copy.SqlDatabase.layer, Layer.succeed(SqlClient.SqlClient, client))
    : copy.MemoryDatabase.layer
  const context = yield* Layer.build(Layer.provideMerge(Rows.layerDatabase, database))
  const on = Effect.provideContext(context)
  yield* on(copy.Table.create(table))
  return {
    rows: Context.get(context, Rows),
    on,
    inTransaction: <A, E>(body: Effect.Effect<A, E, New.Transaction>) => on(copy.withTransaction(body))
  }
})

const named = /another copy of effect-transact/

const clients: Record<string, Layer.Layer<never, unknown>> = {
  memory: Layer.empty,
  SQLite: SqliteClient.layer({ filename: ":memory:" }),
  PostgreSQL: Layer.unwrap(
    Effect.map(postgresUrl, (url) => PgClient.layer({ url: Redacted.make(url), maxConnections: 1 }))
  )
}

describe.for(Object.keys(clients))("on %s", (name) => {
  it.live("what mixes them is refused by name, and writes nothing", () =>
    Effect.gen(function* () {
      const [old, fresh] = [yield* setUp(Old), yield* setUp(New)]
      const insert = old.rows.insert({ id: 1 })
      const mixed: Record<string, Effect.Effect<unknown, unknown, never>> = {
        database: old.on(New.withTransaction(insert)),
        layer: old.on(Effect.provide(insert, New.withTransaction.layer())),
        handle: old.on(Effect.scoped(New.Transaction.begin())),
        create: old.on(New.Table.create(tableOf(New))),
        write: fresh.inTransaction(insert),
        read: fresh.inTransaction(old.rows.count()),
        deferred: fresh.inTransaction(New.Transaction.defer(insert)),
        nested: fresh.inTransaction(old.inTransaction(insert)),
        independent: fresh.inTransaction(old.on(Old.withTransaction(insert, { propagation: "new" }))),
        hook: old.inTransaction(Effect.andThen(insert, New.Transaction.afterCommit(Effect.void))),
        outside: old.inTransaction(New.Transaction.outside(insert)),
        table: Effect.scoped(setUp(New, Old)),
        subquery: fresh.rows.count({ id: { in: old.rows.subquery("id") } }),
        reference: Effect.sync(() =>
          New.Table.make("other", Row, { key: "id", references: { other_id: { from: "id", to: tableOf(Old) } } })
        )
      }
      for (const [what, effect] of Object.entries(mixed)) {
        const exit = yield* Effect.exit(effect)
        expect(Exit.isFailure(exit) && String(Cause.squash(exit.cause)), what).toMatch(named)
      }
      expect([yield* old.rows.count(), yield* fresh.rows.count()]).toEqual([0, 0])
    }).pipe(Effect.provide(clients[name]!))
  )

  if (name !== "memory")
    it.live("a client that is kept serves each in turn", () =>
      Effect.gen(function* () {
        const copies = [yield* setUp(Old), yield* setUp(New)]
        for (let id = 0; id < 12; id++) {
          const { inTransaction, rows } = copies[id % 2]!
          expect(yield* inTransaction(Effect.andThen(rows.insert({ id }), rows.count()))).toBe(id + 1)
          yield* Effect.flip(inTransaction(Effect.andThen(rows.delete(id), Effect.fail("undo"))))
        }
      }).pipe(Effect.provide(clients[name]!))
    )
})

it.live("one copy knows the errors of the other, but not a user's own with the same tag", () =>
  Effect.gen(function* () {
    const { rows } = yield* setUp(Old)
    const missing = yield* Effect.flip(rows.get(1))
    const invalid = yield* Effect.flip(rows.insert({ id: 0.5 }))
    class Special extends New.NotFound {}
    expect([missing instanceof New.NotFound, invalid instanceof New.StorageError]).toEqual([true, true])
    expect([missing instanceof New.StorageError, missing instanceof Special]).toEqual([false, false])
    expect({ _tag: "NotFound" } instanceof New.NotFound).toBe(false)
    expect(Exit.hasDies(yield* Effect.exit(New.Repository.orDie(rows.get(1))))).toBe(true)
  })
)
