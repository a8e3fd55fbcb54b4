/** The seam for committing in the same round trip as the last deferred writes. */
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Answer } from "./Call.ts"
import type { Count, Delete, Insert, OperationError, Update } from "./Operation.ts"

/** The client accepts its result if it has the rows that are expected, and the Schema decodes those that it returns. */
export interface LastWrite {
  readonly operation: Insert | Update | Delete | Count
  /** The services of whoever made it. */
  readonly context: Context.Context<never>
  readonly expectedRows?: number | undefined
}

/** Waits until the server has `answered`. It may `cancel` first, after which the commit may go through all the same. */
export type Wait = (answered: Effect.Effect<void>, cancel: Effect.Effect<void>) => Effect.Effect<void>

/**
 * Commits if the server finds every result acceptable, and otherwise gives their answers. If the client accepts those
 * after all, `Session.commit` may follow. It fails as that does.
 */
export type CommitWithWrites<E = OperationError> = (wait: Wait) => Effect.Effect<ReadonlyArray<Answer> | undefined, E>
