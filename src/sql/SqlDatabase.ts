import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { SqlClient } from "effect/sql/SqlClient"
import { Database } from "../transaction/Database.ts"
import { sqlBackend } from "./backend.ts"

/**
 * A `Database` over your own `SqlClient`. Raw statements on that client take part in its transactions.
 *
 * @example
 * const Live = SqlDatabase.layer.pipe(Layer.provideMerge(PgClient.layer({ url })))
 */
export const layer: Layer.Layer<Database, never, SqlClient> = Layer.fresh(
  Layer.effect(Database, Effect.map(sqlBackend, Database.fromBackend))
)
