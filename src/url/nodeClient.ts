/** The engines whose drivers need Node. A browser bundle gets `nodeClient.browser.ts` in place of this file. */
import { type Client, withDriver } from "./driver.ts"
import { mysqlClient } from "./mysql/client.ts"
import type { Embedded, Server } from "./parse.ts"
import { postgresClient } from "./postgres/client.ts"

export const nodeClient = (target: Server | Embedded): Client => {
  if (!("url" in target)) {
    const options = { filename: target.path ?? ":memory:", readonly: target.readOnly }
    return withDriver(
      "@effect/sql-sqlite-node",
      async (failed) => {
        try {
          return await import("@effect/sql-sqlite-node/SqliteClient")
        } catch (cause) {
          return failed(cause)
        }
      },
      (driver) => driver.layer(options)
    )
  }
  return target.engine === "postgres" ? postgresClient(target) : mysqlClient(target)
}
