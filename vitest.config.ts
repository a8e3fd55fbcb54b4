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

const withLongRuns = (patterns: Array<string>): Array<string> =>
  globSync(patterns).filter((file) => readFileSync(file, "utf8").includes("support/long.ts"))

const project = (
  name: string,
  include: Array<string>,
  { long = false, maxWorkers = 2, portable = false } = {}
): TestProjectInlineConfiguration => ({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    name,
    include: long ? withLongRuns(include) : include,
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
  project("main", withNpmAlone, { long, maxWorkers: 3 }),
  project("portable", onBothPaths, { long, maxWorkers: 3, portable: true })
]

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/support/setup.ts",
    // `test/services` needs programs that npm does not install; `.ci/run` provides them.
    projects:
      mode === "services" ? [services, ...(process.env["MYSQL_BIN"] ? [oracle] : [])] : bothPaths(mode === "long")
  }
}))
