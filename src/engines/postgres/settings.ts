/** A transaction's or savepoint's `settings`. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Access } from "../../backend/Backend.ts"
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import type { Query } from "../../sql/Dialect.ts"
import { setOnWorkers } from "./citus.ts"
import { diagnose } from "./diagnose.ts"
import type { Server } from "./Server.ts"

type Settings = ReadonlyArray<readonly [name: string, value: unknown]>

const none: Effect.Effect<Settings> = Effect.succeed([])

/** Sets them until the transaction ends, and returns what they were. */
export const setAll = (query: Query, server: Server, settings: Settings): Effect.Effect<Settings, SqlError> => {
  if (settings.length === 0) return none
  const calls = settings.map(
    (_, at) => `current_setting($${2 * at + 1}, true), set_config($${2 * at + 1}, $${2 * at + 2}, true)`
  )
  return Effect.gen(function* () {
    // The server may have workers, and only a transaction that writes has already asked what it is.
    if (!server.isKnown) yield* server.ask(query)
    const [row = []] = yield* query(`SELECT ${calls.join(", ")}`, settings.flat())
    if (server.isCitus) yield* setOnWorkers(query, settings)
    return settings.map(([name], at) => [name, row[2 * at]] as const)
  })
}

/** `setAll`, for those that the user asked for. */
export const apply = (
  query: Query,
  server: Server,
  { settings }: Access
): Effect.Effect<Settings, SqlError | StorageError> => {
  const entries = Object.entries(settings)
  if (entries.length === 0) return none
  return Effect.mapError(setAll(query, server, entries), (error) => {
    const { detail, reason } = diagnose(error)
    const message = `The server refused one of the settings ${Object.keys(settings).join(", ")} (${detail}). Check the names and values; a name of your own needs a dot, as in app.tenant.`
    return reason === "Rejected" || reason === "InvalidValue" ? storageError("Unsupported", message, error) : error
  })
}
