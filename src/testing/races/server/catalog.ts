/** The shapes of a PostgreSQL database's tables, as its catalogue has them. Declarations may say less, or be wrong. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Query } from "../../../sql/Dialect.ts"
import type { Shape } from "../Shape.ts"

const namesOf = (table: string, numbers: string): string =>
  `ARRAY(SELECT attname FROM unnest(${numbers}) WITH ORDINALITY n(number, place)
     JOIN pg_attribute ON attrelid = ${table} AND attnum = number ORDER BY place)`

const links = (own: string, theirs: string, ownKey: string, theirKey: string): string =>
  `ARRAY(SELECT json_build_object('table', (SELECT relname FROM pg_class WHERE oid = ${theirs}),
       'own', ${namesOf(own, ownKey)}, 'theirs', ${namesOf(theirs, theirKey)},
       'cascades', confdeltype NOT IN ('a', 'r') OR confupdtype NOT IN ('a', 'r'))
     FROM pg_constraint WHERE contype = 'f' AND ${own} = c.oid)`

/** The server records no dependency on its own functions, so these are the user's. */
const callsFunction = (catalog: string, table: string, id = "oid"): string =>
  `EXISTS (SELECT FROM ${catalog} o JOIN pg_depend d ON d.objid = o.${id} AND d.refclassid = 'pg_proc'::regclass
     WHERE o.${table} = c.oid)`

const shapes = `SELECT relname::text, json_build_object(
  'exact', (SELECT coalesce(json_object_agg(attname, kind), '{}') FROM pg_attribute
     JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_collation l ON l.oid = attcollation,
     LATERAL (SELECT CASE WHEN typname IN ('int2', 'int4', 'int8') THEN 'bigint' WHEN typname = 'bool' THEN 'boolean'
       WHEN typname = 'uuid' THEN 'uuid' WHEN typname IN ('text', 'varchar') OR typtype = 'e' THEN 'text' END) k(kind)
     WHERE attrelid = c.oid AND attnum > 0 AND kind IS NOT NULL AND attgenerated = '' AND collisdeterministic IS NOT false),
  'unique', ARRAY(SELECT json_build_object(
       'columns', CASE WHEN is_exact THEN ${namesOf("indrelid", "(indkey::int2[])[0:indnkeyatts - 1]")} ELSE '{}' END,
       'isPlain', is_exact AND indexprs IS NULL AND indpred IS NULL
         AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> ''))
     FROM pg_index, LATERAL (SELECT NOT indisexclusion
       AND NOT EXISTS (SELECT FROM pg_collation WHERE oid = ANY(indcollation) AND NOT collisdeterministic)) e(is_exact)
     WHERE indrelid = c.oid AND (indisunique OR indisexclusion)),
  'parents', ${links("conrelid", "confrelid", "conkey", "confkey")},
  'children', ${links("confrelid", "conrelid", "confkey", "conkey")},
  'sequences', ARRAY(SELECT json_build_object('column', attname, 'name', s.oid::text) FROM pg_attribute a, LATERAL (
       SELECT refobjid FROM pg_attrdef f JOIN pg_depend ON objid = f.oid AND classid = 'pg_attrdef'::regclass
         WHERE adrelid = c.oid AND adnum = attnum
       UNION SELECT objid FROM pg_depend WHERE refobjid = c.oid AND refobjsubid = attnum AND deptype = 'i') u(oid)
     JOIN pg_class s ON s.oid = u.oid AND s.relkind = 'S' WHERE attrelid = c.oid),
  'random', ARRAY(SELECT attname FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
     WHERE adrelid = c.oid AND pg_get_expr(adbin, adrelid) IN ('gen_random_uuid()', 'uuidv4()')),
  'hides', CASE
     WHEN relkind <> 'r' OR relhasrules OR relrowsecurity OR EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent))
       THEN 'all'
     WHEN EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal) OR ${callsFunction("pg_attrdef", "adrelid")}
       OR ${callsFunction("pg_constraint", "conrelid")} OR ${callsFunction("pg_index", "indrelid", "indexrelid")}
       THEN 'writes'
     ELSE 'nothing' END)::text
  FROM pg_class c
  WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relnamespace NOT IN ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)`

const merge = (a: Shape, b: Shape): Shape => ({
  exact: Object.fromEntries(Object.entries(a.exact).filter(([column, kind]) => b.exact[column] === kind)),
  unique: [...a.unique, ...b.unique],
  parents: [...a.parents, ...b.parents],
  children: [...a.children, ...b.children],
  sequences: [...a.sequences, ...b.sequences],
  random: a.random.filter((column) => b.random.includes(column)),
  hides: a.hides === "all" || b.hides === "nothing" ? a.hides : b.hides
})

export const liveShapes = (query: Query): Effect.Effect<ReadonlyMap<string, Shape>, SqlError> =>
  Effect.map(query(shapes), (rows) => {
    const found = new Map<string, Shape>()
    for (const [name, json] of rows as ReadonlyArray<readonly [string, string]>) {
      const shape: Shape = JSON.parse(json)
      const known = found.get(name)
      found.set(name, known ? merge(known, shape) : shape)
    }
    return found
  })
