import * as Layer from "effect/Layer"
import { CurrentStandIn } from "../backend/SqlStandIn.ts"
import { runQuery } from "./memorySql/runQuery.ts"

/**
 * On the memory database, a custom query that reads and has no `memory` function runs its own SQL, in PGlite, over the
 * rows that its transaction sees. It needs `@electric-sql/pglite`, which takes a few seconds to start at the first such
 * query of a process.
 *
 * @example
 * const Test = Orders.layerMemory.pipe(Layer.provide(MemorySql.layer), Layer.provideMerge(MemoryDatabase.layer))
 */
export const layer: Layer.Layer<never> = Layer.succeed(CurrentStandIn, runQuery)
