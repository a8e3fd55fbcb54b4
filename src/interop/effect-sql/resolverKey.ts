import * as Context from "effect/Context"

/**
 * Names the service that holds the innermost transaction. `SqlResolver` batches only requests for which that is the
 * same, so a backend without a client sets it too. The key is `effect/sql`'s, which does not export it.
 */
export const InnermostService = Context.Service<Context.Key<unknown, object>>("effect/sql/CurrentTransactionService")
