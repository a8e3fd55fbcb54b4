/**
 * A prepared statement keeps the types that its parameters first had, although a migration or another search path may
 * give its columns others. Drivers find prepared statements by their text, so a comment at its end gets a new one.
 */
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import type { Connection } from "effect/sql/SqlConnection"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import type { Access } from "../../backend/Backend.ts"
import type { Client } from "../client/Client.ts"
import { surrounding } from "../client/surrounding.ts"

/** For each client: how often its prepared statements have been given up. */
const generations = new WeakMap<object, number>()

/** If the error may come from an outdated statement, all connections prepare theirs anew. */
export const forgetIfStale = ({ engine, sql }: Client, error: SqlError): boolean => {
  if (!engine.control.prepared?.mayBeStale(error)) return false
  generations.set(sql.transactionService, (generations.get(sql.transactionService) ?? 0) + 1)
  return true
}

/** What to add to each statement. It is in hex, since a setting is the user's text. */
export const commentFor = ({ engine, sql }: Client, settings: Access["settings"]): string => {
  const generation = generations.get(sql.transactionService)
  const scope = engine.control.prepared?.scope(settings)
  return generation || scope ? `\n/* ${generation ?? 0} ${Hex.encode(scope ?? "")} */` : ""
}

export const commenting = (connection: Connection, comment: () => string): Connection => ({
  execute: (text, params, transform) => connection.execute(text + comment(), params, transform),
  executeRaw: (text, params) => connection.executeRaw(text + comment(), params),
  executeValues: (text, params) => connection.executeValues(text + comment(), params),
  executeValuesUnprepared: (text, params) => connection.executeValuesUnprepared(text, params),
  executeUnprepared: (text, params, transform) => connection.executeUnprepared(text, params, transform),
  executeStream: (text, params, transform) => connection.executeStream(text, params, transform)
})

/** Reads outside any transaction, and does so once more if the statement may have been outdated. */
export const readAfresh = <A, E extends { readonly cause?: unknown }>(
  client: Client,
  connection: Connection,
  read: (connection: Connection) => Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  Effect.withFiber(({ context }) => {
    if (client.engine.control.prepared === undefined || surrounding(client.sql, context)) return read(connection)
    const once = (): Effect.Effect<A, E> => {
      const comment = commentFor(client, {})
      return read(comment ? commenting(connection, () => comment) : connection)
    }
    return Effect.catchIf(once(), ({ cause }) => isSqlError(cause) && forgetIfStale(client, cause), once)
  })
