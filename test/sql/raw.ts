/** The guarantees for raw statements, and for the rest of `effect/sql`. Every SQL backend runs these. */
import { expect } from "@effect/vitest"
import { BigDecimal, Context, DateTime, Deferred, Effect, Fiber, Layer, Option, Schema, Stream } from "effect"
import { Database, Table, Transaction, withTransaction } from "effect-transact"
import { Sandbox } from "effect-transact/testing"
import { PersistedQueue } from "effect/persistence"
import { Model } from "effect/schema"
import { Migrator, SqlClient, SqlModel, SqlResolver } from "effect/sql"
import {
  bank,
  create,
  ends,
  fresh,
  journal,
  meeting,
  outcome,
  test,
  together
} from "../../src/testing/conformance/kit.ts"
import { hasBatch } from "../support/versions.ts"
import { twoDatabaseCases } from "../transaction/twoDatabases.ts"
import { watchingCases } from "./watching.ts"

const client = SqlClient.SqlClient as unknown as Effect.Effect<SqlClient.SqlClient>
const no = Effect.fail("no")

const rawBank = Effect.fnUntraced(function* (...balances: Array<number>) {
  const sql = yield* client
  const made = yield* bank(...balances)
  const name = sql(made.table.name)
  return { ...made, sql, name, put: (id: number) => sql`INSERT INTO ${name} (id, balance) VALUES (${id}, 0)` }
})

const batchCase = test("raw: a batch is part of the transaction, and each of its statements is checked", function* () {
  const { holds, put, sql } = yield* rawBank()
  yield* withTransaction(sql.batch([put(1), put(2)]))
  yield* ends(withTransaction(Effect.ignore(sql.batch([put(3), put(1), put(4)]))), "TransactionError/Aborted")
  for (const text of ["/* a /* b */ c */ COMMIT", "/* a /* b */ COMMIT"])
    yield* ends(withTransaction(Effect.ignore(sql.batch([put(5), sql.unsafe(text)]))), "TransactionError/Aborted")
  yield* holds(1, 2)
})

