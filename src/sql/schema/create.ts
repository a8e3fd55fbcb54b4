import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { nameTaken } from "../../backend/features.ts"
import { attempt } from "../../errors/attempt.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import { type Description, pathOf } from "../../table/Column.ts"
import { standaloneIndexes } from "../../table/references.ts"
import type { Query } from "../Dialect.ts"
import type { Engine } from "../Engine.ts"
import { createdWith, ddl } from "./ddl.ts"

/** Creates a table unless it exists, along with any that it forms a cycle with. */
export const create = Effect.fnUntraced(function* (
  sql: SqlClient,
  engine: Engine,
  query: Query,
  table: Description
): Effect.fn.Return<void, SqlError | StorageError> {
  const tables = createdWith(table)
  const existing = new Set<Description>()
  const indexOwner = engine.syntax.definitions?.indexOwner
  const claimed = new Map<string, string>()
  for (const each of tables) {
    if (tables.length > 1 && (yield* engine.catalog.inspect(query, each.name)) !== undefined) existing.add(each)
    if (indexOwner === undefined) continue
    // `CREATE INDEX IF NOT EXISTS` would pass over it without a word.
    for (const { name } of standaloneIndexes(each)) {
      const place = pathOf(each.name).with(-1, name).join("\0")
      const owner = claimed.get(place) ?? (yield* indexOwner(query, each, name))
      if (owner !== undefined) return yield* nameTaken(each, name, owner)
      claimed.set(place, each.name)
    }
  }
  // A table that we could not create may well exist.
  const statements = yield* Effect.catch(
    attempt(() => Effect.succeed(ddl(engine, table, existing))),
    (error) =>
      Effect.flatMap(engine.catalog.inspect(query, table.name), (live) =>
        live === undefined ? Effect.fail(error) : Effect.succeed([])
      )
  )
  for (const text of statements) yield* sql.unsafe(text).unprepared
})
