import { globSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config"

const conditions = ["effect-transact-source", "node"]

const withNpmAlone = ["test/{*,!(services)/**/*}.test.ts"]

/** What depends on how statements travel to PostgreSQL runs a second time, with the accelerator off. */
const onBothPaths = [
  "test/builders/*.test.ts",
  "test/sql/{citus,postgres,relatives}.test.ts",
  "test/testing/races/server.test.ts",
  "test/transaction/{conflicts,defer,faults,interruption,programs,recovery,standby}.test.ts"
]

/** Only `npm run test:long` runs these, which are seeded, start servers of their own or wait out real deadlines. */
const slow = [
  "test/testing/races/{doubts,outcomes,reduction,server}.test.ts",
  "test/testing/memorySql/{loading,server}.test.ts",
  "test/transaction/{programs,recovery,standby}.test.ts"
]

/** `npm test` runs these with the accelerator only. */
const slowOnPortable = ["test/transaction/{defer,faults,interruption}.test.ts"]

const filesFor = (long: boolean, patterns: Array<string>, leftToLong: Array<string>): Array<string> => {
  const left = new Set(globSync(leftToLong))
  const hasLongRuns = (file: string): boolean => /support\/long\.ts|withinModel\.ts/.test(readFileSync(file, "utf8"))
  return globSync(patterns).filter((file) => (long ? left.has(file) || hasLongRuns(file) : !left.has(file)))
}

const project = (
  name: string,
  include: Array<string>,
  { long = false, maxWorkers = 2, portable = false } = {}
): TestProjectInlineConfiguration => ({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    name,
    include,
    provide: { long, portable },
    env: {
      // Far from UTC, with a half-hour offset and daylight saving, so that a local time cannot pass for a stored one.
      TZ: "America/St_Johns",
      // The programs that tests start would each compile Effect and the source again.
      NODE_COMPILE_CACHE: join(import.meta.dirname, "node_modules/.cache/node")
    },
    isolate: false,
    maxWorkers,
    testTimeout: 60_000,
    hookTimeout: 60_000
  }
})

const services = project("services", ["test/services/*.test.ts"])

/** With `MYSQL_BIN`, what runs on MariaDB runs a second time, on Oracle's MySQL. */
const oracle = project("oracle", ["test/services/{mysql,laws,migration,pull,within}.test.ts"])
oracle.test!.globalSetup = "test/support/oracleSetup.ts"

/** Many of these tests wait for a server or a timer, so it takes more than two workers to keep two cores busy. */
const bothPaths = (long: boolean) => [
  project("main", filesFor(long, withNpmAlone, slow), { long, maxWorkers: 3 }),
  project("portable", filesFor(long, onBothPaths, [...slow, ...slowOnPortable]), {
    long,
    maxWorkers: 3,
    portable: true
  })
]

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/support/setup.ts",
    // `test/services` needs programs that npm does not install; `.ci/run` provides them.
    projects:
      mode === "services" ? [services, ...(process.env["MYSQL_BIN"] ? [oracle] : [])] : bothPaths(mode === "long")
  }
}))