export const rawCases = [
  ...twoDatabaseCases,
  ...watchingCases,
  ...(hasBatch ? [batchCase] : []),

  test("raw: statements share the transaction with repositories", function* () {
    const { add, holds, name, put, sql } = yield* rawBank()
    const seen = Effect.map(sql`SELECT id FROM ${name} ORDER BY id`.values, (rows) => expect(rows).toEqual([[1], [2]]))
    yield* ends(withTransaction(Effect.all([put(1), add(2), seen, holds(1, 2), no])), "no")
    yield* withTransaction(
      Effect.all([put(3).raw, put(4).unprepared, put(5).withoutTransform, put(6).valuesUnprepared])
    )
    yield* holds(3, 4, 5, 6)
  }),

  test("raw: a swallowed error aborts, unless it was in a savepoint of either kind", function* () {
    const { holds, put, sql } = yield* rawBank(0)
    yield* ends(
      withTransaction(Effect.all([put(2), Effect.ignore(put(1)), Effect.ignore(put(3))])),
      "TransactionError/Aborted"
    )
    yield* ends(
      withTransaction(Effect.all([put(2), sql.withTransaction(Effect.ignore(put(1)))])),
      "TransactionError/Aborted"
    )
    yield* withTransaction(
      Effect.all([Effect.flip(withTransaction(put(1))), Effect.flip(sql.withTransaction(put(1))), put(4)])
    )
    expect((yield* Effect.flip(withTransaction(put(1))))._tag).toBe("SqlError")
    yield* holds(1, 4)
  }),

  test(
    "raw: a caught conflict runs the body again",
    function* () {
      const { balance, name, sql } = yield* rawBank(0)
      const bothHaveRead = meeting(2)
      const deposit = Effect.gen(function* () {
        const [row] = yield* sql<{ balance: number }>`SELECT balance FROM ${name} WHERE id = 1`
        yield* bothHaveRead
        yield* Effect.ignore(sql.withTransaction(sql`UPDATE ${name} SET balance = ${row!.balance + 1} WHERE id = 1`))
      }).pipe(withTransaction())
      yield* Effect.all([deposit, deposit], together)
      expect(yield* balance(1)).toBe(2)
    },
    "concurrency"
  ),

  test("raw: a savepoint of either kind leaves other fibers' statements alone", function* () {
    const { add, holds, put, sql } = yield* rawBank()
    for (const [base, nest] of [
      [0, sql.withTransaction],
      [10, withTransaction]
    ] as const) {
      const inside = yield* Deferred.make<void>()
      const work = Effect.all([
        put(base + 1),
        Deferred.succeed(inside, undefined),
        add(base + 2),
        withTransaction(put(base + 3)),
        no
      ])
      const doomed = (nest as (effect: typeof work) => Effect.Effect<unknown, unknown, Database>)(work)
      const others = Effect.all(
        [put(base + 4), sql.withTransaction(add(base + 5)), withTransaction(put(base + 6))],
        together
      )
      yield* withTransaction(Effect.all([ends(doomed, "no"), Effect.andThen(Deferred.await(inside), others)], together))
    }
    yield* holds(4, 5, 6, 14, 15, 16)
  }),

  test("raw: a statement joins through any context that was made from the transaction's", function* () {
    const { holds, put } = yield* rawBank()
    const Extra = Context.Service<number>("Extra")
    const ways: Array<(effect: ReturnType<typeof put>) => Effect.Effect<unknown, unknown>> = [
      Effect.provide(Layer.succeed(Extra, 1)),
      (effect) => Effect.withSpan(Effect.provideService(effect, Extra, 1), "span"),
      (effect) => Effect.updateContext(effect, (context: Context.Context<never>) => Context.omit(Extra)(context)),
      (effect) =>
        Effect.updateContext(effect, (context: Context.Context<never>) =>
          Context.merge(Context.make(Extra, 1), context)
        ),
      (effect) => Effect.updateContext(effect, (context: Context.Context<never>) => Context.mergeAll(context)),
      (effect) =>
        Effect.contextWith((context: Context.Context<never>) =>
          Effect.promise(() => Effect.runPromiseWith(context)(effect))
        )
    ]
    for (const way of ways) yield* ends(withTransaction(Effect.all([way(put(1)), holds(1), no])), "no")
    yield* holds()
  }),

  test("raw: a statement that outlives its transaction writes nothing", function* () {
    const { holds, put } = yield* rawBank()
    const over = yield* Deferred.make<void>()
    const fiber = yield* withTransaction(Effect.forkDetach(Effect.andThen(Deferred.await(over), put(1))))
    yield* Deferred.succeed(over, undefined)
    yield* ends(Fiber.join(fiber), "SqlError/UnknownError")
    yield* holds()
  }),

  test("raw: work that outlives a savepoint of the client's does not land in the next one", function* () {
    const { add, holds, sql } = yield* rawBank()
    const go = yield* Deferred.make<void>()
    yield* withTransaction(
      Effect.gen(function* () {
        const scope = yield* Effect.scope
        const result = yield* Deferred.make<string>()
        const late = Effect.andThen(Deferred.await(go), Deferred.into(outcome(add(1)), result))
        yield* Effect.ignore(sql.withTransaction(Effect.andThen(Effect.forkIn(late, scope), no)))
        expect(yield* withTransaction(Effect.andThen(Deferred.succeed(go, undefined), Deferred.await(result)))).toBe(
          "StorageError/Ended"
        )
      })
    )
    yield* holds()
  }),

  test("raw: a savepoint of the client's that was undone for not being joined does not report success", function* () {
    const { add, holds, sql } = yield* rawBank()
    const { lines, note } = journal()
    const [wrote, go] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const work = Effect.all([
      add(1),
      sql.afterCommit(note("sent")),
      Deferred.succeed(wrote, undefined),
      Deferred.await(go)
    ])
    const fiber = yield* withTransaction(
      Effect.gen(function* () {
        const fiber = yield* Effect.forkChild(outcome(sql.withTransaction(work)))
        yield* Deferred.await(wrote)
        yield* Transaction.afterCommit(Effect.andThen(Deferred.succeed(go, undefined), Fiber.await(fiber)))
        return fiber
      })
    )
    expect([yield* Fiber.join(fiber), lines]).toEqual(["defect", []])
    yield* holds()
  }),

  test(
    "raw: outside leaves a plain sql.withTransaction too",
    function* () {
      const { add, holds, put, sql } = yield* rawBank()
      yield* ends(sql.withTransaction(Effect.all([Transaction.outside(Effect.andThen(add(1), put(2))), no])), "no")
      yield* holds(1, 2)
    },
    "concurrency"
  ),

  test("raw: outside never waits for the only connection, and works again once that is free", function* () {
    const { add, holds, put, sql } = yield* rawBank()
    const single = (yield* Database).capabilities.connections === 1
    const read = sql`SELECT 1`
    for (const work of [read, sql.withTransaction(read), Stream.runDrain(read.stream)]) {
      for (const inside of [withTransaction, sql.withTransaction] as Array<typeof withTransaction>) {
        const said = yield* Effect.match(inside(Transaction.outside(Effect.asVoid(work))), {
          onSuccess: () => "ok",
          onFailure: (error) => error.message
        })
        expect(said).toContain(single ? "one connection" : "ok")
      }
    }
    const over = yield* Deferred.make<void>()
    const later = Effect.all([Deferred.await(over), put(1), sql.withTransaction(add(2)), withTransaction(put(3))])
    const fiber = yield* withTransaction(Effect.forkDetach(Transaction.outside(later), { startImmediately: true }))
    yield* Effect.andThen(Deferred.succeed(over, undefined), Fiber.join(fiber))
    yield* holds(1, 2, 3)
  }),

  test("raw: COMMIT cannot split a transaction, and read-only holds", function* () {
    const { holds, put, sql } = yield* rawBank()
    yield* ends(
      withTransaction(Effect.all([put(1), Effect.ignore(sql`/* now */ commit`.unprepared)])),
      "TransactionError/Aborted"
    )
    yield* Effect.flip(withTransaction(put(2), { readOnly: true }))
    yield* withTransaction(Effect.andThen(Effect.flip(withTransaction(put(3), { readOnly: true })), put(4)))
    yield* put(5)
    yield* holds(4, 5)
  }),

  test("raw: a savepoint statement is refused, because hooks and events could not follow it", function* () {
    const { holds, put, sql } = yield* rawBank()
    const texts = ["SAVEPOINT s", "/* a */ savepoint s", "ROLLBACK TO effect_transact_1", "RELEASE effect_transact_1"]
    // PostgreSQL ends a comment at a carriage return too.
    texts.push("-- a\rSAVEPOINT s")
    if (sql.driver === "mysql2") texts.push("DO 1; SAVEPOINT s", "/*!50000 SAVEPOINT s */", "DO 1; ROLLBACK TO s")
    for (const text of texts) {
      const body = Effect.andThen(put(1), withTransaction(sql.unsafe(text).unprepared))
      expect((yield* Effect.flip(withTransaction(body))).message, text).toContain("Use a nested withTransaction")
    }
    yield* holds()
  }),

  test("raw: the layer and the handle carry statements too", function* () {
    const { holds, put, sql } = yield* rawBank()
    yield* ends(Effect.provide(Effect.all([put(1), no]), withTransaction.layer()), "no")
    yield* Effect.provide(sql.withTransaction(put(2)), withTransaction.layer())
    const handle = yield* Transaction.begin()
    const savepoint = yield* handle.savepoint("s")
    yield* handle.run(put(3))
    yield* savepoint.rollback
    yield* handle.run(sql.withTransaction(put(4)))
    yield* handle.commit
    yield* holds(2, 4)
  }),

  test("raw: hooks of both kinds wait for the real commit, and run outside", function* () {
    const { add, holds, put, sql } = yield* rawBank()
    const { lines, note } = journal()
    const hooks = (line: string) =>
      Effect.andThen(sql.afterCommit(note(`sql ${line}`)), Transaction.afterCommit(note(line)))
    yield* withTransaction(
      Effect.all([
        hooks("a"),
        withTransaction(sql.withTransaction(hooks("b"))),
        Effect.ignore(withTransaction(Effect.andThen(hooks("x"), no))),
        Effect.ignore(sql.withTransaction(Effect.andThen(hooks("y"), no))),
        hooks("c"),
        sql.afterCommit(Effect.orDie(Effect.all([put(1), add(2), withTransaction(put(3))], { discard: true }))),
        note("body")
      ])
    )
    yield* Effect.ignore(withTransaction(Effect.andThen(hooks("z"), no)))
    expect(lines).toEqual(["body", "a", "b", "c", "sql a", "sql b", "sql c"])
    yield* holds(1, 2, 3)
  }),

  test("raw: inside sql.withTransaction, ours is a savepoint whose hooks wait for the outer commit", function* () {
    const { add, holds, put, sql } = yield* rawBank()
    const { lines, note } = journal()
    const ours = (id: number) =>
      withTransaction(
        Effect.all([
          put(id),
          withTransaction(add(id + 10)),
          Transaction.afterCommit(note(`${id}`)),
          sql.afterCommit(note(`sql ${id}`))
        ])
      )
    yield* ends(sql.withTransaction(Effect.all([ours(1), add(2), holds(1, 2, 11), no])), "no")
    yield* sql.withTransaction(
      Effect.all([ours(3), Effect.ignore(withTransaction(Effect.andThen(ours(4), no))), put(5), note("body")])
    )
    yield* sql.withTransaction(Effect.andThen(Effect.flip(withTransaction(put(6), { readOnly: true })), put(7)))
    expect(lines).toEqual(["body", "3", "sql 3"])
    yield* holds(3, 5, 7, 13)
  }),

  test("raw: a stream's consumer can run statements, and can stop early", function* () {
    const { accounts, name, put, sql } = yield* rawBank(...Array.from({ length: 2100 }, () => 0))
    const rows = sql<{ id: number }>`SELECT id FROM ${name} WHERE id > ${0} ORDER BY id`.stream
    expect(yield* withTransaction(Stream.runCount(rows))).toBe(2100)
    yield* withTransaction(Stream.runForEach(Stream.take(rows, 2), ({ id }) => put(-id)))
    expect(yield* accounts.count()).toBe(2102)
  }),

  test("raw: SqlResolver and SqlModel see their own transaction", function* () {
    const { holds, name, put, sql, table } = yield* rawBank()
    class Account extends Model.Class<Account>("Account")({ id: Schema.Int, balance: Schema.Int }) {}
    const model = yield* SqlModel.makeRepository(Account, {
      tableName: table.name,
      spanPrefix: "a",
      idColumn: "id"
    }).pipe(Effect.provideService(SqlClient.SqlClient, sql))
    const resolver = SqlResolver.findById({
      Id: Schema.Int,
      Result: Account,
      ResultId: (account) => account.id,
      execute: (ids) => sql`SELECT * FROM ${name} WHERE ${sql.in("id", ids)}`
    })
    const own = (id: number) =>
      outcome(
        withTransaction(
          Effect.all([
            put(id),
            SqlResolver.request(id, resolver),
            model.insertVoid({ id: id + 10, balance: 0 }),
            id === 1 ? no : Effect.void
          ])
        )
      )
    expect(yield* Effect.all([own(1), own(2), own(3)], together)).toEqual(["no", "ok", "ok"])
    yield* holds(2, 3, 12, 13)
  }),

  test("raw: a PersistedQueue offer is rolled back with the transaction", function* () {
    const sql = yield* client
    const store = yield* Effect.provideService(
      PersistedQueue.makeStoreSql({ tableName: fresh("queue"), pollInterval: "20 millis" }),
      SqlClient.SqlClient,
      sql
    )
    const factory = yield* Effect.provideService(PersistedQueue.makeFactory, PersistedQueue.PersistedQueueStore, store)
    const queue = yield* factory.make({ name: "jobs", schema: Schema.String })
    yield* Effect.ignore(withTransaction(Effect.andThen(queue.offer("lost"), no)))
    yield* withTransaction(queue.offer("kept"))
    expect(yield* queue.take((job) => withTransaction(Effect.succeed(job)))).toBe("kept")
  }),

  test("raw: Migrator runs around our tables and transactions", function* () {
    const { add, holds, sql } = yield* rawBank()
    const table = Table.make(fresh("migrated"), Schema.Struct({ id: Schema.Int }), { key: "id" })
    const database = Effect.provideService(Database, yield* Database)
    const loader = Migrator.fromRecord({
      "1_seed": database(withTransaction(add(1))),
      "2_create": database(Table.create(table))
    })
    yield* Effect.provideService(Migrator.make({})({ loader, table: fresh("migrations") }), SqlClient.SqlClient, sql)
    expect(yield* Table.verify(table)).toEqual([])
    yield* holds(1)
  }),

  test(
    "raw: Migrator runs inside our transaction",
    function* () {
      const { holds, put, sql } = yield* rawBank()
      const migrate = Effect.provideService(
        Migrator.make({})({ loader: Migrator.fromRecord({ "1_seed": put(1) }), table: fresh("migrations") }),
        SqlClient.SqlClient,
        sql
      )
      yield* ends(withTransaction(Effect.all([migrate, holds(1), no])), "no")
      yield* holds()
      yield* withTransaction(migrate)
      yield* holds(1)
    },
    "transactionalDdl"
  ),

  test("raw: statements and hooks of every kind stay inside a sandbox", function* () {
    const { add, holds, name, put, sql } = yield* rawBank(0)
    const hooks = Effect.andThen(
      sql.afterCommit(Effect.asVoid(Effect.orDie(put(3)))),
      Transaction.afterCommit(Effect.orDie(put(4)))
    )
    const application = Effect.all([
      Effect.flip(put(1)),
      withTransaction(Effect.andThen(sql.withTransaction(put(2)), hooks)),
      sql.withTransaction(Effect.all([add(5), withTransaction(sql.withTransaction(put(6)))])),
      Transaction.outside(Effect.andThen(add(8), sql`DELETE FROM ${name} WHERE id = 7`)),
      Effect.ignore(sql.withTransaction(Effect.andThen(add(7), no))),
      holds(1, 2, 3, 4, 5, 6, 8)
    ])
    yield* Effect.provide(application, Sandbox.layer)
    yield* holds(1)
  }),

  test("custom: a parameter is bound in the form that a store writes", function* () {
    const Row = Schema.Struct({
      id: Schema.Int,
      at: Schema.Date,
      price: Schema.BigDecimal,
      open: Schema.Boolean,
      tag: Schema.Uint8Array
    })
    const table = Table.make(fresh("bound"), Row, { key: "id" })
    const store = yield* create(table)
    const row = {
      id: 1,
      at: new Date(1234567),
      price: BigDecimal.make(150n, 2),
      open: true,
      tag: Uint8Array.of(0, 255)
    }
    yield* store.insert(row)
    const matching = store.custom("matching", {
      Result: Schema.Struct({ id: Schema.Int }),
      sql: (sql, column: string, value: unknown) =>
        sql`SELECT id FROM ${sql(table.name)} WHERE ${sql(column)} = ${value}`
    })
    const zoned = DateTime.makeZonedUnsafe(row.at, { timeZone: "Asia/Tokyo" })
    for (const [column, value] of [...Object.entries(row), ["at", DateTime.makeUnsafe(row.at)], ["at", zoned]] as const)
      expect(yield* matching(column, value), column).toEqual([{ id: 1 }])
    yield* ends(matching("at", new Date(NaN)), "StorageError/InvalidValue")
  }),

  test("custom: rows are decoded, and a write is typed and whole", function* () {
    const Row = Schema.Struct({
      id: Schema.Int,
      isOpen: Schema.Boolean,
      at: Schema.Date,
      day: Model.Date,
      tags: Schema.Json,
      big: Schema.BigInt
    })
    const table = Table.make(fresh("custom"), Row, { key: "id", columns: { isOpen: { name: "open_flag" } } })
    const store = yield* create(table)
    const row = Schema.decodeSync(Row)({
      id: 1,
      isOpen: true,
      at: new Date(1234567),
      day: "2026-01-01",
      tags: { snake_key: "1" },
      big: 2n ** 60n + 1n
    })
    yield* store.insert(row)
    const all = store.custom("all", {
      Result: Row,
      sql: (sql, id: number) => sql`SELECT * FROM ${sql(table.name)} WHERE id = ${id}`
    })
    const Total = Schema.Struct({ rowCount: Schema.Int })
    const total = store.custom("total", {
      Result: Total,
      sql: (sql) => sql`SELECT count(*) AS row_count FROM ${sql(table.name)}`
    })
    const copy = store.custom("copy", {
      Result: Total,
      sql: (sql) => sql`INSERT INTO ${sql(table.name)} SELECT * FROM ${sql(table.name)}`
    })
    const wrong = store.custom("wrong", { Result: Total, sql: (sql) => sql`SELECT 1 AS other` })
    const clear = store.custom("clear", { Result: Total, sql: (sql) => sql`DELETE FROM ${sql(table.name)}` })
    expect([yield* all(1), yield* total()]).toEqual([[row], [{ rowCount: 1 }]])
    expect((yield* Effect.flip(copy()))._tag).toBe("Duplicate")
    expect((yield* Effect.flip(wrong())).message).toMatch(/wrong.*rowCount.*AS row_count/)
    yield* Effect.ignore(withTransaction(Effect.andThen(clear(), no)))
    expect(Option.isSome(yield* store.find(1))).toBe(true)
    yield* clear()
    expect(yield* store.count()).toBe(0)
  })
]
