import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend as OwnBackend, Capabilities } from "../backend/Backend.ts"
import { fromPublished } from "../backend/fromPublished.ts"
import type { Backend } from "../backend/Published.ts"
import { anotherCopy } from "../errors/anotherCopy.ts"
import { requireEffect } from "../errors/requireEffect.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"

/** The service's value. Its backend is private, so that logging it prints no client. */
class DatabaseService {
  readonly engine: string
  readonly capabilities: Capabilities
  readonly #backend: OwnBackend

  constructor(backend: OwnBackend) {
    this.engine = backend.name
    this.capabilities = backend.capabilities
    this.#backend = backend
  }

  static backendOf(database: object): OwnBackend {
    if (#backend in database) return database.#backend
    throw storageError(
      "Unsupported",
      `This Database was not made by Database.fromBackend, or comes from ${anotherCopy}.`
    )
  }
}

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
  static fromBackend(backend: Backend): Database["Service"] {
    return databaseOn(fromPublished(backend))
  }
}

export const databaseOn = (backend: OwnBackend): Database["Service"] => {
  requireEffect()
  return new DatabaseService(backend)
}

export const backendOf = (database: Database["Service"]): OwnBackend => DatabaseService.backendOf(database)
