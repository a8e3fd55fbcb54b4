/**
 * A prepared statement keeps the types that its parameters first had, although a migration or another search path may
 * give its columns others. Drivers find prepared statements by their text, so a comment at its end gets a new one.
 */
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import type { Connection } from "effect/sql/SqlConnection"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import type { Access } from "../../backend/Backend.ts"
import type { OperationError } from "../../backend/Operation.ts"
import type { EngineControl, Link, Reading } from "../../sql/Engine.ts"
import { mayBeStale } from "./diagnose.ts"
import { Server, serverOf } from "./Server.ts"

/** If the error may come from an outdated statement, all connections prepare theirs anew. */
export const forgetIfStale = (server: Server, error: SqlError): boolean => {
  if (!mayBeStale(error)) return false
  server.generation++
  return true
}

/** These decide which table a name means. A search path may hold "$user". */
const naming = /^(search_path|role)$/i

/** What to add to each statement. It is in hex, since a setting is the user's text. */
export const commentFor = ({ generation }: Server, settings: Access["settings"]): string => {
  const scope = Object.entries(settings)
    .filter(([name]) => naming.test(name))
    .join()
  return generation || scope ? `\n/* ${generation} ${Hex.encode(scope)} */` : ""
}

export const commenting = (connection: Connection, comment: () => string): Connection => ({
  execute: (text, params, transform) => connection.execute(text + comment(), params, transform),
  executeRaw: (text, params) => connection.executeRaw(text + comment(), params),
  executeValues: (text, params) => connection.executeValues(text + comment(), params),
  executeValuesUnprepared: (text, params) => connection.executeValuesUnprepared(text, params),
  executeUnprepared: (text, params, transform) => connection.executeUnprepared(text, params, transform),
  executeStream: (text, params, transform) => connection.executeStream(text, params, transform)
})

/** Does for a user's own control what `ServerControl` does about prepared statements. */
export const preparingAfresh: EngineControl["besideControl"] = (control, reserved, options) => {
  const server = serverOf(options.client?.transactionService ?? reserved)
  let { settings } = options
  return {
    connection: commenting(control.pipeline ?? reserved, () => commentFor(server, settings)),
    learnFrom: (error) => forgetIfStale(server, error),
    narrow: (access) =>
      Effect.map(control.narrow(access), (widen) => {
        const outer = settings
        settings = { ...outer, ...access.settings }
        return Effect.suspend(() => {
          settings = outer
          return widen
        })
      })
  }
}

/** Reads outside any transaction, and does so once more if the statement may have been outdated. */
export const readAfresh = <A>(link: Link, read: Reading<A>): Effect.Effect<A, OperationError> => {
  const { client, connection } = link
  const server = client.state.serverAs(Server)
  const once = (): Effect.Effect<A, OperationError> =>
    read(server.generation === 0 ? link : { client, connection: commenting(connection, () => commentFor(server, {})) })
  return Effect.catch(once(), (error) =>
    isSqlError(error.cause) && forgetIfStale(server, error.cause) ? once() : Effect.fail(error)
  )
}
