/** effect-transact with `preferIndexes: false`, which leaves small tables to PostgreSQL's planner. */
import { Layer } from "effect"
import { Transaction } from "../../src/index.ts"
import { DatabaseUrl } from "../../src/url/index.ts"
import { type Contender, poolSize } from "./Contender.ts"
import { on } from "./effect-transact.ts"

export default (url: string): Contender =>
  on(
    Layer.merge(
      DatabaseUrl.layer(`${url}?max_connections=${poolSize}`),
      Transaction.layerDefaults({ preferIndexes: false })
    )
  )
