import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Backend } from "../backend/Backend.ts"
import { withStandIn } from "../backend/SqlStandIn.ts"
import { sqlBackend } from "../engines/choose.ts"
import { storageError } from "../errors/StorageError.ts"
import { clientOf } from "../sql/backend.ts"
import type { Table, Types } from "../table/Table.ts"
import { backendOf, Database } from "../transaction/Database.ts"
import { deferrable, queued } from "../transaction/defer.ts"
import { makeStore } from "./makeStore.ts"
import type { Store } from "./Store.ts"

const provided: Effect.Effect<Backend, never, Database> = Database.use((database) => withStandIn(backendOf(database)))

const memoryOnly: Effect.Effect<Backend, never, Database> = Effect.tap(provided, (backend) =>
  clientOf(backend) === undefined
    ? Effect.void
    : Effect.die(
        storageError(
          "Unsupported",
          `layerMemory was given ${backend.name}. Provide MemoryDatabase.layer, or use layerDatabase.`
        )
      )
)

/** A repository's service key, with a layer for each way to run it. */
export interface ServiceClass<Self, Id extends string, Shape> extends Context.ServiceClass<Self, Id, Shape> {
  /** On the provided `SqlClient`. */
  readonly layer: Layer.Layer<Self, never, SqlClient>
  /** On the provided `MemoryDatabase`. It refuses a SQL database, so that a test cannot write to one by mistake. */
  readonly layerMemory: Layer.Layer<Self, never, Database>
  /** On whichever `Database` is provided. */
  readonly layerDatabase: Layer.Layer<Self, never, Database>
}

/**
 * Defines a repository: a service that offers the queries that it lists, and no others. `storeOf` gives the store of
 * another table in the same database, for a method or a `memory` twin that spans tables.
 *
 * @example
 * class Players extends Repository.Service<Players>()("league/Players", players, (store) => ({
 *   add: store.insert,
 *   countIn: (teamId: TeamId) => store.count({ teamId })
 * })) {}
 */
export const Service =
  <Self>() =>
  <const Id extends string, T extends Types, Shape>(
    id: Id,
    table: Table<T>,
    define: (store: Store<T>, storeOf: <Other extends Types>(table: Table<Other>) => Store<Other>) => Shape
  ): ServiceClass<Self, Id, Shape> => {
    const service = Context.Service<Self, Shape>()(id)
    // Fresh, so that one repository can be provided with two databases in one program.
    const on = <R>(backend: Effect.Effect<Backend, never, R>): Layer.Layer<Self, never, R> =>
      Layer.fresh(
        Layer.effect(
          service,
          Effect.map(backend, (backend) => define(makeStore(backend, table), (other) => makeStore(backend, other)))
        )
      )
    // So that `Transaction.defer(Players.use((players) => players.add(player)))` can see the write.
    const use: typeof service.use = (f) =>
      deferrable(Effect.flatMap(service, f), () => Effect.flatMap(service, (shape) => queued(f(shape))))
    return Object.assign(service, {
      use,
      layer: on(sqlBackend),
      layerMemory: on(memoryOnly),
      layerDatabase: on(provided)
    })
  }
