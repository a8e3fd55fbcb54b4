import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type DatabaseUrlError, urlError } from "./DatabaseUrlError.ts"
import { type Client, withDriver } from "./driver.ts"

/** Long enough for a page that is being reloaded to let go. */
const lockWaitMillis = 2000

/** Each tab would work on its own copy of the files and save it over the other's, so only one may have them open. */
const onlyThisTab = (path: string): Layer.Layer<never, DatabaseUrlError> =>
  Layer.effectDiscard(
    Effect.acquireRelease(
      Effect.callback<() => void, DatabaseUrlError>((resume) => {
        const refuse = (message: string): void => resume(Effect.fail(urlError("CannotOpen", message)))
        if (typeof indexedDB === "undefined" || !navigator.locks)
          return refuse("idb:// needs a browser, on a page served from https or localhost.")
        const hold = (): Promise<void> => new Promise((release) => resume(Effect.succeed(release)))
        navigator.locks
          .request(`effect-transact ${path}`, { signal: AbortSignal.timeout(lockWaitMillis) }, hold)
          .catch(() => refuse("The database is open in another tab. Close that one, then try again."))
      }),
      (release) => Effect.sync(release)
    )
  )

export const pgliteClient = (path: string | undefined): Client =>
  withDriver(
    "@effect/sql-pglite",
    async (failed) => {
      try {
        return await import("@effect/sql-pglite/PgliteClient")
      } catch (cause) {
        return failed(cause)
      }
    },
    (driver) =>
      Layer.provide(
        driver.layer(path === undefined ? {} : { dataDir: path }),
        path?.startsWith("idb:") ? onlyThisTab(path) : Layer.empty
      )
  )
