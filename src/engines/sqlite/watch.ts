/** Lets the dialect see the raw statements of a connection, which outside a transaction do not pass through us. */
import type * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Dialect, Sender } from "../../sql/Dialect.ts"

type Sent = Effect.Effect<unknown, SqlError>

const methods = ["execute", "executeRaw", "executeValues", "executeValuesUnprepared", "executeUnprepared"] as const

const unwatched = new WeakMap<Connection, Sender>()

export const watch = (connection: Connection, around: (text: string, sent: Sent) => Sent): void => {
  if (!unwatched.has(connection))
    unwatched.set(connection, {
      executeRaw: connection.executeRaw.bind(connection),
      executeValues: connection.executeValues.bind(connection)
    })
  for (const method of methods) {
    const send = connection[method].bind(connection) as (...args: Array<unknown>) => Sent
    Object.assign(connection, {
      [method]: (text: string, ...rest: Array<unknown>) => around(text, send(text, ...rest))
    })
  }
}

/** The statements of stores are not watched. */
export const sender: NonNullable<Dialect["sender"]> = (connection) => unwatched.get(connection) ?? connection
