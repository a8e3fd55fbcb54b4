/** Reads the catalogue. Every query starts from one table's oid, so that it does not slow as tables are added. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Dialect, Query } from "../../sql/Dialect.ts"
import type { Catalog } from "../../sql/Engine.ts"
import type { LiveIndex, LiveReference, LiveTable } from "../../sql/schema/LiveTable.ts"
import { quote, quotePath } from "../../sql/statements/standard.ts"
import { declaredName } from "../../table/Column.ts"
import { type Attribute, toLiveColumn } from "./columns.ts"
import { type Definition, definitionsQuery, family, unsayable } from "./unsayable.ts"

const namesIn = (numbers: string, table: string): string => `ARRAY(
  SELECT (SELECT attname FROM pg_attribute WHERE attrelid = ${table} AND attnum = k.number)
  FROM unnest(${numbers}) WITH ORDINALITY AS k (number, position) ORDER BY k.position)`

/** Reads a field that older versions lack. */
const flag = (row: string, field: string, otherwise: boolean): string =>
  `coalesce((to_jsonb(${row}) ->> '${field}')::boolean, ${otherwise})`

// The recursion goes down through domains and one array, to the type that holds the values.
const columnsQuery = `
  SELECT a.attname AS name, format_type(a.atttypid, a.atttypmod) AS type, b.typname AS base,
    format_type(b.oid, b.modifier) AS sized, b.is_array AS "isArray", NOT (a.attnotnull OR b.required) AS nullable,
    b.typtype IN ('r', 'm') OR (b.typtype = 'e' AND b.depth = 0) OR b.typname IN ('varchar', 'cidr') OR EXISTS (
      SELECT FROM pg_opclass c JOIN pg_am m ON m.oid = c.opcmethod
      WHERE m.amname = 'btree' AND c.opcdefault AND c.opcintype = b.oid) AS ordered,
    coalesce(d.expression, b.fallback) AS default, a.attgenerated <> '' AS "isComputed",
    (SELECT relkind FROM pg_class WHERE oid = a.attrelid) AS relation,
    (SELECT collname FROM pg_collation WHERE oid = a.attcollation
      AND collname NOT IN ('default', 'C', 'POSIX', 'ucs_basic', 'pg_c_utf8', 'effect_transact_unicode')) AS collation,
    (SELECT json_agg(json_build_object('name', conname, 'text', pg_get_expr(conbin, 0)))
      FROM pg_constraint WHERE contypid = ANY (b.passed) AND contype = 'c') AS checks,
    CASE WHEN a.attgenerated <> '' OR a.attidentity = 'a' THEN 'always'
      WHEN a.attidentity = 'd' OR d.expression LIKE 'nextval(%' THEN 'by default' END AS generated,
    (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = b.oid) AS labels,
    CASE WHEN b.typname = 'money' THEN '1.5'::text::money::numeric::text ELSE '' END AS money,
    '2026-01-01'::timestamptz = '2026-01-01Z' AND '2026-07-01'::timestamptz = '2026-07-01Z' AS "inUtc"
  FROM pg_attribute a,
    LATERAL (SELECT (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum) AS expression) d,
    LATERAL (
      WITH RECURSIVE types (oid, modifier, is_array, required, fallback, depth, passed) AS (
        SELECT a.atttypid, a.atttypmod, false, false, NULL::text COLLATE "C", 0, '{}'::oid[]
        UNION ALL
        SELECT CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END, greatest(modifier, t.typtypmod),
          is_array OR t.typtype <> 'd', required OR (t.typnotnull AND NOT is_array),
          coalesce(fallback, CASE WHEN NOT is_array THEN t.typdefault END), depth + 1, passed || t.oid
        FROM types, LATERAL (SELECT * FROM pg_type WHERE oid = types.oid LIMIT 1) t
        WHERE t.typtype = 'd' OR t.typinput = 'array_in'::regproc)
      SELECT types.*, t.typname, t.typtype FROM types, LATERAL (SELECT * FROM pg_type WHERE oid = types.oid LIMIT 1) t
      ORDER BY depth DESC LIMIT 1) b
  WHERE a.attrelid = to_regclass($1) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`

const indexesQuery = `
  SELECT (SELECT relname FROM pg_class WHERE oid = i.indexrelid) AS name,
    ${namesIn("(i.indkey::int2[])[0:i.indnkeyatts - 1]", "i.indrelid")} AS columns,
    ARRAY(SELECT pg_get_indexdef(i.indexrelid, n, true) FROM generate_series(1, i.indnkeyatts) n) AS expressions,
    CASE WHEN i.indisprimary THEN 'key' WHEN i.indisunique THEN 'unique' ELSE 'index' END AS role,
    pg_get_expr(i.indpred, i.indrelid) AS where, ${flag("i", "indnullsnotdistinct", false)} AS "nullsNotDistinct"
  FROM pg_index i WHERE i.indrelid = to_regclass($1) AND i.indisvalid ORDER BY 1`

const referencesQuery = `
  SELECT r.conname AS name, ${namesIn("r.conkey", "r.conrelid")} AS columns, c.relname AS target,
    (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace AND nspname IS DISTINCT FROM current_schema()) AS "targetSchema",
    ${namesIn("r.confkey", "r.confrelid")} AS "targetColumns",
    CASE r.confdeltype WHEN 'r' THEN 'restrict' WHEN 'c' THEN 'cascade' WHEN 'n' THEN 'set null'
      WHEN 'd' THEN 'set default' ELSE 'no action' END AS "onDelete"
  FROM pg_constraint r, LATERAL (SELECT relname, relnamespace FROM pg_class WHERE oid = r.confrelid LIMIT 1) c
  WHERE r.conrelid = to_regclass($1) AND r.contype = 'f'
    AND ${flag("r", "conenforced", true)} AND NOT ${flag("r", "conperiod", false)}
    AND NOT EXISTS (SELECT FROM pg_constraint WHERE oid = r.conparentid AND conrelid = r.conrelid) ORDER BY 1`

