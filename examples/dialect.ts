/** A dialect for an engine that is much like SQLite, but has no `RETURNING` and no `ON CONFLICT`. */
import { Layer } from "effect"
import { SqlDatabase } from "effect-transact"
import { CurrentDialect, type Dialect, dialects } from "effect-transact/backend"

const plain: Dialect = {
  ...dialects.sqlite,
  name: "Plain SQL",
  returning: false,
  generatedKey: (raw) => (raw as { lastInsertRowid: unknown }).lastInsertRowid
}

export const PlainDatabase = Layer.provideMerge(SqlDatabase.layer, Layer.succeed(CurrentDialect, plain))
