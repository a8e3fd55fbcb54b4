import { defineConfig } from "vitest/config"

const conditions = ["effect-transact-source", "node"]

export default defineConfig({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/setup.ts",
    // Far from UTC, with a half-hour offset and daylight saving, so that a local time cannot pass for a stored one.
    env: { TZ: "America/St_Johns" },
    isolate: false,
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000
  }
})
