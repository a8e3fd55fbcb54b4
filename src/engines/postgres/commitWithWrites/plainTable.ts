/**
 * A guard sees a row as the client will only in a plain table: an ordinary one, without rules, triggers or children,
 * whose columns have the types that we would create. Anywhere else, only the client can judge a write.
 */
import { quotePath } from "../../../sql/statements/standard.ts"
import type { Column, Description, Kind } from "../../../table/Column.ts"
import type { Statement } from "../acceleration.ts"
import { toArray } from "../arrays.ts"

/** The oids of built-in types never change. */
const [bool, bytea, int8, int2, int4, text, float8] = [16, 17, 20, 21, 23, 25, 701]
const [varchar, date, timestamptz, numeric, uuid, jsonb] = [1043, 1082, 1184, 1700, 2950, 3802]

const types: Record<Kind, ReadonlyArray<number>> = {
  text: [text, varchar],
  int: [int2, int4],
  bigint: [int2, int4, int8],
  float: [float8],
  decimal: [numeric],
  boolean: [bool],
  timestamp: [timestamptz],
  date: [date],
  uuid: [uuid],
  bytes: [bytea],
  json: [jsonb]
}

const plainForms = ({ element, kind, name }: Column): ReadonlyArray<string> =>
  element === undefined ? types[kind].map((type) => `${type} ${name}`) : []

/** A condition, which takes `plainParams`. The triggers behind foreign keys are internal. */
export const isPlain = `EXISTS (SELECT FROM pg_catalog.pg_class c
  WHERE c.oid = pg_catalog.to_regclass($1::text) AND relkind = 'r' AND NOT relhasrules AND NOT relhassubclass
    AND NOT (relhastriggers AND EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal))
    AND $2::int = (SELECT count(*) FROM pg_catalog.pg_attribute
      WHERE attrelid = c.oid AND attnum > 0 AND atttypid::text || ' ' || attname::text = ANY($3::text[])))`

const known = new WeakMap<Description, Statement["params"]>()

export const plainParams = (table: Description): Statement["params"] => {
  const { columns, name } = table
  if (!known.has(table))
    known.set(table, [quotePath(name), String(columns.length), toArray(columns.flatMap(plainForms))])
  return known.get(table)!
}
