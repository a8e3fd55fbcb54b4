import { expect, it } from "@effect/vitest"
import { start } from "../support/process.ts"

it("tells what happened, on a PostgreSQL of its own", async () => {
  const { code, output } = await start(["examples/league/main.ts"]).done
  expect(output).toMatch(/refused with ShirtTaken\n +Reds: 1 signed, funds 130; Blues: 1 signed, funds 70/)
  expect(output).toMatch(/11 done/)
  expect(output).toMatch(/Greens: 11 signed, after \d+ retries/)
  expect(code).toBe(0)
})

it("stops on Ctrl-C", async () => {
  const { child, done, printed } = start(["examples/league/main.ts"])
  await printed(/League on PostgreSQL/)
  child.kill("SIGINT")
  expect(await done).toMatchObject({ code: 130, output: expect.not.stringContaining("Greens: 11") })
})

it("names the fault in a bad DATABASE_URL", async () => {
  const { code, output } = await start(["examples/league/main.ts"], { DATABASE_URL: "oracle://scott:tiger@db" }).done
  expect([code, output.includes('"oracle"'), output.includes("tiger")]).toEqual([1, true, false])
})
