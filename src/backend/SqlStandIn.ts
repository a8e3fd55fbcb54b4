/** How the memory database comes to run a custom query. `MemorySql` provides it, so only tests load that code. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend, SqlStandIn } from "./Backend.ts"

export const CurrentStandIn = Context.Reference<SqlStandIn | undefined>("effect-transact/SqlStandIn", {
  defaultValue: () => undefined
})

/** The backend, with the stand-in that is provided here, unless it has one or can use none. */
export const withStandIn = (backend: Backend): Effect.Effect<Backend> =>
  Effect.map(CurrentStandIn, (sqlStandIn) =>
    sqlStandIn && backend.tables && !backend.sqlStandIn ? { ...backend, sqlStandIn } : backend
  )
