import * as Layer from "effect/Layer"
import { Database, databaseOn } from "../../transaction/Database.ts"
import { memoryBackend } from "./backend.ts"

/**
 * An empty in-memory `Database` with PostgreSQL's isolation levels, locks and constraints. A table exists from its
 * first use.
 *
 * @example
 * const Test = Layer.mergeAll(Teams.layerMemory, Players.layerMemory).pipe(Layer.provideMerge(MemoryDatabase.layer))
 */
export const layer: Layer.Layer<Database> = Layer.sync(Database, () => databaseOn(memoryBackend()))

/**
 * `layer`, for a program whose transactions have `settings`, which it accepts and ignores. Row-level security then
 * hides no row, so test your policies on a server.
 */
export const layerIgnoringSettings: Layer.Layer<Database> = Layer.sync(Database, () =>
  databaseOn(memoryBackend(undefined, true))
)
