import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Table, withTransaction } from "effect-transact"
import { type Control, CurrentDialect, type Dialect, dialects } from "effect-transact/backend"
import { Conformance } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { fromDialect } from "../../src/engines/fromDialect.ts"
import { forwarding } from "../../src/interop/effect-sql/forwarding.ts"
import { bank, create, ends, ids, storeOf } from "../../src/testing/conformance/kit.ts"
import { fromSqlite } from "../released/derived.ts"
import { pg } from "../support/databases.ts"
import { suite } from "../support/suite.ts"

const on = (dialect: Dialect) =>
  Layer.provideMerge(DatabaseUrl.layer("sqlite::memory:"), Layer.succeed(CurrentDialect, dialect))

const onPostgres = (changes: Partial<Dialect>) =>
  Layer.provide(pg({ maxConnections: 1 }), Layer.succeed(CurrentDialect, { ...dialects.pg, ...changes }))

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

it.each(Object.entries(dialects))(
  "a copy of %s has the same syntax unless it replaces a part of that",
  (_, dialect) => {
    const builtIn = fromDialect(dialect)
    const renamed = fromDialect({ ...dialect, name: "Mine", diagnose: (error) => dialect.diagnose(error) })
    expect(renamed.origin).toBe(builtIn)
    expect(renamed.syntax).toBe(builtIn.syntax)
    expect(fromDialect({ ...dialect, maxParameters: 99 }).syntax).toMatchObject({ maxParameters: 99 })
  }
)

it.effect("a dialect that shares no function with ours keeps its `this`, and is told which reference broke", () =>
  Effect.gen(function* () {
    const parents = Table.make("parents", Schema.Struct({ id: Schema.Int }), { key: "id" })
    const children = Table.make("children", Schema.Struct({ id: Schema.Int, parent: Schema.Int }), {
      key: "id",
      references: { has_parent: { from: "parent", to: parents } }
    })
    const wrapped = Object.entries(dialects.sqlite).map(([name, member]) => [
      name,
      typeof member === "function" ? member.bind(undefined) : member
    ])
    const own = {
      ...(Object.fromEntries(wrapped) as Dialect),
      mark: "?",
      placeholder() {
        return this.mark
      }
    }
    const insert = Effect.flatMap(Effect.andThen(create(parents), create(children)), (store) =>
      store.insert({ id: 1, parent: 1 })
    )
    expect(fromDialect(own).origin).toBeUndefined()
    expect(yield* Effect.flip(Effect.provide(insert, on(own)))).toMatchObject({ constraint: "has_parent" })
  })
)

it.live("a `diagnose` that throws is a defect of the statement, and the connection goes on", () => {
  const diagnose = (): never => {
    throw new Error("Not known")
  }
  return Effect.gen(function* () {
    const { add, holds } = yield* bank(0)
    yield* ends(withTransaction(add(1)), "defect")
    yield* Effect.andThen(add(2), holds(1, 2))
  }).pipe(Effect.provide(onPostgres({ diagnose })))
})

const wrappers: Record<string, (control: Control) => Control> = {
  "every step": (control) => ({
    ...control,
    begin: Effect.asVoid(control.begin),
    commit: Effect.asVoid(control.commit),
    rollback: Effect.asVoid(control.rollback),
    lock: (name) => control.lock(name),
    narrow: (access) => control.narrow(access)
  }),
  "the pipeline": ({ pipeline, ...rest }) => ({ ...rest, pipeline: pipeline && forwarding((_, run) => run(pipeline)) })
}

for (const [name, wrap] of Object.entries(wrappers)) {
  it.live(`a control that wraps ${name} still recovers from an outdated statement and a read-only session`, () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { accounts, add, table } = yield* bank(0)
      const retype = (type: string) => sql.unsafe(`ALTER TABLE ${table.name} ALTER balance TYPE ${type}`)
      yield* Effect.andThen(retype("int2"), Effect.replicateEffect(accounts.patch(1, { balance: 1 }), 2))
      yield* Effect.andThen(retype("int4"), ends(accounts.patch(1, { balance: 100_000 }), "ok"))
      yield* Effect.andThen(sql`SET default_transaction_read_only = on`, ends(add(2), "ok"))
    }).pipe(Effect.provide(onPostgres({ control: (...given) => wrap(dialects.pg.control(...given)) })))
  )
}

const fromScratch: Dialect["control"] = (connection, { settings }) => {
  const send = (text: string) => Effect.suspend(() => connection.executeUnprepared(text, [], undefined))
  const set = (name: string, value: unknown) =>
    connection.executeValues("SELECT current_setting($1), set_config($1, $2, true)", [name, String(value)])
  const apply = (given: typeof settings) =>
    Effect.forEach(Object.entries(given), ([name, value]) =>
      Effect.map(set(name, value), ([row]) => Effect.suspend(() => set(name, row?.[0])))
    )
  return {
    begin: Effect.andThen(send("BEGIN"), apply(settings)),
    commit: send("COMMIT"),
    rollback: send("ROLLBACK"),
    lock: () => Effect.void,
    isolation: Effect.succeed("read committed"),
    narrow: (access) => Effect.map(apply(access.settings), (undo) => Effect.all(undo))
  }
}

it.live("a control from scratch recovers from an outdated statement", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const { accounts, table } = yield* bank(0)
    const retype = (type: string) => sql.unsafe(`ALTER TABLE ${table.name} ALTER balance TYPE ${type}`)
    const set = (balance: number) => withTransaction(accounts.updateWhere({ id: 1 }, { balance }))
    yield* Effect.andThen(retype("int2"), Effect.replicateEffect(set(1), 2))
    yield* Effect.andThen(retype("int4"), ends(set(100_000), "ok"))
  }).pipe(Effect.provide(onPostgres({ control: fromScratch })))
)

it.live("a control from scratch prepares statements for each search path, a savepoint's too", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const { accounts, table } = yield* bank(0)
    yield* sql`CREATE SCHEMA narrow`
    yield* sql.unsafe(`CREATE TABLE narrow.${table.name} AS SELECT id, balance::int2 FROM ${table.name}`)
    const set = (balance: number) => accounts.updateWhere({ id: 1 }, { balance })
    const narrow = withTransaction(set(1), { settings: { search_path: "narrow" } })
    yield* narrow
    yield* ends(withTransaction(Effect.andThen(narrow, set(100_000)), { retry: false }), "ok")
  }).pipe(Effect.provide(onPostgres({ control: fromScratch })))
)

it("a copy has the features that only our engines can have, unless it lists its own", () => {
  expect(dialects.pg.features).not.toContain("nullsNotDistinct")
  expect(fromDialect({ ...dialects.pg, name: "Another" }).features).toContain("nullsNotDistinct")
  expect(fromDialect({ ...dialects.pg, features: ["offset"] }).features).toEqual(["offset"])
})