/** A partition's own check holds for only some of the rows, which its text then says. */
const checksQuery = `
  SELECT conname AS name,
    pg_get_expr(conbin, conrelid) || CASE WHEN conrelid = to_regclass($1) THEN '' ELSE ' in ' || conrelid::regclass END AS text
  FROM ${family}, LATERAL (SELECT * FROM pg_constraint WHERE conrelid = family.oid OFFSET 0) c
  WHERE contype = 'c' AND ${flag("c", "conenforced", true)} AND (conrelid = to_regclass($1) OR coninhcount = 0) ORDER BY 1, 2`

type Check = NonNullable<LiveTable["checks"]>[number]

/** Those of a column's domains, as if they were the table's. In an array they hold for each element. */
const domainChecks = ({ checks, isArray, name: column }: Attribute): ReadonlyArray<Check> =>
  (checks ?? []).map(({ name, text }) => ({
    name,
    text: text.replace(/'[^']*'|"[^"]*"|\bVALUE\b/g, (found) =>
      found !== "VALUE" ? found : isArray ? `each(${quote(column)})` : quote(column)
    )
  }))

/** An error gives only the name, so all the checks of one name count as one. */
const merged = (checks: ReadonlyArray<Check>): ReadonlyArray<Check> =>
  Array.from(
    Map.groupBy(checks, ({ name }) => name),
    ([name, parts]) => ({ name, text: parts.map(({ text }) => (parts.length > 1 ? `(${text})` : text)).join(" AND ") })
  )

interface IndexRow extends Pick<LiveIndex, "name" | "role" | "nullsNotDistinct"> {
  readonly columns: ReadonlyArray<string | null>
  readonly expressions: ReadonlyArray<string>
  readonly where: string | null
}

/** The column in `lower(column)`. */
const lowered = (expression: string): string | undefined => {
  const [, quoted, unquoted] = /^lower\((?:"((?:[^"]|"")+)"|([\w$]+))(?:::text)?\)$/.exec(expression) ?? []
  return quoted?.replaceAll('""', '"') ?? unquoted
}

const toIndex = ({ columns, expressions, where, ...rest }: IndexRow, citext: ReadonlyArray<string>): LiveIndex => {
  const cases = columns.map((column, at) =>
    lowered(expressions[at]!) !== undefined
      ? "ignored"
      : column !== null && citext.includes(column)
        ? "citext"
        : "heeded"
  )
  return {
    ...rest,
    columns: columns.map((column, at) => column ?? lowered(expressions[at]!) ?? "(expression)"),
    where: where ?? undefined,
    ignoreCase: cases.includes("ignored") || (cases.includes("citext") ? undefined : false),
    cases
  }
}

/** Rows travel as JSON, which every driver reads alike. */
const rowsOf = <A>(query: Query, text: string, table: string): Effect.Effect<ReadonlyArray<A>, SqlError> =>
  Effect.map(query(`SELECT to_json(found)::text FROM (${text}) found`, [table]), (rows) =>
    rows.map(([json]) => JSON.parse(String(json)) as A)
  )

export const inspect: Dialect["inspect"] = Effect.fnUntraced(function* (query, name) {
  const table = quotePath(name)
  const columns = yield* rowsOf<Attribute>(query, columnsQuery, table)
  if (columns.length === 0) return undefined
  if (/[vmf]/.test(columns[0]!.relation))
    return { columns: columns.map((column) => toLiveColumn(column, false)), indexes: [], references: [], isView: true }
  const references = yield* rowsOf<LiveReference>(query, referencesQuery, table)
  const citext = columns.filter(({ base }) => base === "citext").map((column) => column.name)
  const indexes = (yield* rowsOf<IndexRow>(query, indexesQuery, table)).map((index) => toIndex(index, citext))
  const isLowered = ({ name }: Attribute): boolean =>
    indexes.some(({ cases, columns, role }) => role !== "index" && cases![columns.indexOf(name)] === "ignored")
  return {
    columns: columns.map((column) => toLiveColumn(column, isLowered(column))),
    indexes,
    references: references.map((reference) => ({ ...reference, targetSchema: reference.targetSchema ?? undefined })),
    checks: merged([...(yield* rowsOf<Check>(query, checksQuery, table)), ...columns.flatMap(domainChecks)]),
    unsayable: Effect.map(rowsOf<Definition>(query, definitionsQuery, table), (rows) => rows.flatMap(unsayable))
  }
})

/** An extension's own tables are for it to read and write. */
const relations = (kinds: string): string => `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN (${kinds}) AND NOT c.relispartition AND c.relpersistence <> 't'
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')`

const listing =
  (kinds: string): NonNullable<Dialect["listTables"]> =>
  (query, schema) =>
    Effect.map(
      query(
        `SELECT c.relname::text FROM ${relations(kinds)} AND n.nspname = coalesce($1::text, current_schema()) ORDER BY c.relname`,
        [schema ?? null]
      ),
      (rows) => rows.map(([name]) => declaredName(schema, String(name)))
    )

export const listTables: NonNullable<Dialect["listTables"]> = listing("'r', 'p'")

export const listViews: NonNullable<Dialect["listTables"]> = listing("'v', 'm', 'f'")

export const listSchemas: NonNullable<Catalog["listSchemas"]> = (query) =>
  Effect.map(
    query(
      `SELECT DISTINCT n.nspname::text FROM ${relations("'r', 'p'")} AND n.nspname !~ '^(pg_|information_schema$)'`,
      []
    ),
    (rows) => rows.map(([name]) => String(name))
  )
