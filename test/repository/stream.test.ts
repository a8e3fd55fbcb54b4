import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { postgresUrl } from "../support/databases.ts"
import { isLong } from "../support/long.ts"
import { start } from "../support/process.ts"

it.runIf(isLong)("streams a million rows in constant memory", async () => {
  const { output } = await start(["--expose-gc", "test/repository/streamMillion.ts"], {
    DATABASE_URL: await Effect.runPromise(postgresUrl)
  }).done
  const { count, growth } = JSON.parse(output)
  expect(count).toBe(1_000_000)
  expect(growth).toBeLessThan(1_000_000)
})
