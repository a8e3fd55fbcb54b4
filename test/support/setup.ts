import { Effect, Exit, Scope } from "effect"
import type { TestProject } from "vitest/node"
import { embeddedPostgres } from "../../examples/support/postgres.ts"

declare module "vitest" {
  interface ProvidedContext {
    postgresUrl: string
    /** Whether this run has the accelerator switched off. */
    portable?: boolean
    /** Whether this is `npm run test:long`. */
    long?: boolean
  }
}

export default async (project: TestProject) => {
  const scope = Scope.makeUnsafe()
  const settings = {
    fsync: "off",
    // A run makes hundreds of databases, and each would be copied into the log, and visited every minute.
    wal_level: "minimal",
    max_wal_senders: "0",
    autovacuum: "off",
    deadlock_timeout: "100ms",
    max_connections: "200",
    timezone: "Asia/Kathmandu",
    datestyle: "SQL, DMY"
  }
  const server = await Effect.runPromise(Scope.provide(embeddedPostgres(settings), scope))
  project.provide("postgresUrl", server.url)
  return () => Effect.runPromise(Scope.close(scope, Exit.void))
}
