import { it } from "@effect/vitest"
import { Effect } from "effect"
import { postgresUrl } from "../support/databases.ts"
import { isLong } from "../support/long.ts"
import { readsBacklog } from "./smallHeap.ts"

for (const [engine, url] of [
  ["SQLite", Effect.succeed("sqlite::memory:")],
  ["PostgreSQL", postgresUrl]
] as const)
  it.live.runIf(isLong)(
    `300 events of 1 MB can be read with a heap of 256 MB, on ${engine}`,
    () => Effect.flatMap(url, readsBacklog),
    240_000
  )
