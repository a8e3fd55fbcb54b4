import type * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"

/** Finds a real connection for a statement, and runs it there. */
export type Route = <A>(
  text: string,
  run: (connection: Connection) => Effect.Effect<A, SqlError>
) => Effect.Effect<A, SqlError>

/**
 * SQLite's drivers ask this of the connection in a transaction. On the real answer they would refuse a statement before
 * we could say why the transaction is over.
 */
export const driverFields: object = { isTransaction: () => true }

/** A connection that passes each statement to `route`. A stream is read whole. */
export const forwarding = (route: Route): Connection => ({
  execute: (text, params, transform) => route(text, (to) => to.execute(text, params, transform)),
  executeRaw: (text, params) => route(text, (to) => to.executeRaw(text, params)),
  executeValues: (text, params) => route(text, (to) => to.executeValues(text, params)),
  executeValuesUnprepared: (text, params) => route(text, (to) => to.executeValuesUnprepared(text, params)),
  executeUnprepared: (text, params, transform) => route(text, (to) => to.executeUnprepared(text, params, transform)),
  executeStream: (text, params, transform) =>
    Stream.fromArrayEffect(route(text, (to) => to.executeUnprepared(text, params, transform)))
})
