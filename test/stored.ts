/** What a release stored must open in every later one. The files in `fixtures` were written by version 1. */
import { deepStrictEqual } from "node:assert"
import { readFileSync } from "node:fs"
import { BigDecimal, Context, DateTime, Effect, Layer, Option, Schema } from "effect"
import { Table, withTransaction } from "effect-transact"
import { Follower, Outbox } from "effect-transact/outbox"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { storeOf } from "../src/testing/conformance/kit.ts"

const Kinds = Schema.Struct({
  id: Schema.Int,
  homeURL: Schema.String,
  big: Schema.BigInt,
  ratio: Schema.Number,
  price: Schema.BigDecimal,
  open: Schema.Boolean,
  at: Schema.Date,
  day: Model.Date,
  uuid: Schema.String.check(Schema.isUUID()),
  bytes: Schema.Uint8Array,
  doc: Schema.Struct({ at: Schema.Date, total: Schema.BigInt }),
  note: Schema.OptionFromNullOr(Schema.String)
})
export const kinds = Table.make("kinds", Kinds, { key: "id" })
export const rows = [1, 2].map((id) => ({
  id,
  homeURL: "é's",
  big: 2n ** 62n,
  ratio: 0.1,
  price: BigDecimal.fromStringUnsafe("-12.05"),
  open: true,
  at: new Date("2026-01-31T08:00:00.123Z"),
  day: DateTime.makeUnsafe("2026-01-31"),
  uuid: "0f8fad5b-d9cb-469f-a165-70867728950e",
  bytes: new Uint8Array([0, 255]),
  doc: { at: new Date(5), total: 7n },
  note: Option.none()
}))
export const query = {
  limit: 1,
  orderBy: {
    homeURL: "asc",
    big: "asc",
    ratio: "asc",
    price: "desc",
    open: "asc",
    at: "asc",
    day: "asc",
    uuid: "asc",
    bytes: "asc",
    note: "asc"
  }
} as const
export const idempotency = { key: "order/1", fingerprint: "two chairs", schema: Schema.BigInt, ttl: Infinity }
export class Orders extends Outbox.Service<Orders>()("orders", Schema.Struct({ total: Schema.BigInt })) {}

const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8")

export const opensVersion1 = Effect.fnUntraced(function* (engine: string) {
  const sql = yield* SqlClient.SqlClient
  for (const text of fixture(`v1.${engine}.sql`).split(";\n").filter(Boolean)) yield* sql.unsafe(text).unprepared

  const store = yield* storeOf(kinds)
  deepStrictEqual([yield* Table.verify(kinds), yield* store.findMany()], [[], rows])
  deepStrictEqual((yield* store.page({ ...query, after: fixture("v1.cursor.txt").trim() })).items, [rows[1]])
  deepStrictEqual(yield* withTransaction(Effect.succeed(0n), { idempotency }), 42n)

  const seen: Array<[bigint, number]> = []
  class Billing extends Follower.Service<Billing>()("billing", Orders, {
    handle: ({ total }, position) => Effect.sync(() => seen.push([total, position]))
  }) {}
  const billing = Context.get(yield* Layer.build(Layer.provide(Billing.layer, Orders.layer)), Billing)
  yield* Effect.andThen(billing.caughtUp, billing.replay(2))
  deepStrictEqual(seen, [
    [3n, 3],
    [4n, 4],
    [2n, 2]
  ])
}, Effect.scoped)
