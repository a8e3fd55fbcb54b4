/** The SQL with which `IndexScans` changes the planner's settings, and changes them back. */
import { tokensOf } from "../../sql/lexer.ts"
import { lexicalRules } from "./lexicalRules.ts"

/**
 * An update or a delete is a "change", or "triggering" on a table that is known to have triggers. An insert reads only
 * to check its references. A "join" is any statement with a subquery.
 */
export type Use = "read" | "change" | "triggering" | "insert" | "join"

/** It only chooses what to ask next time, so it may be out of date. */
export interface Verdict {
  readonly hasTriggers: boolean
  /** For a use that did not qualify, how many more statements do not ask again. */
  readonly pauses: Partial<Record<Use, number>>
}

/** Beyond this the planner takes an index for a few rows by itself, and a forced one could be slow for many. */
const isSmall = (table: string): string => `pg_catalog.pg_relation_size(${table}) <= ${256 * 1024}`

/** The size of a view, or of a table with children, says nothing of what is read. */
const isOrdinary = "relkind = 'r' AND NOT relhassubclass"

/** The user's values wait in a setting too, so that a savepoint's rollback keeps them in step. */
const saved = "'effect_transact.planner'"

const theirs = `coalesce(nullif(current_setting(${saved}, true), '')::text[],
  ARRAY[current_setting('enable_seqscan'), current_setting('jit'), current_setting('plan_cache_mode')]) AS theirs`

/**
 * Before version 18, a scan that is switched off but cannot be avoided gets a cost that would start the JIT compiler.
 * The server caches the plan that checks a reference under no text of ours, so only `force_custom_plan` gets past it.
 */
const settings = (replans: boolean): string => `concat(
  set_config(${saved}, CASE WHEN fits THEN theirs::text ELSE '' END, true),
  set_config('enable_seqscan', CASE WHEN fits THEN 'off' ELSE theirs[1] END, true),
  set_config('jit', CASE WHEN fits THEN 'off' ELSE theirs[2] END, true),
  set_config('plan_cache_mode', CASE WHEN fits AND ${replans} THEN 'force_custom_plan' ELSE theirs[3] END, true))`

const trigger = (condition: string): string =>
  `(relhastriggers AND EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND ${condition}))`

/** Those behind foreign keys are internal. */
const hasTriggers = `(relhasrules OR ${trigger("NOT tgisinternal")})`
/** The bits of `tgtype` are 1 for each row, 2 before, and 4 on insert. */
const triggersFirst = `(relhasrules OR ${trigger("tgtype & 3 = 2")})`
const hasSmallParent = trigger(`tgtype & 4 <> 0 AND ${isSmall("tgconstrrelid")}`)

const othersAreSmall = `(SELECT bool_and(${isOrdinary} AND ${isSmall("o.oid")})
  FROM unnest($2::text[]) AS other JOIN pg_catalog.pg_class o ON o.oid = pg_catalog.to_regclass(other))`

const switchIf = (fits: string, replans = false): string => `SELECT fits, triggers, ${settings(replans)}
  FROM (SELECT coalesce(${isOrdinary} AND ${fits}, false) AS fits, ${hasTriggers} AS triggers, ${theirs}
    FROM (SELECT) AS one LEFT JOIN pg_catalog.pg_class c ON c.oid = pg_catalog.to_regclass($1::text) OFFSET 0) AS verdict`

/**
 * Each takes a table's name, and "join" also a list of the others. Its row says whether the settings are now ours, and
 * whether the table has triggers.
 */
export const switchFor: Record<Use, string> = {
  read: switchIf(isSmall("c.oid")),
  change: switchIf(`${isSmall("c.oid")} AND NOT ${hasTriggers}`),
  triggering: switchIf(`${isSmall("c.oid")} AND NOT ${triggersFirst}`),
  insert: switchIf(`${hasSmallParent} AND NOT ${hasTriggers}`, true),
  join: switchIf(`${isSmall("c.oid")} AND NOT ${hasTriggers} AND ${othersAreSmall}`)
}

export const restore: string = `SELECT ${settings(false)} FROM (SELECT false AS fits, ${theirs} OFFSET 0) AS verdict`

/**
 * An update or a delete that restores the settings once it is planned, before it finds a row for a trigger. There is
 * none for a text that a transformer has made something else of.
 */
export const restoring = (text: string): string | undefined => {
  const tokens = Array.from(tokensOf(text, lexicalRules))
  if (!/^(UPDATE|DELETE)$/.test(tokens[0]?.text ?? "") || tokens.at(-1)?.text === ";") return undefined
  const end = tokens.find((token) => token.text === "RETURNING")?.start ?? text.length
  return `${text.slice(0, end)}\nAND (${restore}) IS NOT NULL ${text.slice(end)}`
}
