import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema } from "effect"
import { Table, Transaction, withTransaction } from "effect-transact"
import { Conformance, Faults } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { bank, create, ends, holdOpen, storeOf } from "../../src/testing/conformance/kit.ts"
import { outboxCases } from "../outbox/cases.ts"
import { start } from "../support/process.ts"
import { suite } from "../support/suite.ts"
import { rawCases } from "./raw.ts"

suite("SQLite", DatabaseUrl.layer("sqlite::memory:"), [...Conformance.cases, ...rawCases, ...outboxCases], 57)

const folder = mkdtempSync(join(tmpdir(), "effect-transact-"))
afterAll(() => rmSync(folder, { recursive: true }))
const file = (name: string) => `sqlite:${join(folder, name)}`

it.live("a busy database is a conflict that is retried, without stopping the process", () =>
  Effect.gen(function* () {
    const { add, holds, table } = yield* bank()
    const second = Effect.provideContext(yield* Layer.build(DatabaseUrl.layer(file("busy"))))
    const write = Effect.flatMap(storeOf(table), (store) => store.insert({ id: 2, balance: 0 }))
    const commit = yield* holdOpen(add(1))
    const waiting = yield* Effect.forkChild(second(withTransaction(Effect.andThen(write, Transaction.attempt))), {
      startImmediately: true
    })
    yield* ends(second(withTransaction(write, { retry: false })), "TransactionError/RetriesExhausted")
    yield* commit
    expect(yield* Fiber.join(waiting)).toBeGreaterThan(1)
    yield* holds(1, 2)
  }).pipe(Effect.scoped, Effect.provide(DatabaseUrl.layer(file("busy"))))
)

it.live("processes that share a file lose no update", () =>
  Effect.gen(function* () {
    const { balance, table } = yield* bank(0)
    const runs = [1, 2, 3].map(
      () => start(["test/sql/sqliteWorker.ts", table.name], { DATABASE_URL: file("shared") }).done
    )
    expect((yield* Effect.promise(() => Promise.all(runs))).map(({ code }) => code)).toEqual([0, 0, 0])
    expect(yield* balance(1)).toBe(600)
  }).pipe(Effect.provide(DatabaseUrl.layer(file("shared"))))
)

it.live("of several references, the broken one is named", () =>
  Effect.gen(function* () {
    const [one, two] = [yield* bank(0), yield* bank(0, 0)]
    const references = {
      to_one: { from: "a", to: one.table },
      to_two: { from: "b", to: two.table },
      to_two_again: { from: "c", to: two.table }
    } as const
    const links = yield* create(
      Table.make("links", Schema.Struct({ a: Schema.Int, b: Schema.Int, c: Schema.Int }), { key: "a", references })
    )
    yield* ends(links.insert({ a: 1, b: 9, c: 1 }), "BrokenReference/to_two")
    yield* links.insert({ a: 1, b: 1, c: 2 })
    yield* ends(links.patch(1, { c: 9 }), "BrokenReference/to_two_again")
    yield* ends(two.accounts.delete(2), "BrokenReference/to_two_again")
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)

it.live("a conflict in a read-only savepoint leaves the connection able to write", () =>
  Effect.gen(function* () {
    const { add, balance, holds } = yield* bank(0)
    const body = Effect.andThen(withTransaction(balance(1), { readOnly: true }), add(2))
    yield* Faults.conflict({ at: "statement" })(withTransaction(body))
    yield* holds(1, 2)
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)

it.live("ON DELETE RESTRICT, SafeIntegers and a parameter that cannot be bound are understood", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const { accounts, balance, table } = yield* bank(5)
    yield* sql`CREATE TABLE kept (id INTEGER REFERENCES ${sql(table.name)} ON DELETE RESTRICT)`
    yield* sql`INSERT INTO kept VALUES (1)`
    expect((yield* Effect.flip(accounts.delete(1)))._tag).toBe("BrokenReference")
    expect(yield* Effect.provideService(balance(1), SqlClient.SafeIntegers, true)).toBe(5)
    const odd = accounts.custom("odd", { Result: Schema.Struct({}), sql: (sql) => sql`SELECT ${1}, ${{} as never}` })
    yield* ends(odd(), "StorageError/InvalidValue")
  }).pipe(Effect.provide(DatabaseUrl.layer("sqlite::memory:")))
)
