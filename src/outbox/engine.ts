/** All that the outbox's own queries need to know about an engine. */
import type { Backend } from "../backend/Backend.ts"
import { originOf } from "../engines/builtIn.ts"
import { MemoryEngine } from "../engines/memory/MemoryEngine.ts"
import { mysql } from "../engines/mysql/index.ts"
import { postgres } from "../engines/postgres/index.ts"
import { sqlite } from "../engines/sqlite/index.ts"
import { clientOf } from "../sql/backend.ts"

export interface Engine {
  /** The length of `t.event` in bytes. */
  readonly eventSize: string
  /** The name of a 64-bit integer in a cast. */
  readonly integer: string
  /** A DELETE waits for every uncommitted row that it passes, even one that does not match. */
  readonly deleteLocksNeighbours: boolean
}

const standard: Engine = { eventSize: "octet_length(t.event)", integer: "BIGINT", deleteLocksNeighbours: false }

const engines = new Map<object | undefined, Engine>([
  [postgres, standard],
  [mysql, { ...standard, integer: "SIGNED", deleteLocksNeighbours: true }],
  [sqlite, { ...standard, eventSize: "length(CAST(t.event AS BLOB))" }]
])

/** The engine, if the outbox knows its SQL. Any other backend is reached through stores alone. */
export const engineOf = (backend: Backend): Engine | undefined => {
  const client = clientOf(backend)
  return client && engines.get(originOf(client))
}

/** Memory shares its text with a reader instead of copying it, so reading many large events costs nothing. */
export const sharesText = (backend: Backend): boolean => backend.client instanceof MemoryEngine
