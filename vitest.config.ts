import { defineConfig } from "vitest/config"

const conditions = ["effect-transact-source", "node"]

export default defineConfig(({ mode }) => ({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    // `test/services` needs programs that npm does not install; `.ci/run` provides them.
    include: [mode === "services" ? "test/services/*.test.ts" : "test/{*,!(services)/*}.test.ts"],
    globalSetup: "test/support/setup.ts",
    // Far from UTC, with a half-hour offset and daylight saving, so that a local time cannot pass for a stored one.
    env: { TZ: "America/St_Johns" },
    isolate: false,
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000
  }
}))
