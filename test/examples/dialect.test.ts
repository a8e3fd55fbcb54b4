import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { SqlDatabase } from "effect-transact"
import { Conformance } from "effect-transact/testing"
import { Reactivity } from "effect/reactivity"
import { SqlClient, Statement } from "effect/sql"
import { PlainDatabase } from "../../examples/dialect.ts"
import { light } from "../support/long.ts"
import { suite } from "../support/suite.ts"

suite(
  "a dialect of the user's own",
  Layer.provide(PlainDatabase, SqliteClient.layer({ filename: ":memory:" })),
  light(Conformance.cases)
)

it.effect("a client of an unknown dialect is told what to do", () => {
  const compiler = Object.assign(Object.create(Statement.makeCompilerSqlite()), { dialect: "mssql" })
  const client = Layer.effect(
    SqlClient.SqlClient,
    SqlClient.make({ driver: "tedious", compiler, acquirer: Effect.die("unused"), spanAttributes: [] })
  )
  return Effect.scoped(
    Layer.build(SqlDatabase.layer.pipe(Layer.provide(client), Layer.provide(Reactivity.layer)))
  ).pipe(
    Effect.catchDefect(Effect.succeed),
    Effect.map((error) => expect(String(error)).toMatch(/"tedious" has an unknown dialect \("mssql"\).*CurrentDialect/))
  )
})
