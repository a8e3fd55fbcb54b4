import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Table } from "effect-transact"
import { CurrentDialect, type Dialect, dialects } from "effect-transact/backend"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"
import { bank, create } from "../../src/testing/conformance/kit.ts"
import { fromMysql } from "../released/derived.ts"
import { derivedCases } from "../released/derivedCases.ts"
import { mysqlUrl } from "../support/databases.ts"

it.live("a member that a user has replaced in a copy of MySQL's dialect is the one that runs", () =>
  Effect.gen(function* () {
    const lists: Array<number> = []
    const own: Dialect = {
      ...dialects.mysql,
      inList: (expression, _, params, add) => (lists.push(params.length), `${expression} IN (${params.map(add)})`)
    }
    const database = Layer.provide(DatabaseUrl.layer(yield* mysqlUrl), Layer.succeed(CurrentDialect, own))
    const count = Effect.flatMap(bank(0, 0, 0), ({ accounts }) => accounts.count({ id: { in: [1, 3] } }))
    expect([yield* Effect.provide(count, database), lists]).toEqual([2, [2]])
  }).pipe(Effect.scoped)
)

derivedCases("MySQL", fromMysql, () => Layer.unwrap(Effect.map(mysqlUrl, (url) => DatabaseUrl.layer(url))))

it.live("a dialect without RETURNING inserts a row of defaults in standard SQL", () =>
  Effect.gen(function* () {
    class Ticket extends Model.Class<Ticket>("Ticket")({ id: Model.GeneratedByDb(Schema.Int) }) {}
    const own: Dialect = { ...dialects.mysql, defaultValues: undefined }
    const database = Layer.provide(DatabaseUrl.layer(yield* mysqlUrl), Layer.succeed(CurrentDialect, own))
    const insert = Effect.flatMap(create(Table.make("tickets", Ticket, { key: "id" })), (store) => store.insert({}))
    expect((yield* Effect.provide(insert, database)).id).toBe(1)
  }).pipe(Effect.scoped)
)
