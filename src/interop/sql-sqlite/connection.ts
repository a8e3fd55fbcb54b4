/** What Effect's SQLite drivers have in common. */
import type * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"

type Sent = Effect.Effect<unknown, SqlError>
export type Around = (text: string, sent: Sent) => Sent

const methods = ["execute", "executeRaw", "executeValues", "executeValuesUnprepared", "executeUnprepared"] as const

/** A client has one connection object for life, so replacing its methods shows every statement of that client. */
export const intercept = (connection: Connection, around: Around): void => {
  for (const method of methods) {
    const send = connection[method].bind(connection) as (...args: Array<unknown>) => Sent
    Object.assign(connection, {
      [method]: (text: string, ...rest: Array<unknown>) => around(text, send(text, ...rest))
    })
  }
}
