import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import { currentClient } from "../engines/choose.ts"
import { alterations as forMysql } from "../engines/mysql/alterations.ts"
import { mysql } from "../engines/mysql/index.ts"
import { alterations as forPostgres } from "../engines/postgres/alterations.ts"
import { alterations as forSqlite } from "../engines/sqlite/alterations.ts"
import { sqlite } from "../engines/sqlite/index.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Query } from "../sql/Dialect.ts"
import { planMigration } from "../sql/migration/plan.ts"
import { fromControl } from "../sql/statements/errors.ts"
import type { Description } from "../table/Column.ts"
import { flattened } from "./source.ts"

/** What `verify --sql` prints: a comment for each thing that is left to the user, and then the statements. */
export const script = (tables: ReadonlyArray<Description>): Effect.Effect<string, StorageError, SqlClient> =>
  Effect.flatMap(currentClient, ({ engine, sql }) =>
    Effect.gen(function* () {
      const query: Query = (text, params) => sql.unsafe(text, params).values
      // A URL opens only the built-in engines.
      const origin = engine.origin ?? engine
      const alterations =
        origin === mysql ? yield* forMysql(query) : (origin === sqlite ? forSqlite : forPostgres)(query)
      const { notes, statements } = yield* planMigration(engine, alterations, query, tables)
      const isAscii = statements.every((text) => /^\p{ASCII}*$/u.test(text))
      const blocks = [
        Array.from(notes, (note) => `-- ${flattened(note)}`).join("\n"),
        ...[...(isAscii || !alterations.utf8 ? [] : [alterations.utf8]), ...statements].map((text) => `${text};`)
      ]
      return blocks.flatMap((block) => (block === "" ? [] : `${block}\n`)).join("\n")
    }).pipe(Effect.mapError((error) => fromControl(engine, "reading the catalogue", error)))
  )
