/** What a transaction needs on a Citus coordinator, whose tables may be on other servers, the workers. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Query } from "../../sql/Dialect.ts"
import { fieldsOf } from "./diagnose.ts"

/**
 * Left alone, Citus commits a transaction that wrote to one worker there first, and only then on the coordinator. That
 * can still fail, even with a conflict: the work would be retried although it is there, without its idempotency key
 * and its events. No setting asks for two-phase commit, but an `INSERT … SELECT` through the coordinator turns it on,
 * even one of no rows. The locks tell whether any table of Citus's was written.
 */
export const requireTwoPhaseCommit = `DO $$
DECLARE target record;
BEGIN
  SELECT logicalrelid AS name, coalesce(column_to_column_name(logicalrelid, partkey), attname::text) AS key INTO target
    FROM pg_catalog.pg_dist_partition JOIN pg_catalog.pg_attribute ON attrelid = logicalrelid
    WHERE attnum > 0 AND NOT attisdropped AND attgenerated = '' AND logicalrelid IN
      (SELECT relation FROM pg_catalog.pg_locks WHERE pid = pg_backend_pid() AND mode = 'RowExclusiveLock')
    ORDER BY has_table_privilege(logicalrelid, 'INSERT') DESC LIMIT 1;
  IF FOUND THEN
    EXECUTE format('INSERT INTO %1$s (%2$I) OVERRIDING SYSTEM VALUE SELECT (NULL::%1$s).%2$I FROM generate_series(1, 0)',
      target.name, target.key);
  END IF;
END $$`

/** A conflict or a broken constraint. Any other error of COMMIT may stand for a worker's answer that was lost. */
export const provesRollback = (error: SqlError): boolean => /^(40001|40P01|23)/.test(fieldsOf(error).code ?? "")

/** Citus itself tells a worker the role and the schema. `SET` would also misread a list that is given as one text. */
const staysHere = /^(role|search_path|temp_tablespaces)$/i

/** Workers get only what is set by `SET LOCAL`, which takes no parameters. So the server writes the statement. */
export const setOnWorkers = Effect.fnUntraced(function* (
  query: Query,
  settings: ReadonlyArray<readonly [name: string, value: unknown]>
): Effect.fn.Return<void, SqlError> {
  for (const [name, value] of settings) {
    if (staysHere.test(name)) continue
    const [row] = yield* query(
      `SELECT format('SET LOCAL %I TO %s', $1::text, coalesce(quote_literal($2::text), 'DEFAULT')),
         set_config('citus.propagate_set_commands', 'local', true)`,
      [name, value]
    )
    yield* query(row![0] as string)
  }
})
