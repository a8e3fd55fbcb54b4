/** PostgreSQL 14 and later, through `@effect/sql-pg` or PGlite. */
import * as Effect from "effect/Effect"
import { isLogPosition } from "../../backend/Backend.ts"
import { allFeatures } from "../../backend/features.ts"
import { hasFreeConnection, poolSize } from "../../interop/sql-pg/connection.ts"
import type { Engine, EngineControl } from "../../sql/Engine.ts"
import { catalog } from "./catalog.ts"
import { LocalControl, ServerControl } from "./control.ts"
import { diagnose } from "./diagnose.ts"
import { accelerator } from "./installed.ts"
import { preparingAfresh, readAfresh } from "./prepared.ts"
import { serverOf } from "./Server.ts"
import { signals } from "./signals.ts"
import { pgliteSyntax, syntax } from "./syntax.ts"
import { tables } from "./tables.ts"

const control: EngineControl = {
  capabilities: (sql) => ({
    connections: poolSize(sql),
    snapshots: true,
    rowLocks: true,
    deferrable: true,
    unboundedNumbers: true,
    get transactionalDdl() {
      return serverOf(sql.transactionService).relative === undefined
    },
    settings: true,
    replicas: true,
    get sharded() {
      const server = serverOf(sql.transactionService)
      return server.isKnown ? server.isCitus : undefined
    }
  }),
  open: (connection, options) => new ServerControl(connection, options, accelerator),
  besideControl: preparingAfresh,
  readAlone: readAfresh,
  hasFreeConnection,
  canAccelerate: accelerator?.accepts,
  signals,
  replication: {
    // The insert position can be ahead of all that a replica will get for a while, so it is used only where it must be.
    position: (query) =>
      Effect.map(
        query(
          "SELECT (CASE current_setting('synchronous_commit') WHEN 'off' THEN pg_current_wal_insert_lsn() ELSE pg_current_wal_lsn() END)::text"
        ),
        (rows) => String(rows[0]![0])
      ),
    hasReached: (query, position) =>
      Effect.map(
        query("SELECT $1::pg_lsn IS NULL OR pg_last_wal_replay_lsn() >= $1::pg_lsn", [position ?? null]),
        (rows) => rows[0]![0] === true
      )
  },
  isPosition: isLogPosition
}

export const postgres: Engine = {
  name: "PostgreSQL",
  features: allFeatures.filter((feature) => feature !== "onUpdate"),
  diagnose,
  syntax,
  tables,
  catalog,
  control
}

export const pglite: Engine = {
  ...postgres,
  name: "PGlite",
  origin: postgres,
  syntax: pgliteSyntax,
  control: {
    ...control,
    open: (connection, options) => new LocalControl(connection, options),
    canAccelerate: undefined,
    readAlone: undefined,
    hasFreeConnection: undefined,
    signals: () => undefined,
    capabilities: (sql) => ({ ...control.capabilities(sql), connections: 1, replicas: false })
  }
}
