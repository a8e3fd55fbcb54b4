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
