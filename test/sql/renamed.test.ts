/** A dialect's name is only for messages, and its positions are its own. */
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted } from "effect"
import { Database, MemoryDatabase, SqlDatabase, withTransaction } from "effect-transact"
import { CurrentDialect, type Dialect, dialects } from "effect-transact/backend"
import { NodePg } from "effect-transact/pg"
import { Races } from "effect-transact/testing"
import { SqlClient } from "effect/sql"
import { engineOf } from "../../src/outbox/engine.ts"
import { bank, ends } from "../../src/testing/conformance/kit.ts"
import { backendOf } from "../../src/transaction/Database.ts"
import { pg, postgresUrl } from "../support/databases.ts"

const using = (dialect: Dialect) => Layer.provide(Layer.succeed(CurrentDialect, dialect))
const renamed = pg().pipe(using({ ...dialects.pg, name: "Ours" }))
const sqlite = () => Layer.provideMerge(SqlDatabase.layer, SqliteClient.layer({ filename: ":memory:" }))

it.live("NodePg joins a transaction on a renamed PostgreSQL", () =>
  Effect.gen(function* () {
    const { holds, table } = yield* bank()
    const add = (id: number) => NodePg.run((pool) => pool.query(`INSERT INTO ${table.name} VALUES ($1, 0)`, [id]))
    yield* withTransaction(add(1))
    yield* Effect.flip(withTransaction(Effect.andThen(add(2), Effect.fail("no"))))
    yield* holds(1)
    expect((yield* Database).engine).toBe("Ours")
  }).pipe(Effect.provide(renamed))
)

it.live("NodePg refuses another engine that is named PostgreSQL", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(withTransaction(NodePg.run((pool) => pool.query("SELECT 1"))))
    expect(error.message).toContain("NodePg.run needs PostgreSQL")
  }).pipe(Effect.provide(sqlite().pipe(using({ ...dialects.sqlite, name: "PostgreSQL" }))))
)

it.live("races are explored on a renamed PostgreSQL", () =>
  Effect.gen(function* () {
    const read = withTransaction(SqlClient.SqlClient.use((sql) => sql`SELECT 1`))
    const { schedules } = yield* Races.explore({
      database: Layer.orDie(renamed),
      layer: Layer.empty,
      effects: { one: read, two: read },
      invariant: () => Effect.succeed(true)
    })
    expect(schedules).toBeGreaterThan(0)
  })
)

it.live("the outbox knows an engine under any name, and is not misled by one", () =>
  Effect.gen(function* () {
    const engineOn = (database: Layer.Layer<Database, unknown>) =>
      Effect.provide(
        Database.useSync((database) => engineOf(backendOf(database))),
        database,
        { local: true }
      )
    const ofSqlite = yield* engineOn(sqlite())
    expect(ofSqlite).toBeDefined()
    expect(yield* engineOn(renamed)).toMatchObject({ eventSize: "octet_length(t.event)" })
    expect(yield* engineOn(sqlite().pipe(using({ ...dialects.sqlite, name: "MySQL" })))).toBe(ofSqlite)
    expect(yield* engineOn(sqlite().pipe(using(dialects.pg)))).toBeUndefined()
  })
)

const after = (position: unknown) =>
  withTransaction(Effect.void, { readOnly: true, replica: { after: position as string } })

it.live("a dialect's own replica position comes back to it", () =>
  Effect.gen(function* () {
    const position = "3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5"
    const asked: Array<string | undefined> = []
    const replication: Dialect["replication"] = {
      ...dialects.pg.replication,
      position: () => Effect.succeed(position),
      hasReached: (_, position) => Effect.sync(() => asked.push(position) > 0)
    }
    const client = PgClient.layer({ url: Redacted.make(yield* postgresUrl) })
    const database = Layer.provide(SqlDatabase.layerWithReplica(client), client).pipe(
      using({ ...dialects.pg, replication })
    )
    yield* Effect.gen(function* () {
      yield* after(yield* Database.position)
      for (const wrong of [undefined, "", 5]) yield* ends(after(wrong), "TransactionError/Unsupported")
    }).pipe(Effect.provide(database))
    expect(asked).toEqual([position])
  })
)

it.live("the built-in engines refuse a text that is none of their positions", () =>
  Effect.gen(function* () {
    const check = Effect.andThen(
      Effect.flatMap(Database.position, after),
      ends(after("0/0; --"), "TransactionError/Unsupported")
    )
    yield* Effect.provide(check, MemoryDatabase.layer)
    yield* Effect.provide(check, renamed)
  })
)
