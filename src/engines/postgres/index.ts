/** PostgreSQL 14 and later, through `@effect/sql-pg` or PGlite. */
import * as Effect from "effect/Effect"
import type { Dialect } from "../../sql/Dialect.ts"
import { quote } from "../../sql/statements/standard.ts"
import { aggregates, toMillisecond } from "./aggregates.ts"
import { toArray } from "./arrays.ts"
import { subqueries, textSearch } from "./conditions.ts"
import { makeControl } from "./control.ts"
import { tables } from "./ddl.ts"
import { diagnose, mayBeStale } from "./diagnose.ts"
import { inspect, listTables } from "./inspect.ts"
import { accelerator } from "./installed.ts"
import { serverOf } from "./Server.ts"
import { signals } from "./signals.ts"
import { assigned, bind, compared, parse, select, selectDefault } from "./values.ts"

export const postgres: Dialect = {
  name: "PostgreSQL",
  family: "pg",
  capabilities: (sql) => ({
    connections: (sql as { config?: { maxConnections?: number } }).config?.maxConnections ?? 10,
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
  control: makeControl({ isRemote: true, accelerator }),
  canAccelerate: accelerator?.accepts,
  prepared: {
    mayBeStale,
    // A search path may hold "$user".
    scope: (settings) =>
      Object.entries(settings)
        .filter(([name]) => /^(search_path|role)$/i.test(name))
        .join()
  },
  diagnose,
  namesDuplicateColumns: true,
  inspect,
  listTables,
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

  returning: true,
  checksSums: true,
  comparesRows: true,
  cursors: true,
  parsesJson: true,
  // The protocol allows twice as many, but PGlite reads the count as a signed number.
  maxParameters: 32767,
  quote,
  placeholder: (position) => `$${position}`,
  textSearch,
  subqueries,
  orderBy: (expression, { descending }) => (descending ? `${expression} DESC` : expression),
  lockClause: ({ ifLocked, mode }) =>
    `FOR ${mode.toUpperCase()}${{ wait: "", skip: " SKIP LOCKED", fail: " NOWAIT" }[ifLocked]}`,
  inList: (expression, _, params, add) => `${expression} = ANY(${add(toArray(params))})`,
  // The empty subquery only gives the parameter its type, which for an existing table we cannot know.
  fromLists: (table, lists) =>
    `SELECT ${lists.map(({ add, column, params }) => `unnest(coalesce(${add(toArray(params))}, ARRAY(SELECT ${column} FROM ${table} WHERE false)))`).join(", ")}`,
  matched: (raw) => (raw as { rowCount?: number }).rowCount ?? (raw as { affectedRows: number }).affectedRows,

  bind,
  select,
  selectDefault,
  parse,
  compared,
  assigned,
  // The planner takes seconds over thousands of ranges.
  milliseconds: { maxRanges: 500, of: toMillisecond },
  aggregates,

  ...tables
}

export const pglite: Dialect = {
  ...postgres,
  name: "PGlite",
  control: makeControl({ isRemote: false }),
  canAccelerate: undefined,
  prepared: undefined,
  signals: () => undefined,
  capabilities: (sql) => ({ ...postgres.capabilities(sql), connections: 1, replicas: false }),
  // Its decoder drops a byte-order mark from the start of a text, so no text may start with one.
  select: (expression, column) => (column.kind === "text" ? `' ' || ` : "") + postgres.select(expression, column),
  parse: (raw, column) => (column.kind === "text" ? (raw as string).slice(1) : postgres.parse(raw, column))
}
