import { PgliteClient } from "@effect/sql-pglite"
import { Effect, Layer, ManagedRuntime } from "effect"
import { type Database, SqlDatabase } from "effect-transact"
import type { SqlClient } from "effect/sql"

/** Starting PGlite takes seconds, so the files that a worker runs share one instance, until the worker ends. */
const shared = ManagedRuntime.make(PgliteClient.layer({}))

const emptied = async () => {
  const { pglite } = await shared.runPromise(PgliteClient.PgliteClient)
  await pglite.exec("RESET ALL; DROP SCHEMA public CASCADE; CREATE SCHEMA public")
  return pglite
}

/** An empty database. Building it empties the last one, so it is not for concurrent tests. */
export const pglite: Layer.Layer<Database | SqlClient.SqlClient> = Layer.provideMerge(
  SqlDatabase.layer,
  Layer.unwrap(Effect.map(Effect.promise(emptied), (liveClient) => PgliteClient.layer({ liveClient })))
).pipe(Layer.orDie)
