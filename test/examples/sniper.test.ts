import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { postgresUrl } from "../support/databases.ts"
import { start } from "../support/process.ts"

const main = "examples/sniper/main.ts"

const outcome = new RegExp(
  [
    "engine starts again[^]+we bid[^]+Outcome",
    "clock-\\w+: won; highest bid 300, our limit 500",
    "vase-\\w+: lost; highest bid 500, our limit 450",
    "lamp-\\w+: won; highest bid 80, our limit 100",
    "rug-\\w+: nothing stored"
  ].join("\\s+")
)

it("plays its auctions and exits; run again on that database with --serve, it serves until a signal", async () => {
  const env = { DATABASE_URL: await Effect.runPromise(postgresUrl), PORT: "0" }
  expect(await start([main], env).done).toEqual({ code: 0, output: expect.stringMatching(outcome) })

  const { child, done, printed } = start([main, "--serve"], env)
  try {
    const [, url] = await printed(/Serving at (http:\/\/127\.0\.0\.1:\d+)\. /)
    const response = await fetch(`${url}/bid`, { method: "POST", body: '{"item":"chair","limit":500}' })
    expect(response.status).toBe(202)
    await printed(/chair: the house reports 300 from us/)
  } finally {
    child.kill("SIGTERM")
  }
  // The process ends by itself only once every service has let go of its sockets and timers.
  const { code, output } = await done
  expect([code, output]).toEqual([130, expect.stringMatching(outcome)])
  expect(output).not.toMatch(/error|warn/i)
})
