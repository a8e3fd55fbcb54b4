import { MysqlClient } from "@effect/sql-mysql2"
import { expect, layer } from "@effect/vitest"
import { Effect, Layer, Redacted, Schema } from "effect"
import { Idempotency, SqlDatabase, Table, Transaction, withTransaction } from "effect-transact"
import { Conformance } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { bank, create, ends, meeting, storeOf, together } from "../../src/testing/conformance/kit.ts"
import { outboxCases } from "../outbox/cases.ts"
import { rawCases } from "../sql/raw.ts"
import { recorder } from "../sql/watching.ts"
import { opensVersion1 } from "../stored.ts"
import { mysqlUrl } from "../support/databases.ts"
import { start } from "../support/process.ts"
import { suite } from "../support/suite.ts"

const database = (query = "") => Layer.unwrap(Effect.map(mysqlUrl, (url) => DatabaseUrl.layer(url + query)))

suite("MySQL", database(), [...Conformance.cases, ...rawCases, ...outboxCases])

layer(database("?flags=-FOUND_ROWS"), { excludeTestServices: true })("MySQL's own traps", (it) => {
  it.effect("what passes max_allowed_packet is refused before it costs the connection", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const limit = Number((yield* sql`SELECT @@max_allowed_packet`.values)[0]![0])
      const model = Schema.Struct({ id: Schema.Int, text: Schema.String })
      const store = yield* create(Table.make("large", model, { key: "id" }))
      const text = "é".repeat(limit / 2)
      for (const call of [store.insert({ id: 1, text }), store.count({ text: { in: [text] } })])
        expect((yield* Effect.flip<unknown, Error, never>(call)).message).toContain(`the server accepts ${limit}`)
      expect((yield* store.insert({ id: 1, text: text.slice(100) })).text.length).toBe(text.length - 100)
    })
  )

  it.effect("DDL cannot commit half a transaction, however it is hidden", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { add, holds } = yield* bank()
      yield* sql`CREATE PROCEDURE sly() BEGIN COMMIT; END`.unprepared
      for (const text of ["CREATE TABLE half (id int)", "CALL sly()", "SELECT 1; TRUNCATE half"]) {
        yield* ends(
          withTransaction(Effect.all([add(1), Effect.ignore(sql.unsafe(text).unprepared)])),
          "TransactionError/Aborted"
        )
      }
      const create = Table.create(Table.make("half", Schema.Struct({ id: Schema.Int }), { key: "id" }))
      expect(
        (yield* Effect.flip(sql.withTransaction(withTransaction(Effect.andThen(add(1), create))))).message
      ).toMatch(/would commit/)
      yield* holds()
    })
  )

  it.effect("a deadlock that is swallowed in a plain sql.withTransaction around ours commits no half", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { accounts, balance } = yield* bank(0, 0, 0)
      const bothHoldOne = meeting(2)
      const bump = (id: number) => accounts.patch(id, { balance: { increment: 1 } })
      const cross = (first: number, second: number) =>
        Effect.exit(
          sql.withTransaction(
            Effect.all([bump(first), bothHoldOne, Effect.ignore(withTransaction(bump(second))), Effect.ignore(bump(3))])
          )
        )
      expect((yield* Effect.all([cross(1, 2), cross(2, 1)], together)).map((exit) => exit._tag).sort()).toEqual([
        "Failure",
        "Success"
      ])
      expect(yield* Effect.forEach([1, 2, 3], balance)).toEqual([1, 1, 1])
    })
  )

  it.effect("repeatable read loses no update, and an unchanged row still counts", () =>
    Effect.gen(function* () {
      const { accounts, balance } = yield* bank(0)
      const bothHaveRead = meeting(2)
      const deposit = withTransaction(
        Effect.flatMap(Effect.tap(balance(1), bothHaveRead), (before) => accounts.patch(1, { balance: before + 1 })),
        { isolation: "repeatable read" }
      )
      yield* Effect.all([deposit, deposit], together)
      expect([yield* balance(1), yield* accounts.updateWhere({}, { balance: 2 })]).toEqual([2, 1])
    })
  )

  it.effect(
    "a statement that would commit a plain sql.withTransaction, or write in a read-only savepoint, is refused",
    () =>
      Effect.gen(function* () {
        const sql = yield* SqlClient.SqlClient
        const { add, holds, table } = yield* bank()
        for (const text of [
          "# note\nCREATE TABLE h (id int)",
          `CHECK TABLE ${table.name}`,
          "SELECT ';'; /*! CREATE TABLE h (id int) */"
        ])
          yield* Effect.flip(
            sql.withTransaction(withTransaction(Effect.all([add(1), sql.unsafe(text).unprepared, Effect.fail("no")])))
          )
        const reading = (text: string) =>
          withTransaction(withTransaction(sql.unsafe(text).unprepared, { readOnly: true }))
        yield* Effect.flip(reading(`SELECT 1; INSERT INTO ${table.name} VALUES (2, 0)`))
        yield* sql.withTransaction(reading("SELECT 'a; DROP' /* ; b */;"))
        yield* holds()
      })
  )

  it.effect("an idempotent call sees a key that was committed after the snapshot", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { holds } = yield* bank()
      const pay = (result: string) =>
        withTransaction(Effect.succeed(result), { idempotency: { key: "late", schema: Schema.String } })
      yield* Idempotency.migrate
      const results = yield* sql.withTransaction(
        Effect.andThen(holds(), Effect.all([Transaction.outside(pay("first")), pay("second")]))
      )
      expect(results).toEqual(["first", "first"])
    })
  )

  it.effect("a BIT column and a client without prepared statements work", () =>
    Effect.gen(function* () {
      const client = MysqlClient.layer({ url: Redacted.make(yield* mysqlUrl), disablePreparedStatements: true })
      yield* Effect.gen(function* () {
        yield* (yield* SqlClient.SqlClient)`CREATE TABLE bits (id int PRIMARY KEY, paid BIT(1) NOT NULL)`
        const bits = yield* storeOf(
          Table.make("bits", Schema.Struct({ id: Schema.Int, paid: Schema.Boolean }), { key: "id" })
        )
        const rows = yield* bits.insertMany([
          { id: 1, paid: false },
          { id: 2, paid: true }
        ])
        expect(yield* bits.findMany({ limit: 2 })).toEqual(rows)
      }).pipe(Effect.provide(Layer.provideMerge(SqlDatabase.layer, client), { local: true }))
    }).pipe(Effect.scoped)
  )

  it.effect("a key of 0 does not make insertMany go row by row", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const rows = Array.from({ length: 256 }, (_, id) => ({ id }))
      const insertInto = Effect.fnUntraced(function* (name: string, type: string, given: typeof rows) {
        yield* sql.unsafe(`CREATE TABLE ${name} (id ${type} PRIMARY KEY)`)
        const store = yield* storeOf(Table.make(name, Schema.Struct({ id: Schema.Int }), { key: "id" }))
        const { statements, trace } = recorder()
        const stored = yield* trace(store.insertMany(given))
        const texts = statements().map(({ attributes }) => attributes.get("db.query.text") as string)
        return { stored, inserts: texts.filter((text) => text.startsWith("INSERT")).length }
      })
      expect(yield* insertInto("from_zero", "int", rows)).toEqual({ stored: rows, inserts: 1 })
      const { inserts, stored } = yield* insertInto("numbered", "int AUTO_INCREMENT", [...rows.slice(128), { id: 0 }])
      expect(stored.slice(0, -1)).toEqual(rows.slice(128))
      expect(stored.at(-1)!.id).toBeGreaterThan(255)
      expect(inserts).toBeLessThanOrEqual(2)
    })
  )

  it.effect("a temporary table works in a transaction, and commits nothing", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { add, holds } = yield* bank()
      const scratch = Effect.gen(function* () {
        yield* sql`CREATE TEMPORARY TABLE scratch (id int)`.unprepared
        yield* sql`INSERT INTO scratch VALUES (7)`.unprepared
        expect(yield* sql`SELECT id FROM scratch`.valuesUnprepared).toEqual([[7]])
        yield* sql`DROP TEMPORARY TABLE scratch`.unprepared
      })
      yield* withTransaction(Effect.andThen(add(1), scratch))
      yield* ends(withTransaction(Effect.all([add(2), scratch, Effect.fail("no")])), "no")
      yield* holds(1)
    })
  )

  it.effect("a killed connection runs the body again", () =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { add, holds } = yield* bank()
      const kill = Effect.flatMap(sql`SELECT CONNECTION_ID()`.values, ([row]) =>
        Transaction.outside(sql`KILL ${row![0]}`.unprepared)
      )
      const body = Effect.flatMap(Transaction.attempt, (attempt) =>
        attempt === 1
          ? Effect.all([add(1), kill, Effect.ignore(add(3))], { discard: true })
          : Effect.asVoid(add(attempt))
      )
      yield* withTransaction(body)
      yield* holds(2)
    })
  )

  it.effect("verify accepts a collation that ignores case", () =>
    Effect.gen(function* () {
      yield* (yield* SqlClient.SqlClient)`CREATE TABLE loose (name varchar(255) PRIMARY KEY)`
      const differences = yield* Table.verify(
        Table.make("loose", Schema.Struct({ name: Schema.String }), { key: "name" })
      )
      expect(differences).toEqual([])
    })
  )

  it.effect("version 1 of every stored format opens", () => Effect.provide(opensVersion1("mysql"), database()))

  it.effect("the league runs unchanged", () =>
    Effect.gen(function* () {
      const { done } = start(["examples/league/main.ts"], {
        DATABASE_URL: (yield* mysqlUrl).replace("mysql:", "MariaDB:")
      })
      expect((yield* Effect.promise(() => done)).output).toMatch(/League on MySQL[^]*Greens: 11 signed/)
    }).pipe(Effect.scoped)
  )
})
