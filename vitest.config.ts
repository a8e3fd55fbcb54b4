import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config"

const conditions = ["effect-transact-source", "node"]

/** What depends on how statements travel to PostgreSQL runs a second time, with the accelerator off. */
const onBothPaths = [
  "test/builders/*.test.ts",
  "test/sql/{citus,postgres,relatives}.test.ts",
  "test/testing/races/server.test.ts",
  "test/transaction/{defer,faults,interruption,programs,recovery,standby}.test.ts"
]

const project = (name: string, include: Array<string>, portable = false): TestProjectInlineConfiguration => ({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    name,
    include,
    provide: { portable },
    // Far from UTC, with a half-hour offset and daylight saving, so that a local time cannot pass for a stored one.
    env: { TZ: "America/St_Johns" },
    isolate: false,
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000
  }
})

const services = project("services", ["test/services/*.test.ts"])

/** With `MYSQL_BIN`, what runs on MariaDB runs a second time, on Oracle's MySQL. */
const oracle = project("oracle", ["test/services/{mysql,laws}.test.ts"])
oracle.test!.globalSetup = "test/support/oracleSetup.ts"

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/support/setup.ts",
    projects:
      // `test/services` needs programs that npm does not install; `.ci/run` provides them.
      mode === "services"
        ? [services, ...(process.env["MYSQL_BIN"] ? [oracle] : [])]
        : [project("main", ["test/{*,!(services)/**/*}.test.ts"]), project("portable", onBothPaths, true)]
  }
}))
