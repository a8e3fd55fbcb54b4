/** What a table has that no declaration can say. A definition counts as that unless all of it is known. */

/**
 * The table itself, and those below it: a write reaches its partitions, and a read its heirs too. The planner takes an
 * array to be short, where it would expect so many rows of the recursion that it would compile the query.
 */
export const family = `unnest(ARRAY(
  WITH RECURSIVE below (oid) AS (
    SELECT to_regclass($1)::oid UNION SELECT inhrelid FROM pg_inherits, below WHERE inhparent = below.oid)
  SELECT oid FROM below)) AS family (oid)`

/** Of the other tables of the family, it gives only what they do not have from this one. */
export const definitionsQuery = `
  SELECT what, name, definition, CASE WHEN oid <> to_regclass($1) THEN oid::regclass::text END AS part
  FROM ${family}, LATERAL (
    SELECT 'constraint' AS what, conname::text AS name, pg_get_constraintdef(c.oid) AS definition FROM pg_constraint c
    WHERE conrelid = family.oid AND contype <> 't' AND conparentid = 0
      AND (conrelid = to_regclass($1) OR (coninhcount = 0 AND contype <> 'n'))
    UNION ALL
    SELECT 'unique index', indexrelid::regclass::text, pg_get_indexdef(indexrelid) FROM pg_index i
    WHERE indrelid = family.oid AND indisunique AND indisready AND CASE WHEN indrelid = to_regclass($1)
      THEN NOT indisvalid
        OR EXISTS (SELECT FROM pg_collation c WHERE c.oid = ANY (indcollation) AND NOT collisdeterministic)
        OR EXISTS (SELECT FROM pg_opclass c WHERE c.oid = ANY (indclass) AND NOT opcdefault AND opcname !~ '_pattern_ops$')
      ELSE NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = indexrelid)
        AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = indrelid AND conindid = indexrelid) END
    UNION ALL
    SELECT 'trigger', tgname, NULL FROM pg_trigger
    WHERE tgrelid = family.oid AND NOT tgisinternal AND tgenabled <> 'D' AND (tgrelid = to_regclass($1) OR tgparentid = 0)
    UNION ALL
    SELECT DISTINCT 'disabled checks of references', NULL, NULL FROM pg_trigger
    WHERE tgrelid = family.oid AND tgisinternal AND tgenabled = 'D'
    UNION ALL
    SELECT 'rule', rulename, NULL FROM pg_rewrite WHERE ev_class = family.oid AND rulename <> '_RETURN'
    UNION ALL
    SELECT what, NULL, definition FROM pg_class c, LATERAL (VALUES
      (relrowsecurity, 'row-level security', NULL),
      (relpersistence = 'u', 'unlogged storage', NULL),
      (relkind = 'p', 'partitions', pg_get_partkeydef(c.oid)),
      (relispartition AND c.oid = to_regclass($1), 'bounds of a partition', pg_get_expr(relpartbound, c.oid)),
      (NOT relispartition AND c.oid <> to_regclass($1), 'rows', NULL)
    ) AS traits (holds, what, definition) WHERE c.oid = family.oid AND holds
  ) AS found
  UNION ALL
  SELECT 'numbering of', attname, definition, NULL FROM pg_attribute, LATERAL (
    SELECT format('START %s INCREMENT %s%s', seqstart, seqincrement, CASE WHEN seqcycle THEN ' CYCLE' END) AS definition
    FROM pg_sequence WHERE (seqstart <> 1 OR seqincrement <> 1 OR seqcycle) AND seqrelid = ANY (ARRAY(
      SELECT objid FROM pg_depend
      WHERE refclassid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum AND deptype = 'i'
      UNION ALL
      SELECT refobjid FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid
      WHERE adrelid = attrelid AND adnum = attnum)) LIMIT 1) AS numbering
  WHERE attrelid = to_regclass($1) AND (atthasdef OR attidentity <> '')
  ORDER BY 4 NULLS FIRST, 1, 2`

export interface Definition {
  readonly what: string
  readonly name: string | null
  readonly definition: string | null
  /** The partition or the heir that has it. */
  readonly part: string | null
}

const list = String.raw`\([\w$]+(?:, [\w$]+)*\)`

const sayable = new RegExp(
  `^(?:${[
    String.raw`CHECK \(.*\)`,
    String.raw`NOT NULL [\w$]+`,
    `(?:PRIMARY KEY|UNIQUE(?: NULLS NOT DISTINCT)?) ${list}(?: INCLUDE ${list})?`,
    `FOREIGN KEY ${list} REFERENCES [\\w$.]+${list}(?: ON UPDATE RESTRICT)?(?: ON DELETE (?:RESTRICT|CASCADE|SET NULL|SET DEFAULT))?`
  ].join("|")})$`,
  "s"
)

export const unsayable = ({ definition, name, part, what }: Definition): ReadonlyArray<string> =>
  what === "constraint" && part === null && sayable.test((definition ?? "").replace(/"[^"]*"/g, "_"))
    ? []
    : [`the ${what}${name ? ` "${name}"` : ""}${part ? ` of ${part}` : ""}${definition ? `, ${definition}` : ""}`]
