import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { type Database, MemoryDatabase, SqlDatabase, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { bank } from "../../src/testing/conformance/kit.ts"
import { postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"

const portable = (url: string) => Layer.provide(DatabaseUrl.layer(url), SqlDatabase.layerPortable)

it.live("a user can see whether the accelerator is on, and switch it off", () =>
  Effect.gen(function* () {
    const url = yield* postgresUrl
    const layers = [DatabaseUrl.layer(url), portable(url), DatabaseUrl.layer("sqlite::memory:"), MemoryDatabase.layer]
    const found = yield* Effect.forEach(layers, (layer) => Effect.provide(SqlDatabase.isAccelerated, layer))
    expect(found).toEqual([true, false, false, false])
  })
)

it.live("on the portable path, the proof costs a round trip only if no write returned a row", () =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    yield* Effect.gen(function* () {
      const [sql, { accounts, add, table }] = [yield* SqlClient.SqlClient, yield* bank(5, 5)]
      const trips = Effect.fnUntraced(function* (body: Effect.Effect<unknown, unknown, Database>) {
        const before = wire.roundTrips
        yield* withTransaction(body, { preferIndexes: false })
        return wire.roundTrips - before
      })
      const patches = [1, 2].map((id) => accounts.patch(id, { balance: id }))
      expect({
        transfer: yield* trips(Effect.all([accounts.get(1), accounts.get(2), ...patches, add(3)])),
        read: yield* trips(accounts.get(1)),
        raw: yield* trips(sql`UPDATE ${sql(table.name)} SET balance = 0`)
      }).toEqual({ transfer: 7, read: 3, raw: 4 })
    }).pipe(Effect.provide(portable(`${wire.url}?max_connections=1`)))
  }).pipe(Effect.scoped)
)
