/** effect-transact as it would be on the driver's own batches, which parse and plan every statement afresh. */
import { PgClient } from "@effect/sql-pg"
import { Layer, Redacted } from "effect"
import { SqlDatabase } from "../../src/index.ts"
import { type Contender, poolSize } from "./Contender.ts"
import { on } from "./effect-transact.ts"

export default (url: string): Contender =>
  on(
    Layer.provideMerge(
      SqlDatabase.layer,
      PgClient.layer({ url: Redacted.make(url), maxConnections: poolSize, prepare: false })
    )
  )
