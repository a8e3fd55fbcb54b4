import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it, layer } from "@effect/vitest"
import { Effect, Layer, Option, Schema, SchemaGetter, String } from "effect"
import { MemoryDatabase, Repository, SqlDatabase, Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { create, fresh } from "../../src/testing/conformance/kit.ts"

class User extends Model.Class<User>("User")({
  id: Schema.Int,
  name: Schema.String,
  password: Model.Sensitive(Schema.String),
  nickname: Schema.OptionFromNullOr(Schema.String),
  address: Schema.Struct({ city: Schema.String, street: Schema.String })
}) {}

class Badge extends Schema.Class<Badge>("Badge")({ id: Schema.Int, name: Schema.String }) {
  get label() {
    return `${this.id} ${this.name}`
  }
}

/** Ada, read through `Result` by a query that gives all her columns. */
const read = Effect.fnUntraced(function* <Result extends Schema.Top & { readonly fields: Schema.Struct.Fields }>(
  Result: Result
) {
  const table = Table.make(fresh("users"), User, { key: "id" })
  const users = yield* create(table)
  const address = { city: "London", street: "secret street" }
  yield* users.insert({ id: 1, name: "Ada", password: "secret", nickname: Option.none(), address })
  const [row] = yield* users.custom("all", {
    Result: Result as never as typeof User,
    sql: (sql) => sql`SELECT * FROM ${sql(table.name)}`,
    memory: () => users.findMany()
  })()
  return row as unknown as Result["Type"]
})

for (const [name, database] of Object.entries({
  memory: MemoryDatabase.layer,
  SQLite: DatabaseUrl.layer("sqlite::memory:")
})) {
  layer(database)(`a custom query on ${name}`, (it) => {
    it.effect("gives only the fields of its Result, at any depth", () =>
      Effect.gen(function* () {
        const Result = Schema.Struct({
          nickname: User.fields.nickname,
          address: Schema.Struct({ city: Schema.String })
        })
        expect(yield* read(Result)).toStrictEqual({ nickname: Option.none(), address: { city: "London" } })
        expect(yield* read(User.json)).not.toHaveProperty("password")
      })
    )

    it.effect("gives instances of a Result that is a class", () =>
      Effect.map(read(Badge), (badge) => expect([badge.label, Object.keys(badge)]).toEqual(["1 Ada", ["id", "name"]]))
    )

    it.effect("takes a Result that can only decode", () => {
      const name = Schema.String.pipe(
        Schema.decodeTo(Schema.String, {
          decode: SchemaGetter.passthrough(),
          encode: SchemaGetter.forbidden(() => "no")
        })
      )
      return Effect.map(read(Schema.Struct({ name })), (row) => expect(row).toEqual({ name: "Ada" }))
    })

    it.effect("refuses a row that its Result does not accept, and does not quote it", () =>
      Effect.gen(function* () {
        const refused = [
          [Schema.Struct({ password: Schema.String.check(Schema.isMaxLength(2)) }), "password"],
          [Schema.Struct({ age: Schema.Int }), "age"],
          [Schema.Struct({ id: Schema.Int }).check(Schema.makeFilter(({ id }) => id > 1)), undefined]
        ] as const
        for (const [Result, field] of refused) {
          const error = yield* Effect.flip(read(Result))
          expect(error).toMatchObject({ _tag: "StorageError", reason: { _tag: "UndecodableRow", field } })
          expect((error as Error).message).not.toContain("secret")
        }
      })
    )
  })
}

it.effect("a repository's custom queries keep the names of its own client, whichever is built last", () =>
  Effect.gen(function* () {
    const table = Table.make("players", Schema.Struct({ teamId: Schema.Int }), { key: "teamId" })
    class Players extends Repository.Service<Players>()("Players", table, (store) => ({
      add: store.insert,
      // The query is made at each call, and so after every layer has been built.
      written: () =>
        store.custom("written", {
          Result: Schema.Struct({ name: Schema.String }),
          sql: (sql) => sql`SELECT ${sql`${sql("teamId")}`.compile()[0]} AS name`
        })()
    })) {}
    const sql = yield* SqlClient.SqlClient
    yield* Table.create(table)
    const build = <R>(layer: Layer.Layer<Players, never, R>) => Effect.provide(Players, layer)
    const earlier = yield* build(Players.layer)
    const bare = yield* Effect.provideService(build(Players.layer), SqlClient.SqlClient, sql.withoutTransforms())
    const later = yield* build(Players.layerDatabase)
    expect(yield* earlier.written()).toEqual([{ name: '"team_id"' }])
    expect(yield* later.written()).toEqual([{ name: '"team_id"' }])
    yield* build(Players.layer)
    expect(yield* bare.written()).toEqual([{ name: '"teamId"' }])

    // They are still one database.
    yield* Effect.flip(withTransaction(Effect.andThen(bare.add({ teamId: 1 }), later.add({ teamId: 1 }))))
    expect(yield* sql`SELECT * FROM players`).toEqual([])
  }).pipe(
    Effect.provide(
      Layer.provideMerge(
        SqlDatabase.layer,
        SqliteClient.layer({ filename: ":memory:", transformQueryNames: String.camelToSnake })
      )
    )
  )
)
