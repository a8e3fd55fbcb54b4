import { Effect } from "effect"
import { Migrator, SqlClient } from "effect/sql"

// Written out from what `Table.ddl` printed, so that a later change to a model cannot rewrite history.
const createTables = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  const text = sql.literal(
    sql.onDialectOrElse({
      sqlite: () => "TEXT",
      mysql: () =>
        "VARCHAR(255) CHARACTER SET utf8mb4 /*M! COLLATE utf8mb4_nopad_bin */ /*!80017 COLLATE utf8mb4_0900_bin */",
      orElse: () => 'TEXT COLLATE "C"'
    })
  )
  yield* sql`CREATE TABLE IF NOT EXISTS league_teams (
    id ${text} NOT NULL,
    places INTEGER NOT NULL,
    funds INTEGER NOT NULL,
    CONSTRAINT league_teams_pkey PRIMARY KEY (id)
  )`
  yield* sql`CREATE TABLE IF NOT EXISTS league_players (
    id ${text} NOT NULL,
    team_id ${text} NOT NULL,
    shirt INTEGER NOT NULL,
    CONSTRAINT league_players_shirt UNIQUE (team_id, shirt),
    CONSTRAINT league_players_pkey PRIMARY KEY (id),
    CONSTRAINT league_players_team FOREIGN KEY (team_id) REFERENCES league_teams (id)
  )`
})

export const migrate = Migrator.make({})({
  table: "league_migrations",
  loader: Migrator.fromRecord({ "1_create_tables": createTables })
})
