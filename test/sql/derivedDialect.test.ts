import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Table } from "effect-transact"
import { CurrentDialect, type Dialect, dialects } from "effect-transact/backend"
import { Conformance } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { create, ids, storeOf } from "../../src/testing/conformance/kit.ts"
import { fromSqlite } from "../released/derived.ts"
import { suite } from "../support/suite.ts"

const on = (dialect: Dialect) =>
  Layer.provideMerge(DatabaseUrl.layer("sqlite::memory:"), Layer.succeed(CurrentDialect, dialect))

const withIntegers = on(fromSqlite["bind, select, parse and columnType"]!)
const table = Table.make("t", Schema.Struct({ id: Schema.Int, at: Schema.Date }), { key: "id" })

const cases = Conformance.cases.filter(({ name }) => /^(times|aggregates: decimals group)/.test(name))
suite("a dialect that keeps times as integers", withIntegers, cases)

it.effect("Table.verify does not hold a dialect's own form of times against it", () =>
  Effect.gen(function* () {
    yield* (yield* create(table)).insert({ id: 1, at: new Date("2025-01-01") })
    expect(yield* Table.verify(table)).toEqual([])
  }).pipe(Effect.provide(withIntegers))
)

it.effect("a copy that stores values as we do still compares mixed spellings by meaning", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE t (id INTEGER PRIMARY KEY, at TEXT NOT NULL)`
    yield* sql`INSERT INTO t VALUES (1, '2025-01-01T09:00:00Z'), (2, '2025-01-01 10:00:00')`
    expect(ids(yield* (yield* storeOf(table)).findMany({ orderBy: { at: "asc" } }))).toEqual([1, 2])
  }).pipe(Effect.provide(on({ ...dialects.sqlite, name: "Mine", maxParameters: 999 })))
)
