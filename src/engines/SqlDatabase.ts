import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { SqlClient } from "effect/sql/SqlClient"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { clientOf, connectionOf, make } from "../sql/backend.ts"
import { makeReplica } from "../sql/session/replica.ts"
import { backendOf, Database, databaseOn } from "../transaction/Database.ts"
import { currentClient, Portable, sqlBackend } from "./choose.ts"

/**
 * A `Database` over your own `SqlClient`. Raw statements on that client take part in its transactions.
 *
 * @example
 * const Live = SqlDatabase.layer.pipe(Layer.provideMerge(PgClient.layer({ url })))
 */
export const layer: Layer.Layer<Database, never, SqlClient> = Layer.fresh(
  Layer.effect(Database, Effect.map(sqlBackend, databaseOn))
)

/** Like `layer`, with a second client, on a standby, for the read-only transactions that ask for `replica`. */
export const layerWithReplica = <E, R>(
  replica: Layer.Layer<SqlClient, E, R>
): Layer.Layer<Database, E, R | SqlClient> =>
  Layer.effect(
    Database,
    Effect.gen(function* () {
      const primary = yield* currentClient
      const { name } = primary.engine
      const { replication } = primary.engine.control
      if (replication === undefined)
        return yield* Effect.die(storageError("Unsupported", `Replicas are not supported on ${name}.`))
      const standby = Context.get(yield* Layer.build(Layer.fresh(replica)), SqlClient)
      return databaseOn(make(primary, makeReplica(standby, replication)))
    })
  )

/**
 * Switches PostgreSQL's accelerator off, so that the driver sends each statement itself. All guarantees hold, and a
 * transaction takes more round trips. Provide it to the layers that make the database and the repositories.
 *
 * @example
 * Layer.provide(Live, SqlDatabase.layerPortable)
 */
export const layerPortable: Layer.Layer<never> = Layer.succeed(Portable, true)

/** Whether transactions use PostgreSQL's accelerator. It takes a connection, to look at the driver. */
export const isAccelerated: Effect.Effect<boolean, StorageError, Database> = Database.use((database) => {
  const client = clientOf(backendOf(database))
  const accepts = client?.engine.control.canAccelerate
  if (client === undefined || accepts === undefined || client.portable) return Effect.succeed(false)
  return Effect.scoped(Effect.map(connectionOf(client), accepts))
})
