/** An engine whose process is killed when it has done all but send COMMIT. */
import { Effect, Layer } from "effect"
import { Database } from "effect-transact"
import { Storage, withEngine } from "../../examples/sniper/services.ts"
import { ExampleDatabase, runMain } from "../../examples/support/run.ts"
import { wrapBackend } from "../../src/backend/wrap.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"

const die = Effect.sync(() => void process.kill(process.pid, "SIGKILL"))

const doomed = (database: Database["Service"]) => {
  const backend = backendOf(database)
  return databaseOn(wrapBackend(backend, ({ name }) => (name === "engine" ? () => ({ commit: () => die }) : undefined)))
}

await runMain(
  withEngine(Effect.never).pipe(
    Effect.updateService(Database, doomed),
    Effect.provide(Layer.provideMerge(Storage, ExampleDatabase))
  )
)
