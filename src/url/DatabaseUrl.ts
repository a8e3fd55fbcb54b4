import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type { SqlClient } from "effect/sql/SqlClient"
import * as SqlDatabase from "../sql/SqlDatabase.ts"
import type { Database } from "../transaction/Database.ts"
import { clientFor } from "./clients.ts"
import type { DatabaseUrlError } from "./DatabaseUrlError.ts"
import { parse } from "./parse.ts"

type Url = string | Redacted.Redacted<string>

const client = (url: Url): Layer.Layer<SqlClient, DatabaseUrlError> =>
  Layer.unwrap(
    Effect.map(Effect.fromResult(parse(Redacted.isRedacted(url) ? Redacted.value(url) : (url ?? ""))), clientFor)
  )

/**
 * A `Database` and its `SqlClient`, on the engine that the URL names. Only that engine's driver is loaded.
 *
 * @example
 * DatabaseUrl.layer("postgres://app:secret@localhost/league?max_connections=20")
 */
export const layer = (url: Url): Layer.Layer<Database | SqlClient, DatabaseUrlError> =>
  Layer.provideMerge(SqlDatabase.layer, client(url))

/** Like `layer`, with the URL from configuration: `DATABASE_URL` by default. */
export const layerConfig = (
  url: Config.Config<Url> = Config.Redacted("DATABASE_URL")
): Layer.Layer<Database | SqlClient, DatabaseUrlError | Config.ConfigError> => Layer.unwrap(Effect.map(url, layer))
