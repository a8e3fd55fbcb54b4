import { Effect, Layer } from "effect"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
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

suite("within, on MySQL", Layer.unwrap(Effect.map(mysqlUrl, (url) => DatabaseUrl.layer(url))), [
  againstModel,
  ...withFeatures,
  ...withRivals(someoneWaits)
])
