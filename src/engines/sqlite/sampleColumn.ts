/** Finds out whether all of a column's values are spelt as its format says, so that SQLite can compare them as they are. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { type StorageError, undecodableRow } from "../../errors/StorageError.ts"
import { quote, quotePath } from "../../sql/statements/standard.ts"
import { unqualifiedName, type Column, type Description, pathOf } from "../../table/Column.ts"
import { cure } from "./formats.ts"
import { overwrites, statementsOf } from "./script.ts"
import type { Sample, WatchedConnection } from "./server.ts"
import { hasSpellings, isSpelt, meaning } from "./spelling.ts"

/** The first changes whenever a row may have, on this connection or on another. */
const stampQuery =
  "SELECT total_changes() || ' ' || data_version, schema_version FROM pragma_data_version, pragma_schema_version"

/** Whether a table has row ids, and whether an index may hold a column. A view does not show its indexes. */
const layoutQuery = `SELECT t.type = 'table' AND NOT t.wr, t.type = 'view'
    OR EXISTS (SELECT 1 FROM pragma_table_info(t.name, t.schema) WHERE pk AND name = c.name COLLATE NOCASE)
    OR EXISTS (SELECT 1 FROM pragma_index_list(t.name, t.schema) AS l, pragma_index_info(l.name, t.schema) AS i
      WHERE i.name = c.name COLLATE NOCASE)
  FROM (SELECT ? AS name) AS c, pragma_table_list(?) AS t WHERE t.schema = coalesce(?, t.schema) COLLATE NOCASE
  ORDER BY t.schema <> 'temp', t.schema <> 'main'`

/** A table of fewer rows is read again after every change. */
const large = 1000

/** So many rows at the end of a large table are read again, since their ids may have been given out anew. */
const overlap = 100

/** A store writes our spelling, but raw SQL may put another into an old row. Such a column is then read whole again. */
const follow = (connection: WatchedConnection, table: Description, column: Column): void => {
  const columns = connection.followed ?? new Map<Column, string>()
  columns.set(column, unqualifiedName(table))
  if (connection.followed !== undefined) return
  connection.followed = columns
  const forget = (text: string): void => {
    const statements = statementsOf(text)
    for (const [column, table] of columns) {
      if (!statements.some((words) => overwrites(words, table, column.name))) continue
      columns.delete(column)
      if (connection.samples.get(column)?.isUniform) connection.samples.delete(column)
    }
  }
  connection.watch((text, sent) =>
    /\b(update|replace\s+into)\b/i.test(text)
      ? Effect.andThen(
          Effect.sync(() => forget(text)),
          sent
        )
      : sent
  )
}

/**
 * False is always safe. A large table is read whole only once, unless the caller `readsAll` of it anyway. After a
 * change, only the new rows of an indexed column are read, and any other column is compared by meaning, which loses it
 * no index. Fails if a value means nothing, since no comparison with that could be right.
 */
export const isUniform = Effect.fnUntraced(function* (
  connection: WatchedConnection,
  table: Description,
  column: Column,
  readsAll: boolean
): Effect.fn.Return<boolean, SqlError | StorageError> {
  const first = (text: string, ...params: Array<unknown>): Effect.Effect<ReadonlyArray<unknown>, SqlError> =>
    Effect.map(connection.real.executeValues(text, params), (rows) => rows[0] ?? [])
  const last = connection.samples.get(column)
  // A rollback may bring rows back and leave the stamp as it is, so a column that was mixed is never relied on again.
  if (last?.isLarge && !last.isUniform) return false
  const schema = pathOf(table.name).at(-2) ?? null
  // The pragmas tell only of the main database.
  const [stamp, schemaVersion] = schema === null ? yield* first(stampQuery) : [Symbol()]
  const known = last?.schemaVersion === schemaVersion ? last : undefined
  if (known !== undefined && known.stamp === stamp) return known.isUniform
  if (known?.isLarge && !known.isIndexed && !readsAll) return false

  const [from, unqualified] = [quotePath(table.name), quote(unqualifiedName(table))]
  const [hasRowIds, isIndexed] = known
    ? [known.hasRowIds, known.isIndexed]
    : (yield* first(layoutQuery, column.name, unqualifiedName(table), schema)).map(Boolean)
  const end = hasRowIds ? `(SELECT max(_rowid_) FROM ${from})` : "NULL"
  const byKey = table.key.columns.map(({ name }) => `${unqualified}.${quote(name)} DESC`).join(", ")
  const newRows = hasRowIds
    ? `${from} WHERE _rowid_ > min(CAST(? AS INTEGER), ${end}) - ${overlap}`
    : `(SELECT * FROM ${from} ORDER BY ${byKey} LIMIT ${overlap}) AS ${unqualified}`
  const isResumed = known !== undefined && known.isLarge && known.isIndexed
  // Qualified, or SQLite might take the name of a missing column for a string.
  const v = `${unqualified}.${quote(column.name)}`
  const [rows, worst, lastId] = yield* first(
    `SELECT count(*), max(CASE WHEN ${v} IS NULL OR ${isSpelt(v, column)} THEN 0 WHEN ${meaning(v, column)} IS NULL THEN 2 ELSE 1 END), CAST(${end} AS TEXT) FROM ${isResumed ? newRows : from}`,
    ...(isResumed && hasRowIds ? [known.end ?? "0"] : [])
  )
  if (Number(worst) === 2) {
    const advice = `A stored value is no ${column.kind}, so the column cannot be compared. ${cure(column)}`
    return yield* undecodableRow(table.name, column.field, undefined, advice)
  }
  const sample: Sample = {
    stamp,
    schemaVersion,
    isUniform: Number(worst) === 0 && last?.isUniform !== false,
    isLarge: isResumed || Number(rows) >= large,
    isIndexed: isIndexed === true,
    hasRowIds: hasRowIds === true,
    end: lastId
  }
  connection.samples.set(column, sample)
  if (sample.isUniform && sample.isLarge && sample.isIndexed && hasSpellings(column)) follow(connection, table, column)
  return sample.isUniform
})
