/** Refuses a statement that is too large for the server, which would answer by closing the connection. */
import * as Effect from "effect/Effect"
import { describe } from "../../backend/Operation.ts"
import { invalidValue, type StorageError } from "../../errors/StorageError.ts"
import type { Link, TableOperation } from "../../sql/Engine.ts"
import type { Compiled } from "../../sql/statements/compile.ts"
import { fromControl } from "../../sql/statements/errors.ts"

/** In characters. Only for a longer statement is the server asked for its limit. */
const surelyFits = 2 ** 20

const limitQuery = "SELECT @@max_allowed_packet"

/** At most what the protocol adds to a parameter: its type and its length, or a whole number. */
const overhead = 12

const sum = (params: Compiled["params"], measure: (text: string) => number): number =>
  params.reduce(
    (total: number, param) =>
      total + (typeof param === "string" ? measure(param) : param instanceof Uint8Array ? param.length : 0),
    0
  )

/** Gives nothing if there is no need to ask. */
export const checkSize = (
  { client, connection }: Link,
  operation: TableOperation,
  { params, text }: Compiled
): Effect.Effect<void, StorageError> | undefined => {
  if (text.length + sum(params, (text) => text.length) <= surelyFits) return undefined
  const values = sum(params, (text) => new TextEncoder().encode(text).length) + overhead * (params.length + 2)
  // The text travels apart from them, and may hold a long list.
  const bytes = Math.max(values, text.length + 1024)
  return Effect.matchEffect(connection.executeValues(limitQuery, []), {
    onFailure: (error) => Effect.fail(fromControl(client.engine, describe(operation), error)),
    onSuccess: (rows) => {
      const limit = Number(rows[0]![0])
      const problem = `the values take ${bytes} bytes, and the server accepts ${limit} in one statement (${limitQuery})`
      return bytes <= limit ? Effect.void : Effect.fail(invalidValue(operation.table.name, undefined, problem))
    }
  })
}
