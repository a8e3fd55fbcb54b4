/** The statements with which `IndexScans` changes the planner's settings, and changes them back. */

/** An update or a delete is a change. An insert reads only to check its references. */
export type Use = "read" | "change" | "insert"

/** Beyond this the planner takes an index for a few rows by itself, and a forced one could be slow for many. */
const isSmall = (table: string): string => `pg_catalog.pg_relation_size(${table}) <= ${256 * 1024}`

/** The user's values wait in a setting too, so that a savepoint's rollback keeps them in step. */
const saved = "'effect_transact.planner'"

const theirs = `coalesce(nullif(current_setting(${saved}, true), '')::text[],
  ARRAY[current_setting('enable_seqscan'), current_setting('jit'), current_setting('plan_cache_mode')]) AS theirs`

/**
 * Before version 18, a scan that is switched off but cannot be avoided gets a cost that would start the JIT compiler.
 * The server caches the plan that checks a reference under no text of ours, so only `force_custom_plan` gets past it.
 */
const settings = (
  replans: boolean
): string => `set_config(${saved}, CASE WHEN fits THEN theirs::text ELSE '' END, true),
  set_config('enable_seqscan', CASE WHEN fits THEN 'off' ELSE theirs[1] END, true),
  set_config('jit', CASE WHEN fits THEN 'off' ELSE theirs[2] END, true),
  set_config('plan_cache_mode', CASE WHEN fits AND ${replans} THEN 'force_custom_plan' ELSE theirs[3] END, true)`

const trigger = (condition: string): string =>
  `(relhastriggers AND EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND ${condition}))`

/** Those behind foreign keys are internal. */
const hasTriggers = `(relhasrules OR ${trigger("NOT tgisinternal")})`

/** The size of a view, or of a table with children, says nothing of what is read. */
const switchIf = (fits: string, replans: boolean): string => `SELECT fits, triggers, ${settings(replans)}
  FROM (SELECT coalesce(relkind = 'r' AND NOT relhassubclass AND ${fits}, false) AS fits, ${hasTriggers} AS triggers, ${theirs}
    FROM (SELECT) AS one LEFT JOIN pg_catalog.pg_class c ON c.oid = pg_catalog.to_regclass($1::text) OFFSET 0) AS verdict`

/** Each takes a table's name. Its row says whether the settings are now ours, and whether the table has triggers. */
export const switchFor: Record<Use, string> = {
  read: switchIf(isSmall("c.oid"), false),
  change: switchIf(`${isSmall("c.oid")} AND NOT ${hasTriggers}`, false),
  // The bit is that of a trigger on INSERT.
  insert: switchIf(`${trigger(`tgtype & 4 <> 0 AND ${isSmall("tgconstrrelid")}`)} AND NOT ${hasTriggers}`, true)
}

export const restore: string = `SELECT ${settings(false)} FROM (SELECT false AS fits, ${theirs} OFFSET 0) AS verdict`
