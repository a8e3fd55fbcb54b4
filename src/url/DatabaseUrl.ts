import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import type { SqlClient } from "effect/sql/SqlClient"
import { nodeClient } from "#nodeClient"
import * as SqlDatabase from "../engines/SqlDatabase.ts"
import { requireEffect } from "../errors/requireEffect.ts"
import type { Database } from "../transaction/Database.ts"
import type { DatabaseUrlError } from "./DatabaseUrlError.ts"
import type { Client } from "./driver.ts"
import { parse } from "./parse.ts"
import { pgliteClient } from "./pgliteClient.ts"

type Url = string | Redacted.Redacted<string>

const client = (url: Url): Client => {
  const target = Effect.suspend(() => Effect.fromResult(parse(url)))
  return Layer.unwrap(
    Effect.map(target, (target) => {
      // Beside too old an Effect a driver may fail to load, and would be reported as missing.
      requireEffect()
      return target.engine === "pglite" ? pgliteClient(target.path) : nodeClient(target)
    })
  )
}

/**
 * A `Database` and its `SqlClient`, on the engine that the URL names. Only that engine's driver is loaded.
 *
 * @example
 * DatabaseUrl.layer("postgres://app:secret@localhost/league?max_connections=20")
 */
export const layer = (
  url: Url,
  options: { readonly replica?: Url | undefined } = {}
): Layer.Layer<Database | SqlClient, DatabaseUrlError> =>
  Layer.provideMerge(
    options.replica === undefined ? SqlDatabase.layer : SqlDatabase.layerWithReplica(client(options.replica)),
    client(url)
  )

/** Like `layer`, with the URLs from configuration: `DATABASE_URL` by default. */
export const layerConfig = (
  url: Config.Config<Url> = Config.Redacted("DATABASE_URL"),
  options: { readonly replica?: Config.Config<Url | undefined> | undefined } = {}
): Layer.Layer<Database | SqlClient, DatabaseUrlError | Config.ConfigError> =>
  Layer.unwrap(Effect.zipWith(url, options.replica ?? Effect.undefined, (url, replica) => layer(url, { replica })))
