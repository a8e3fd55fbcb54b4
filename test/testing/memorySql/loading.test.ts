import { expect, it } from "@effect/vitest"
import { build } from "esbuild"
import { start } from "../../support/process.ts"

const program = "test/testing/memorySql/program.ts"

it("PGlite starts once, at the first query, spoils no proof, and lets the process end", async () => {
  const { code, output } = await start([program]).done
  const report = { schedules: 2, exhaustive: true }
  expect([code, output]).toEqual([
    0,
    `${JSON.stringify({ before: 0, loads: 1, report, rows: [{ id: 1 }], timers: [] })}\n`
  ])
})

it("without PGlite, the error says what to install", async () => {
  expect(await start([program, "absent"]).done).toEqual({
    code: 0,
    output: expect.stringContaining("npm install --save-dev @electric-sql/pglite")
  })
})

it("the entry can be bundled without PGlite", async () => {
  const { errors, warnings } = await build({
    entryPoints: ["src/testing/index.ts"],
    bundle: true,
    write: false,
    format: "esm",
    external: ["effect/*"],
    alias: { "@electric-sql/pglite": "absent-package" },
    logLevel: "silent"
  })
  expect([errors, warnings]).toEqual([[], []])
})
