import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { ends, storeOf } from "../../src/testing/conformance/kit.ts"
import { withFeatures, withRivals } from "../repository/withinCases.ts"
import { againstModel } from "../repository/withinModel.ts"
import { mysqlUrl } from "../support/databases.ts"
import { suite } from "../support/suite.ts"

/** InnoDB's own list of waits is refreshed too seldom to poll, so this looks for a statement that has not ended. */
const someoneWaits = Effect.serviceOption(SqlClient.SqlClient).pipe(
  Effect.flatMap(Effect.fromOption),
  Effect.flatMap(
    (sql) =>
      sql`SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID() AND info LIKE '%notes%'`
  ),
  Effect.repeat({ until: (rows) => rows.length > 0 })
)

const mysql = Layer.unwrap(Effect.map(mysqlUrl, (url) => DatabaseUrl.layer(url)))

suite("within, on MySQL", mysql, [againstModel, ...withFeatures, ...withRivals(someoneWaits)])

it.live("upsertMany takes few statements, and writes what one upsert after another would", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    class Item extends Model.Class<Item>("Item")({
      id: Model.GeneratedByDb(Schema.Int),
      tenant: Schema.String,
      code: Schema.String,
      slug: Schema.String,
      at: Schema.Date
    }) {}
    yield* sql`CREATE TABLE items (id INT AUTO_INCREMENT PRIMARY KEY, tenant VARCHAR(9) CHARACTER SET latin1 NOT NULL,
      code VARCHAR(9) NOT NULL, slug VARCHAR(9) NOT NULL, at DATETIME(6) NOT NULL,
      CONSTRAINT by_slug UNIQUE (slug), CONSTRAINT by_code UNIQUE (code))`
    yield* sql`INSERT INTO items VALUES (1, 'a', 'C1', 'old', '1970-01-01 00:00:00.001234'),
      (2, 'a', 'c2', 's2', '1970-01-01 00:00:00.002'), (3, 'b', 'theirs', 'theirs', '1970-01-01')`
    const all = yield* storeOf(Table.make("items", Item, { key: "id", unique: { by_slug: "slug", by_code: "code" } }))
    const upsert = (rows: ReadonlyArray<Omit<typeof Item.insert.Type, "tenant">>, tenant = "a") =>
      all.within({ tenant }).upsertMany(rows, { on: "by_code" })
    const item = (code: string, slug: string, time = 0) => ({ code, slug, at: new Date(time) })
    const inserts = Effect.map(sql`SHOW SESSION STATUS LIKE 'Com_insert'`.values, (rows) => Number(rows[0]![1]))

    const rows = Array.from({ length: 3072 }, (_, at) => item(`c${3072 - at}`, `s${3072 - at}`, 3072 - at))
    const [before, stored, after] = yield* withTransaction(Effect.all([inserts, upsert(rows), inserts]))
    expect(after - before).toBe(2)
    expect(stored).toMatchObject(rows)
    expect(stored.slice(-2).map(({ id }) => id)).toEqual([2, 1])
    expect(yield* sql`SELECT MICROSECOND(at) FROM items WHERE id = 1`.values).toEqual([[1234]])

    const written = yield* all.findMany()
    yield* ends(upsert([item("c1", "x"), item("new", "s2")]), "Duplicate/by_slug")
    yield* ends(upsert([item("c1", "x"), item("theirs", "y")]), "Duplicate/by_code")
    yield* ends(upsert([item("c1", "x"), item("c2", "y")], "\u{1F600}"), "StorageError/InvalidValue")
    expect(yield* all.findMany()).toEqual(written)
    expect(written).toEqual(expect.arrayContaining(stored.slice(-3)))
  }).pipe(Effect.provide(mysql))
)
