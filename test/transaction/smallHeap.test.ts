import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { postgresUrl } from "../support/databases.ts"
import { isLong } from "../support/long.ts"
import { start } from "../support/process.ts"

it.runIf(isLong)("300 deferred rows of 500 kB fit a heap of 128 MB", async () => {
  const url = await Effect.runPromise(postgresUrl)
  const { done } = start(["--max-old-space-size=128", "--no-warnings", "test/transaction/smallHeap.ts", url])
  expect(await done).toEqual({ code: 0, output: "300\n" })
})
