import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { postgresUrl } from "../support/databases.ts"
import { start } from "../support/process.ts"
import { authSuite } from "./authSuite.ts"

authSuite("PostgreSQL", postgresUrl)
authSuite("SQLite", Effect.succeed("sqlite::memory:"))

it("serves on loopback from DATABASE_URL, until Ctrl-C", async ({ onTestFinished }) => {
  const { child, done, printed } = start(["examples/auth/main.ts"], {
    PORT: "0",
    DATABASE_URL: await Effect.runPromise(postgresUrl)
  })
  onTestFinished(() => void child.kill())
  const [url] = await printed(/http:\/\/127\.0\.0\.1:\d+/)
  const body = JSON.stringify({ email: "ada@example.com", password: "correct horse" })
  const response = await fetch(`${url}/tenants/acme`, {
    method: "POST",
    body,
    headers: { "content-type": "application/json" }
  })
  child.kill("SIGINT")
  expect([response.status, (await done).code]).toEqual([201, 130])
})
