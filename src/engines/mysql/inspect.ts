import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Dialect, Query } from "../../sql/Dialect.ts"
import type { Catalog } from "../../sql/Engine.ts"
import type { LiveColumn, LiveIndex, LiveReference } from "../../sql/schema/LiveTable.ts"
import { type Column, declaredName, pathOf } from "../../table/Column.ts"
import { declarable } from "./columnTypes.ts"
import { sortsByCodePoint } from "./conditions.ts"
import { tableDefinition } from "./definition.ts"
import { errnoOf } from "./diagnose.ts"
import { fromStored, quote } from "./names.ts"

type Texts = ReadonlyArray<string | null>

/** Overrides the session's `sql_select_limit`. */
const noLimit = "LIMIT 1000000"

/** Reads one table's rows of a view. MariaDB opens every table unless both names are given, so views are never joined. */
export const catalogue =
  (query: Query, table: string) =>
  (
    view: string,
    fields: ReadonlyArray<string>,
    rest = "",
    schemaField = "table_schema"
  ): Effect.Effect<ReadonlyArray<Texts>, SqlError> => {
    const [name, schema] = pathOf(table).reverse()
    const list = fields.map((field) => `CAST(${field} AS CHAR)`).join(", ")
    return query(
      `SELECT ${list} FROM information_schema.${view} WHERE ${schemaField} = ${schema === undefined ? "DATABASE()" : "?"} AND table_name = ? ${rest} ${noLimit}`,
      schema === undefined ? [name] : [schema, name]
    ) as Effect.Effect<ReadonlyArray<Texts>, SqlError>
  }

export const isMariaDb = "VERSION() LIKE '%MariaDB%'"

const escapes: Readonly<Record<string, string>> = { n: "\n", r: "\r", 0: "\0", Z: "\x1a" }

const literals = (text: string): ReadonlyArray<string> =>
  Array.from(text.matchAll(/'((?:[^'\\]|''|\\.)*)'/gs), ([, inner]) =>
    inner!.replace(/''|\\(.)/gs, (_, escaped: string = "'") => escapes[escaped] ?? escaped)
  )

/** MariaDB shows a default as SQL. MySQL shows the bare value, and marks an expression in `extra`. */
const constantOf = (shown: string | null, type: string, extra: string, mariaDb: boolean): string | undefined => {
  if (shown === null || /DEFAULT_GENERATED/.test(extra) || /binary|blob/.test(type)) return undefined
  if (type.startsWith("bit")) return /^b'[01]+'$/.test(shown) ? String(BigInt(`0b${shown.slice(2, -1)}`)) : undefined
  if (!mariaDb || /^-?[\d.]+(e[+-]?\d+)?$/.test(shown)) return shown
  return /^'(?:[^'\\]|''|\\.)*'$/s.test(shown) ? literals(shown)[0] : undefined
}

const generationOf = (expression: string): Column["generate"] => {
  if (/^(current_timestamp|utc_timestamp|now|sysdate)(\(\d?\))?$/i.test(expression)) return "now"
  return /^uuid(_v4)?\(\)$/i.test(expression) ? "uuid" : undefined
}

/** What `extra` may say of a column that a declaration says too, or that changes no answer. */
const knownExtras =
  /auto_increment|DEFAULT_GENERATED|(VIRTUAL|STORED) GENERATED|INVISIBLE|on update current_timestamp(\(\d?\))?|,/gi

/** The types that take, keep and compare values as their declaration says. A `Date` needs three digits of a second. */
const plainTypes =
  /^((int|bigint)(\(\d+\))?|tinyint\(1\)|double|decimal\([\d,]+\)|date|datetime\([3-6]\)|varchar\(\d+\)|longtext|longblob|json|enum\(.*\))$/s

const byName = (rows: ReadonlyArray<Texts>): ReadonlyArray<readonly [string, ReadonlyArray<Texts>]> =>
  Array.from(Map.groupBy(rows, ([name]) => name!)).toSorted(([a], [b]) => (a < b ? -1 : 1))

