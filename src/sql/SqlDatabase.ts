import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { SqlClient } from "effect/sql/SqlClient"
import { storageError } from "../errors/StorageError.ts"
import { Database } from "../transaction/Database.ts"
import { currentClient, make, sqlBackend } from "./backend.ts"
import { makeReplica } from "./replica.ts"

/**
 * A `Database` over your own `SqlClient`. Raw statements on that client take part in its transactions.
 *
 * @example
 * const Live = SqlDatabase.layer.pipe(Layer.provideMerge(PgClient.layer({ url })))
 */
export const layer: Layer.Layer<Database, never, SqlClient> = Layer.fresh(
  Layer.effect(Database, Effect.map(sqlBackend, Database.fromBackend))
)

/** Like `layer`, with a second client, on a standby, for the read-only transactions that ask for `replica`. */
export const layerWithReplica = <E, R>(
  replica: Layer.Layer<SqlClient, E, R>
): Layer.Layer<Database, E, R | SqlClient> =>
  Layer.effect(
    Database,
    Effect.gen(function* () {
      const primary = yield* currentClient
      const { name, replication } = primary.dialect
      if (replication === undefined)
        return yield* Effect.die(storageError("Unsupported", `Replicas are not supported on ${name}.`))
      const standby = Context.get(yield* Layer.build(Layer.fresh(replica)), SqlClient)
      return Database.fromBackend(make(primary, makeReplica(standby, replication)))
    })
  )
