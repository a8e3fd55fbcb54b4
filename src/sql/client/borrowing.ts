/** A lone read borrows its connection as the client's own statements do, which costs far less than reserving one. */
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { Backend } from "../../backend/Backend.ts"
import { slotOf } from "../../interop/effect-sql/slot.ts"
import { isNearPause } from "../../transaction/interruption.ts"
import type { Client, Link } from "../Engine.ts"
import { isWatched } from "../statements/watch.ts"

export const borrowing = (client: Client): Backend["readIfFree"] => {
  const { engine, sql } = client
  const { hasFreeConnection, readAlone = (link, read) => read(link) } = engine.control
  const { run } = engine.tables
  const isFree = hasFreeConnection?.(sql)
  if (isFree === undefined) return undefined
  // A store's read needs no more of a connection.
  const connection: Pick<Connection, "executeValues"> = {
    executeValues: (text, params) => sql.unsafe(text, params).values
  }
  const link: Link = { client, connection: connection as Connection }
  return (operation, fiber) => {
    const isPlain = slotOf(sql, fiber.context) === undefined && !isWatched(fiber.context)
    // During a pause another fiber could take the connection, and this one would then wait without bound.
    if (!isPlain || isNearPause(fiber)) return Effect.undefined
    return Effect.flatMap(isFree, (free) => (free ? readAlone(link, (link) => run(link, operation)) : Effect.undefined))
  }
}
