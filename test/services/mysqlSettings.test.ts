/** Servers and sessions that are not set up as we would have them. */
import { MysqlClient } from "@effect/sql-mysql2"
import { expect, layer } from "@effect/vitest"
import { Context, Effect, Layer, Redacted, Schema } from "effect"
import { type Database, SqlDatabase, Table, Transaction, withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { bank, create, ends, fresh, storeOf } from "../../src/testing/conformance/kit.ts"
import { admin, hasOracle, startServer } from "../support/mysqlServers.ts"

const Url = Context.Service<string>("Url")
const run = (text: string) => SqlClient.SqlClient.use((sql) => sql.unsafe(text).valuesUnprepared)
const asRoot = (text: string) => Url.use((url) => admin(url, text))

/** A user's own client. It has one connection, so what a test does to the session stays. */
const client = (config: MysqlClient.MysqlClientConfig = {}, username = "root") =>
  Effect.provide(
    Layer.unwrap(
      Url.useSync((url) =>
        Layer.provideMerge(
          SqlDatabase.layer,
          MysqlClient.layer({ url: Redacted.make(url.replace("root", username)), maxConnections: 1, ...config })
        )
      )
    ),
    { local: true }
  )

const globally = (name: string, value: string, usual: string) =>
  Effect.acquireRelease(asRoot(`SET GLOBAL ${name} = ${value}`), () => asRoot(`SET GLOBAL ${name} = ${usual}`))

const Person = Schema.Struct({ id: Schema.Int, name: Schema.String })
const people = () => Table.make(fresh("people"), Person, { key: "id", unique: { one_name: ["name"] } })
const long = "x".repeat(300)
const session = run("SELECT @@sql_mode, @@autocommit, CONNECTION_ID() /*!80029 , @@xa_detach_on_prepare */")

for (const kind of ["MariaDB", "MySQL"] as const) {
  if (kind === "MySQL" && !hasOracle) continue
  const server = Effect.gen(function* () {
    const url = yield* startServer(kind)
    yield* admin(url, "CREATE DATABASE app; CREATE USER app@'127.0.0.1'; GRANT ALL ON app.* TO app@'127.0.0.1'")
    return url.replace(/mysql$/, "app")
  })

  layer(Layer.effect(Url, server), { excludeTestServices: true })(kind, (it) => {
    it.effect("without strict mode nothing is cut, and the session stays as it was", () =>
      Effect.gen(function* () {
        const sql = yield* SqlClient.SqlClient
        const table = people()
        const store = yield* create(table)
        yield* store.insert({ id: 1, name: "a" })
        yield* run("SET sql_mode = ''")
        const before = yield* session
        const writes: Array<Effect.Effect<unknown, unknown>> = [
          store.insert({ id: 2, name: long }),
          store.insertMany([
            { id: 2, name: "b" },
            { id: 3, name: long }
          ]),
          store.upsert({ id: 1, name: long }),
          store.patch(1, { name: long })
        ]
        for (const write of writes) {
          yield* ends(write, "StorageError/InvalidValue")
          yield* ends(sql.withTransaction(write), "StorageError/InvalidValue")
        }
        yield* Effect.flip(withTransaction(run(`INSERT INTO ${table.name} VALUES (2, '${long}')`)))
        yield* store.insert({ id: 2, name: "b" })
        expect((yield* store.findMany()).map((row) => row.name)).toEqual(["a", "b"])
        expect(yield* session).toEqual(before)
      }).pipe(client({}, "app"))
    )

    for (const disablePreparedStatements of [false, true])
      it.effect(`no setting changes an answer${disablePreparedStatements ? ", unprepared" : ""}`, () =>
        Effect.gen(function* () {
          const rows = ["it's", "a\\b\n", "\\' OR 1 -- ", '"é😀"', ""].map((name, at) => ({ id: at + 1, name }))
          for (const setting of [
            "sql_mode = 'NO_BACKSLASH_ESCAPES'",
            "sql_mode = 'ANSI,PAD_CHAR_TO_FULL_LENGTH,HIGH_NOT_PRECEDENCE'",
            "sql_select_limit = 1",
            "completion_type = 'CHAIN'",
            "completion_type = 'RELEASE'"
          ]) {
            yield* run(`SET ${setting}`)
            const before = yield* session
            const store = yield* create(people())
            yield* store.insertMany(rows)
            expect(yield* store.findMany(), setting).toEqual(rows)
            for (const row of rows) expect(yield* store.findMany({ where: { name: row.name } }), setting).toEqual([row])
            expect(yield* session).toEqual(before)
          }
        }).pipe(client({ disablePreparedStatements }))
      )

    if (kind === "MariaDB")
      it.effect("an empty string is refused where it would become NULL", () =>
        Effect.gen(function* () {
          const store = yield* create(people())
          yield* run("SET sql_mode = 'EMPTY_STRING_IS_NULL'")
          yield* store.insert({ id: 1, name: "a" })
          yield* ends(store.insert({ id: 2, name: "" }), "StorageError/Unsupported")
          yield* ends(store.count({ name: "" }), "StorageError/Unsupported")
        }).pipe(client())
      )
    else
      it.effect("a user who may not allow a temporary table in a transaction is told the cure", () =>
        Effect.gen(function* () {
          const body = Effect.ignore(run("CREATE TEMPORARY TABLE scratch (id int)"))
          expect(String((yield* Effect.flip(withTransaction(body))).cause)).toContain("xa_detach_on_prepare")
        }).pipe(client({}, "app"))
      )

    it.effect("with autocommit off, writes commit and reads are fresh", () =>
      Effect.andThen(
        globally("autocommit", "0", "1"),
        Effect.gen(function* () {
          const { add, holds, table } = yield* bank(0)
          yield* holds(1)
          yield* asRoot(`INSERT INTO ${table.name} VALUES (2, 0); COMMIT`)
          yield* holds(1, 2)
          yield* add(3)
          expect(yield* asRoot(`SELECT COUNT(*) FROM ${table.name}`)).toEqual([[3]])
          yield* run(`DELETE FROM ${table.name}`)
          expect((yield* Effect.flip(add(4))).message).toContain("Switch autocommit on")
        }).pipe(client())
      )
    )

    it.effect("a table that cannot roll back is read, but not written until it is converted", () =>
      Effect.gen(function* () {
        yield* run("CREATE TABLE old (id int PRIMARY KEY, name varchar(9) NOT NULL) ENGINE = MyISAM")
        const store = yield* storeOf(Table.make("old", Person, { key: "id" }))
        expect(yield* store.count()).toBe(0)
        expect((yield* Effect.flip(store.insert({ id: 1, name: "a" }))).message).toContain("ENGINE = InnoDB")
        yield* run("ALTER TABLE old ENGINE = InnoDB")
        yield* store.insert({ id: 1, name: "a" })
      }).pipe(client())
    )

    it.effect("errors are recognised in any language", () =>
      Effect.gen(function* () {
        const parents = people()
        const store = yield* create(parents)
        const children = yield* create(
          Table.make(fresh("children"), Schema.Struct({ id: Schema.Int, parent: Schema.Int }), {
            key: "id",
            references: { has_parent: { from: "parent", to: parents } },
            checks: { small: { id: { lt: 9 } } }
          })
        )
        const name = "' for key 'PRIMARY"
        yield* store.insert({ id: 1, name })
        for (const language of ["de_DE", "fr_FR", "it_IT", "ja_JP", "ru_RU", "sk_SK", "ko_KR", "zh_CN"]) {
          yield* run(`SET lc_messages = '${language}'`)
          yield* ends(store.insert({ id: 2, name }), "Duplicate/one_name")
          yield* ends(store.insert({ id: 1, name: "b" }), `Duplicate/${parents.name}_pkey`)
          yield* ends(children.insert({ id: 1, parent: 7 }), "BrokenReference/has_parent")
          yield* ends(children.insert({ id: 9, parent: 1 }), "BrokenCheck/small")
          expect((yield* Effect.flip(store.patch(1, { name: long }))).message).toContain("name")
          expect(yield* store.updateWhere({}, { name })).toBe(1)
        }
      }).pipe(client())
    )

    it.effect("a limit on a user's connections is waited out", () =>
      Effect.gen(function* () {
        yield* asRoot("CREATE USER few@'127.0.0.1' WITH MAX_USER_CONNECTIONS 1; GRANT ALL ON app.* TO few@'127.0.0.1'")
        yield* Effect.gen(function* () {
          const { add, holds } = yield* bank()
          yield* Effect.forEach([1, 2, 3], add, { concurrency: 3 })
          yield* holds(1, 2, 3)
        }).pipe(client({ maxConnections: 3 }, "few"))
      })
    )

    it.effect("a connection to a demoted primary is dropped, but not for a user's own readOnly", () =>
      Effect.gen(function* () {
        const { add, holds } = yield* bank()
        const first = yield* session
        yield* Effect.flip(withTransaction(add(1), { readOnly: true }))
        expect(yield* session).toEqual(first)
        const option = kind === "MySQL" ? "super_read_only" : "read_only"
        const demote = asRoot(`SET GLOBAL ${option} = 1`)
        const promote = asRoot("SET GLOBAL read_only = 0")
        yield* Effect.addFinalizer(() => promote)
        const connections = new Set<unknown>()
        yield* withTransaction(
          Effect.gen(function* () {
            const attempt = yield* Transaction.attempt
            connections.add((yield* run("SELECT CONNECTION_ID()"))[0]![0])
            yield* attempt === 1 ? demote : promote
            yield* add(attempt)
          })
        )
        yield* holds(2)
        expect(connections.size).toBe(2)
        const late = Effect.flatMap(Transaction.attempt, (attempt) =>
          attempt === 1 ? Effect.tap(add(11), demote) : Effect.andThen(promote, add(12))
        )
        yield* withTransaction(late)
        yield* holds(2, 12)
      }).pipe(client({}, "app"))
    )

    it.effect("a pooled session that is read-only is dropped, and the write made on another", () =>
      Effect.gen(function* () {
        const { add, holds, table } = yield* bank()
        const writes: ReadonlyArray<Effect.Effect<unknown, unknown, Database | SqlClient.SqlClient>> = [
          add(1),
          withTransaction(add(2)),
          withTransaction(run(`INSERT INTO ${table.name} VALUES (3, 0)`))
        ]
        for (const write of writes) {
          yield* run("SET SESSION TRANSACTION READ ONLY")
          const before = yield* session
          yield* write
          expect(yield* session).not.toEqual(before)
        }
        yield* holds(1, 2, 3)
      }).pipe(client())
    )

    it.effect("where every new session is read-only too, the caller is told so", () =>
      Effect.gen(function* () {
        const { add } = yield* bank()
        yield* globally(kind === "MySQL" ? "transaction_read_only" : "tx_read_only", "1", "0")
        yield* run("SET SESSION TRANSACTION READ ONLY")
        yield* ends(withTransaction(add(1)), "StorageError/ReadOnly")
      }).pipe(client())
    )
  })
}
