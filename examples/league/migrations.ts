import { Effect } from "effect"
import { Table } from "effect-transact"
import { Migrator, SqlClient } from "effect/sql"
import { players, teams } from "./repositories.ts"

// An application would paste in what `Table.ddl` prints, so that a later change to a model cannot rewrite history.
const createTables = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  const dialect = sql.onDialectOrElse({
    sqlite: () => "sqlite" as const,
    mysql: () => "mysql" as const,
    orElse: () => "pg" as const
  })
  for (const statement of [teams, players].flatMap((table) => Table.ddl(table, dialect))) yield* sql.unsafe(statement)
})

export const migrate = Migrator.make({})({
  table: "league_migrations",
  loader: Migrator.fromRecord({ "1_create_tables": createTables })
})
