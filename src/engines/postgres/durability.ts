/**
 * With synchronous replication, a COMMIT is first made locally and then waits for a standby. If that wait is cancelled
 * or its session ends, the work is committed and visible, and yet a failover would lose it.
 */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Query } from "../../sql/Dialect.ts"

/** The transaction's `synchronous_commit` if it waits for a standby, and otherwise nothing. */
export const standbyLevel = `CASE WHEN current_setting('synchronous_standby_names', true) <> ''
  THEN nullif(nullif(current_setting('synchronous_commit', true), 'off'), 'local') END`

/**
 * Whether the standbys have all that is committed so far. The log is replicated in order, so this commits a record of
 * its own, which waits for them. That wait can be cancelled too, so it then looks at them, as far as the role may.
 */
export const isReplicated = Effect.fnUntraced(function* (
  query: Query,
  level: string
): Effect.fn.Return<boolean, SqlError> {
  const [[position] = []] = yield* query(
    "SELECT pg_logical_emit_message(true, 'effect_transact', '')::text, set_config('synchronous_commit', $1, true)",
    [level]
  )
  const [[isThere] = []] = yield* query(
    `SELECT count(*) >= coalesce(substring(current_setting('synchronous_standby_names') FROM '(\\d+)\\s*\\(')::int, 1)
       OR current_setting('synchronous_standby_names') = ''
     FROM pg_stat_replication WHERE sync_state IS NULL OR (sync_state <> 'async' AND write_lsn >= $1::pg_lsn)`,
    [position]
  )
  return isThere === true
})