/** MySQL gives an index on an expression no column, and shows the expression in a field that MariaDB lacks. */
const toIndex = (
  [name, parts]: readonly [string, ReadonlyArray<Texts>],
  caseBlind: ReadonlyArray<unknown>
): LiveIndex => {
  const lowered = parts.map((part) => /^lower\(`((?:[^`]|``)+)`\)$/.exec(part[3] ?? "")?.[1]?.replaceAll("``", "`"))
  return {
    name: fromStored(name),
    columns: parts.map(([, column], at) => column ?? lowered[at] ?? "(expression)"),
    role: name === "PRIMARY" ? "key" : parts[0]![2] === "0" ? "unique" : "index",
    ignoreCase: lowered.some(Boolean) || (parts.some(([, column]) => caseBlind.includes(column)) ? undefined : false),
    cases: parts.map(([, column], at) => (lowered[at] ? "ignored" : caseBlind.includes(column) ? undefined : "heeded"))
  }
}

export const inspect: Dialect["inspect"] = Effect.fnUntraced(function* (query, table) {
  const from = catalogue(query, table)
  const columns = yield* from(
    "columns",
    [
      "column_name",
      "column_type",
      "is_nullable",
      "column_default",
      "extra",
      isMariaDb,
      "collation_name",
      "generation_expression",
      "privileges"
    ],
    "ORDER BY ordinal_position"
  )
  if (columns.length === 0) return undefined
  const mariaDb = columns[0]![5] === "1"
  const caseBlind = columns.flatMap((column) => (column[6]?.endsWith("_ci") ? [column[0]] : []))
  const [[tableType, storage, hasRollback] = []] = yield* from("tables", [
    "table_type",
    "engine",
    "engine NOT IN (SELECT engine FROM information_schema.engines WHERE transactions = 'NO')"
  ])
  const isView = tableType === "VIEW"
  // MariaDB's catalogue hides rules and checks from some roles that are shown this. One that sees only some columns is not.
  const shown = isView
    ? []
    : yield* Effect.catchIf(
        query(`SHOW CREATE TABLE ${pathOf(table).map(quote).join(".")}`, []),
        (error) => errnoOf(error) === 1142,
        () => Effect.undefined
      )
  const definition = tableDefinition(String(shown?.[0]?.[1] ?? ""))
  const [bare, schema = null] = pathOf(table).reverse()
  const triggers = query(
    `SELECT CAST(trigger_name AS CHAR) FROM information_schema.triggers WHERE event_object_schema = ${schema === null ? "DATABASE()" : "?"} AND event_object_table = ? ORDER BY 1 ${noLimit}`,
    schema === null ? [bare] : [schema, bare]
  )
  const indexed = yield* from(
    "statistics",
    ["index_name", "column_name", "non_unique", mariaDb ? "NULL" : "expression", "sub_part"],
    "AND index_type NOT IN ('FULLTEXT', 'SPATIAL') ORDER BY seq_in_index"
  )
  const referring = yield* from(
    "key_column_usage",
    [
      "constraint_name",
      "column_name",
      "referenced_table_name",
      "referenced_column_name",
      "IF(referenced_table_schema = DATABASE(), NULL, referenced_table_schema)"
    ],
    "AND referenced_table_name IS NOT NULL ORDER BY ordinal_position"
  )
  const { checks } = definition
  const jsonColumn = ([, text]: Texts): string | undefined =>
    mariaDb ? /^json_valid\(`((?:[^`]|``)+)`\)$/.exec(text!)?.[1]?.replaceAll("``", "`") : undefined

  const toColumn = ([name, type, nullable, shown = null, extra, , collation, formula]: Texts): LiveColumn => {
    const computed = /(VIRTUAL|STORED) GENERATED/.test(extra!)
    const counted = /auto_increment/.test(extra!)
    // The catalogue is in utf8mb3, and shows "?" for an emoji.
    const isLossy = (text: string | null): boolean => /^utf(8mb4|16|32)/.test(collation ?? "") && /\?/.test(text ?? "")
    const constant = isLossy(shown) ? undefined : constantOf(shown, type!, extra!, mariaDb)
    const identifies =
      indexed.some(([index, column]) => index === "PRIMARY" && column === name) ||
      referring.some(([, column]) => column === name)
    const isJson = checks.some((check) => jsonColumn(check) === name)
    const declared = declarable(type!, { constant, identifies: identifies || counted, isJson })
    const isFlag = declared.options?.kind === "boolean" && (constant === "0" || constant === "1")
    const isConstrained = identifies || indexed.some(([, column, repeats]) => column === name && repeats === "0")
    const isCi =
      isConstrained && caseBlind.includes(name) && declared.options?.kind === "text" && !type!.startsWith("enum(")
    return {
      ...declared,
      ...(isCi && { options: { ...declared.options!, format: "ci" } }),
      name: name!,
      type: type!,
      nullable: nullable === "YES",
      hasDefault: computed || counted || (shown !== null && !(mariaDb && shown === "NULL")),
      constant: isFlag ? String(constant === "1") : constant,
      generated: computed ? "always" : counted ? "by default" : undefined,
      generate: counted ? "sequence" : constant === undefined ? generationOf(shown ?? "") : undefined,
      expression: formula || (shown ?? undefined),
      onUpdate: /on update current_timestamp/i.test(extra!) ? "now" : undefined,
      unsayable: [
        ...(plainTypes.test(type!) && !isLossy(type!) ? [] : [`the type ${type}`]),
        ...(collation && !isJson && !sortsByCodePoint(collation) ? [`the collation ${collation}`] : []),
        ...(extra!.replace(knownExtras, "").trim() ? [`the attribute ${extra}`] : [])
      ],
      labels: type!.startsWith("enum(") && !isLossy(type!) ? literals(type!) : undefined
    }
  }
  const toReference = ([name, parts]: readonly [string, ReadonlyArray<Texts>]): LiveReference => {
    return {
      name: fromStored(name),
      columns: parts.map((part) => part[1]!),
      target: parts[0]![2]!,
      targetColumns: parts.map((part) => part[3]!),
      targetSchema: parts[0]![4] ?? undefined,
      onDelete: definition.onDelete.get(name)
    }
  }
  const prefixes = indexed.filter(([, , repeats, , length]) => repeats === "0" && length !== null)
  return {
    isView,
    unsayable: Effect.map(triggers, (names) => [
      ...definition.unsayable,
      ...(tableType === "BASE TABLE" ? [] : [`the table type ${tableType}`]),
      ...prefixes.map(
        ([name, column, , , length]) =>
          `the unique index "${name}", which holds only the first ${length} of "${column}"`
      ),
      ...names.map(([name]) => `the trigger "${name}"`),
      ...(columns.some((column) => column[8]!.includes("insert")) ? [] : ["any triggers that this role may not see"])
    ]),
    problems: [
      ...(hasRollback === "0"
        ? [
            `uses the storage engine ${storage}, which cannot roll back, so every write is refused. Convert it with ALTER TABLE … ENGINE = InnoDB`
          ]
        : []),
      ...(shown === undefined
        ? [
            "is partly hidden from this role, so its columns and constraints could not all be read. Grant it SELECT on the whole table"
          ]
        : [])
    ],
    columns: columns.map(toColumn),
    indexes: byName(indexed).map((index) => toIndex(index, caseBlind)),
    references: byName(referring).map(toReference),
    checks:
      shown &&
      byName(checks.filter((check) => jsonColumn(check) === undefined)).map(([name, [check]]) => ({
        name: fromStored(name),
        text: check![1]!
      }))
  }
})

const listing =
  (types: string): NonNullable<Dialect["listTables"]> =>
  (query, schema) =>
    Effect.map(
      query(
        `SELECT CAST(table_name AS CHAR) FROM information_schema.tables WHERE table_schema = ${schema === undefined ? "DATABASE()" : "?"} AND table_type IN (${types}) ${noLimit}`,
        schema === undefined ? [] : [schema]
      ),
      (rows) => rows.map(([name]) => declaredName(schema, String(name))).toSorted()
    )

const tableTypes = "'BASE TABLE', 'SYSTEM VERSIONED'"

export const listTables: NonNullable<Dialect["listTables"]> = listing(tableTypes)

export const listViews: NonNullable<Dialect["listTables"]> = listing("'VIEW'")

export const listSchemas: NonNullable<Catalog["listSchemas"]> = (query) =>
  Effect.map(
    query(
      `SELECT DISTINCT CAST(table_schema AS CHAR) FROM information_schema.tables WHERE table_type IN (${tableTypes}) AND table_schema NOT IN ('mysql', 'performance_schema', 'sys') ${noLimit}`,
      []
    ),
    (rows) => rows.map(([name]) => String(name))
  )
