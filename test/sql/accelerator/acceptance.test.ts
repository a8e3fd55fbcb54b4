/** Beside which drivers the accelerator is on, and what a user is told when it is not. */
import { execFile } from "node:child_process"
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Logger } from "effect"
import { SqlDatabase, withTransaction } from "effect-transact"
import { build, type BuildOptions } from "esbuild"
import { inject, onTestFinished } from "vitest"
import { whyUntested } from "../../../src/engines/postgres/accelerator/version.ts"
import { pg } from "../../support/databases.ts"

it.each(["4.2.1", "4.2.2", "4.2.10"])("driver %s may be tried, as may a bundle with that Effect", (version) => {
  expect([whyUntested(version, "4.9.0"), whyUntested(undefined, version)]).toEqual([undefined, undefined])
})

it.each(["4.1.5", "4.2.0", "4.2.2-rc.1", "4.3.1", "4.20.1", "5.2.1"])("%s is refused by name", (version) => {
  expect(whyUntested(version, "4.2.1")).toContain(`@effect/sql-pg ${version}. Install`)
  expect(whyUntested(undefined, version)).toContain(`effect ${version}`)
})

const bundling = { bundle: true, conditions: ["effect-transact-source"], logLevel: "silent" } satisfies BuildOptions

interface Setting {
  readonly options?: BuildOptions
  /** A change to the driver's source. */
  readonly patch?: readonly [from: string, to: string]
  /** The version of a driver that seems to be installed beside the bundle. */
  readonly installed?: string
}

/** The output of `program.ts`, bundled into a folder of its own. */
const runBundle = async ({ installed, options, patch }: Setting): Promise<string> => {
  const folder = mkdtempSync(join(tmpdir(), "effect-transact-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const outfile = join(folder, options?.format === "cjs" ? "program.cjs" : "program.mjs")
  const entryPoints = [join(import.meta.dirname, "program.ts")]
  await build({ ...bundling, entryPoints, outfile, platform: "node", format: "esm", ...options })
  if (patch) {
    const source = readFileSync(outfile, "utf8")
    expect(source.includes(patch[0]), patch[0]).toBe(true)
    writeFileSync(outfile, source.replaceAll(...patch))
  }
  if (installed) {
    const driver = join(folder, "node_modules/@effect/sql-pg")
    mkdirSync(driver, { recursive: true })
    writeFileSync(join(driver, "package.json"), JSON.stringify({ version: installed }))
  }
  return (await promisify(execFile)(process.execPath, [outfile, inject("postgresUrl")], { env: {} })).stdout
}

it.each<[string, Setting]>([
  ["in a stand-alone bundle", {}],
  ["in a minified one", { options: { minify: true } }],
  ["in a CommonJS one", { options: { format: "cjs", minify: true } }],
  ["beside a later patch release", { installed: "4.2.7" }]
])("the accelerator is on, without a word, %s", async (_, setting) => {
  expect(await runBundle(setting)).toBe("accelerated: true\n")
})

const changed = "not those of @effect/sql-pg as it was tested"

it.each<[string, Setting, string]>([
  ["is of a later minor version", { installed: "4.3.0" }, "not tested with @effect/sql-pg 4.3.0"],
  ["has lost a member", { patch: ["  batchCycle = ", "  batched = "] }, changed],
  [
    "ends its frames otherwise",
    { patch: ["[describeExecute, sync", "[describeExecute, Buffer.of(72, 0, 0, 0, 4), sync"] },
    changed
  ],
  ["gives its results otherwise", { patch: ["command: this.command", "verb: this.command"] }, changed],
  [
    "takes another way with notices",
    {
      patch: [
        "chunk, this.dispatch",
        "chunk, (this.own ??= ((d) => (m) => m._tag === 'NoticeResponse' || d(m))(this.dispatch))"
      ]
    },
    changed
  ]
])("transactions run without it, after one warning, if the driver %s", async (_, setting, reason) => {
  const output = await runBundle(setting)
  expect(output.match(/accelerator is off/g)).toHaveLength(1)
  for (const part of [reason, "SqlDatabase.layerPortable", "accelerated: false"]) expect(output).toContain(part)
})

it.live("nothing is logged where it was switched off, or inside the client's own transaction", () =>
  Effect.gen(function* () {
    const logged: Array<unknown> = []
    const logger = Logger.layer([Logger.make(({ message }) => logged.push(message))])
    const transaction = withTransaction(
      PgClient.PgClient.use((sql) => sql`SELECT 1`),
      { isolation: "read committed" }
    )
    const inside = PgClient.PgClient.use((sql) => sql.withTransaction(transaction))
    yield* Effect.provide(transaction, [Layer.provide(pg(), SqlDatabase.layerPortable), logger])
    yield* Effect.provide(inside, [pg(), logger])
    expect(logged).toEqual([])
  })
)

it("the root bundles for a browser without the driver", async () => {
  const entryPoints = ["src/index.ts"]
  const { metafile } = await build({ ...bundling, entryPoints, format: "esm", write: false, metafile: true })
  expect(Object.keys(metafile.inputs).filter((file) => !/^src\/|node_modules\/effect\//.test(file))).toEqual([])
})
