import { readFileSync } from "node:fs"
import { afterAll, expect, layer, type Vitest } from "@effect/vitest"
import { Effect, type Layer } from "effect"
import type { Database } from "effect-transact"
import type { Conformance } from "effect-transact/testing"

export interface Case extends Conformance.Case {
  /** Left to `npm run test:long`. */
  readonly isSkipped?: boolean
}

/** For each suite that excludes cases, the file in `exclusions/` that names them. */
const files: Partial<Record<string, string>> = {
  memory: "memory",
  "a Backend written as a class": "memory",
  PGlite: "pglite",
  SQLite: "sqlite",
  "SQLite in WebAssembly": "sqlite",
  "SQLite in a worker": "sqlite",
  MySQL: "mysql",
  Galera: "mysql",
  "a dialect of the user's own": "sqlite",
  "a Backend written against 0.1.0": "releasedBackend",
  "a Dialect written against 0.1.0": "releasedDialect"
}

const exclusionsOf = (suite: string): ReadonlyArray<string> =>
  files[suite] ? readFileSync(new URL(`exclusions/${files[suite]}.txt`, import.meta.url), "utf8").split("\n") : []

/** Makes a test of each case. One that the database excludes is skipped, and must be listed for this suite. */
export const addCases = (
  it: Vitest.MethodsNonLive<Database>,
  suite: string,
  cases: ReadonlyArray<Case>,
  atMost?: number
): void => {
  const excluded = exclusionsOf(suite)
  const isPinned = atMost === undefined || suite in files
  let skipped = 0
  for (const { isSkipped, name, run } of cases) {
    it.effect.skipIf(isSkipped)(name, (test) =>
      Effect.flatMap(run, (reason) => {
        const complaint = reason ? `Excluded, but not listed: ${reason}` : "Listed as excluded, but it ran"
        if (isPinned) expect(reason !== undefined, complaint).toBe(excluded.includes(name))
        if (reason === undefined) return Effect.void
        skipped++
        // It marks the test and then throws, which `it.effect` would log as an error.
        return Effect.ignore(Effect.try(() => test.skip(reason)))
      })
    )
  }
  if (atMost !== undefined) afterAll(() => expect(skipped).toBeLessThanOrEqual(atMost))
}

/** Runs cases on one database. `atMost` is for `test/released`, whose files are never edited. It alone holds a suite that has no list. */
export const suite = (
  name: string,
  database: Layer.Layer<Database, unknown>,
  cases: ReadonlyArray<Case>,
  atMost?: number
) => layer(database, { excludeTestServices: true })(name, (it) => addCases(it, name, cases, atMost))
