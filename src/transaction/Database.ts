import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend, Capabilities } from "../backend/Backend.ts"
import type * as Published from "../backend/Published.ts"
import { requireEffect } from "../errors/requireEffect.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"

const backends = new WeakMap<Database["Service"], Backend>()

/**
 * What `withTransaction` requires: a database of any engine. `SqlDatabase.layer`, `DatabaseUrl.layer` and
 * `MemoryDatabase.layer` provide one.
 */
export class Database extends Context.Service<
  Database,
  {
    /** For messages and logs. To choose behaviour, read `capabilities`. */
    readonly engine: string
    readonly capabilities: Capabilities
  }
>()("effect-transact/Database") {
  /** A mark that is past every commit so far, for `replica: { after }`. It is text, so it can travel in a cookie. */
  static readonly position: Effect.Effect<string, StorageError, Database> = Database.use(
    (database) =>
      backendOf(database).position ??
      Effect.fail(storageError("Unsupported", `${database.engine} has no replicas, and so no position.`))
  )

  /** Makes the service from an engine's `Backend`. */
  static fromBackend(backend: Published.Backend): Database["Service"]
  /** @internal */
  static fromBackend(backend: Backend): Database["Service"]
  static fromBackend(backend: Backend | Published.Backend): Database["Service"] {
    requireEffect()
    const database = { engine: backend.name, capabilities: backend.capabilities }
    backends.set(database, backend as Backend)
    return database
  }
}

export const backendOf = (database: Database["Service"]): Backend => {
  const backend = backends.get(database)
  if (backend === undefined)
    throw new Error("This Database was not made by Database.fromBackend, so it cannot run anything.")
  return backend
}
