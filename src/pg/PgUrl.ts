/** Apart from `DatabaseUrl`, so that only programs that have `@effect/sql-pg` meet its types. */
import type { PgClient } from "@effect/sql-pg/PgClient"
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Database } from "../transaction/Database.ts"
import * as DatabaseUrl from "../url/DatabaseUrl.ts"
import { type DatabaseUrlError, urlError } from "../url/DatabaseUrlError.ts"
import { parse } from "../url/parse.ts"

/** Not shared with `DatabaseUrl`: a user's declaration file could not name a type that an internal file exports. */
type Url = string | Redacted.Redacted<string>
type Services = Database | SqlClient | PgClient

const requirePostgres = Effect.fnUntraced(function* (url: Url): Effect.fn.Return<void, DatabaseUrlError> {
  const { engine } = yield* Effect.fromResult(parse(url))
  if (engine === "postgres") return
  const message = `The database URL is for ${engine}, which has no PgClient. Start it with postgres:, or use DatabaseUrl.layer.`
  return yield* urlError("Malformed", message)
})

/**
 * `DatabaseUrl.layer` for PostgreSQL alone, which also provides the `PgClient`. Another engine's URL is `Malformed`.
 *
 * @example
 * PgUrl.layer("postgres://app:secret@localhost/league")
 */
export const layer = (
  url: Url,
  options: { readonly replica?: Url | undefined } = {}
): Layer.Layer<Services, DatabaseUrlError> =>
  Layer.unwrap(
    Effect.as(
      Effect.forEach(options.replica === undefined ? [url] : [url, options.replica], requirePostgres),
      // The driver's own layer is inside, and provides its client under both names.
      DatabaseUrl.layer(url, options) as Layer.Layer<Services, DatabaseUrlError>
    )
  )

/** Like `layer`, with the URLs from configuration: `DATABASE_URL` by default. */
export const layerConfig = (
  url: Config.Config<Url> = Config.Redacted("DATABASE_URL"),
  options: { readonly replica?: Config.Config<Url | undefined> | undefined } = {}
): Layer.Layer<Services, DatabaseUrlError | Config.ConfigError> =>
  Layer.unwrap(Effect.zipWith(url, options.replica ?? Effect.undefined, (url, replica) => layer(url, { replica })))
