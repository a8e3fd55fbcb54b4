import * as Effect from "effect/Effect"
import type { Dialect } from "../../sql/Dialect.ts"
import type { LiveColumn, LiveIndex, LiveReference } from "../../sql/schema/LiveTable.ts"
import { quote } from "../../sql/statements/standard.ts"
import { declaredName, type OnDelete, pathOf } from "../../table/Column.ts"
import { indexDefinition, numbersIn, reportedAs, tableDefinition } from "./definition.ts"
import { liveColumn, sample } from "./liveColumn.ts"

type ColumnRow = readonly [
  name: string,
  type: string,
  required: number,
  initial: string | null,
  keyPosition: number,
  hidden: number
]
type IndexRow = readonly [name: string, unique: number, origin: string, parts: string]
type ReferenceRow = readonly [
  target: string,
  onDelete: string,
  from: string,
  to: string,
  targetColumns: string,
  unique: string
]

const partsOf = ([, , , json]: IndexRow): ReadonlyArray<readonly [column: string | null, collation: string]> =>
  JSON.parse(json)

/** SQLite finds a name whatever the case of its ASCII letters. */
const folded = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase())

const spelt = (names: ReadonlyArray<string>, name: string): string =>
  names.find((other) => folded(other) === folded(name)) ?? name

/** In pages, which usually have 4 kB. */
const smallDatabase = 500

const listing =
  (types: string): NonNullable<Dialect["listTables"]> =>
  (query, schema) =>
    Effect.map(
      query(
        `SELECT name FROM pragma_table_list WHERE schema = ? AND type IN (${types}) AND name NOT GLOB 'sqlite_*' ORDER BY name`,
        [schema ?? "main"]
      ),
      (rows) => rows.map(([name]) => declaredName(schema, String(name)))
    )

export const listTables: NonNullable<Dialect["listTables"]> = listing("'table'")

export const listViews: NonNullable<Dialect["listTables"]> = listing("'view', 'virtual'")

export const inspect: Dialect["inspect"] = Effect.fnUntraced(function* (query, table) {
  const [unqualified = table, schema = null] = pathOf(table).reverse()
  const rows = <A>(text: string, params: ReadonlyArray<unknown>) =>
    Effect.map(query(text, params), (found) => found as ReadonlyArray<A>)
  const columns = yield* rows<ColumnRow>(
    'SELECT name, type, "notnull", dflt_value, pk, hidden FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1',
    [unqualified, schema]
  )
  if (columns.length === 0) return undefined
  const indexes = yield* rows<IndexRow>(
    `SELECT l.name, l."unique", l.origin,
       (SELECT json_group_array(json_array(name, coll)) FROM (SELECT * FROM pragma_index_xinfo(l.name, ?) WHERE key ORDER BY seqno))
     FROM pragma_index_list(?, ?) AS l ORDER BY l.name`,
    [schema, unqualified, schema]
  )
  const references = yield* rows<ReferenceRow>(
    `SELECT "table", lower(on_delete), json_group_array("from"), json_group_array("to"),
       (SELECT json_group_array(json_array(name, pk)) FROM pragma_table_info(r."table", ?)),
       (SELECT json_group_array(json((SELECT json_group_array(name) FROM pragma_index_info(l.name, ?))))
        FROM pragma_index_list(r."table", ?) AS l WHERE l."unique" AND NOT l.partial)
     FROM (SELECT * FROM pragma_foreign_key_list(?, ?) ORDER BY id, seq) AS r GROUP BY id ORDER BY id DESC`,
    [schema, schema, schema, unqualified, schema]
  )
  const prefix = schema === null ? "" : `${quote(schema)}.`
  const entries = yield* rows<readonly [name: string, sql: string | null, type: string, table: string]>(
    `SELECT name, sql, type, tbl_name FROM ${prefix}sqlite_schema WHERE tbl_name COLLATE NOCASE IN (SELECT value FROM json_each(?)) ORDER BY name`,
    [JSON.stringify([unqualified, ...references.map(([target]) => target)])]
  )
  const catalogue = entries.filter(([, , type]) => type !== "trigger")
  const triggers = entries.filter(([, , type, on]) => type === "trigger" && folded(on) === folded(unqualified))
  const sqlOf = (name: string): string => catalogue.find(([other]) => folded(other) === folded(name))?.[1] ?? ""
  const isView = /^CREATE (VIEW|VIRTUAL)/.test(sqlOf(unqualified))
  const { caseBlind, computed, constraints, lenient, unsayable } = tableDefinition(sqlOf(unqualified))
  const nameOf = (type: string, on: ReadonlyArray<string>): string | undefined =>
    constraints.find((found) => found.type === type && folded(String(found.columns)) === folded(String(on)))?.name

  const names = columns.map(([name]) => name)
  const key = columns
    .filter((column) => column[4])
    .toSorted((a, b) => a[4] - b[4])
    .map(([name]) => name)
  // Any other key, that of a table WITHOUT ROWID too, has an index.
  const isRowid = key.length === 1 && !indexes.some(([, , origin]) => origin === "pk")
  // Even the first row of a view may take all the data, or for ever if it recurses.
  const [isCostly] = sqlOf(unqualified).startsWith("CREATE VIEW")
    ? yield* rows(
        `SELECT 1 FROM ${prefix}sqlite_schema WHERE (type = 'view' AND sql LIKE '%with%union%') OR (SELECT page_count FROM pragma_page_count WHERE schema = ?) > ${smallDatabase} LIMIT 1`,
        [schema ?? "main"]
      )
    : []
  const samples = isCostly ? names.map(() => []) : yield* sample(query, prefix + quote(unqualified), names, key)

  const numbers = isView ? numbersIn(sqlOf(unqualified)) : []
  const toColumn = ([name, type, required, initial, keyPosition, hidden]: ColumnRow, at: number): LiveColumn => {
    const generated = hidden > 1 ? "always" : keyPosition && isRowid ? "by default" : undefined
    return {
      name,
      type,
      nullable: !required && !keyPosition,
      hasDefault: generated !== undefined || !/^null$/i.test(initial ?? "null"),
      generated,
      expression: computed.get(name) ?? initial ?? undefined,
      ...liveColumn(type, initial ?? "", samples[at]!),
      ...(type === "" && numbers.includes(name) && { options: { kind: "float" }, isNumber: false }),
      ...(generated === "by default" && { generate: "sequence", constant: undefined })
    }
  }
  const toIndex = (index: IndexRow): LiveIndex => {
    const [name, unique, origin] = index
    const parts = partsOf(index)
    const { lowered, where } = indexDefinition(sqlOf(name))
    const on = parts.map(([column], at) => column ?? spelt(names, lowered[at] ?? "(expression)"))
    const cases = parts.map(([, collation], at) => {
      if (lowered[at] !== undefined) return "ignored"
      return folded(collation) !== "nocase" ? "heeded" : caseBlind.includes(on[at]!) ? undefined : "ignored"
    })
    return {
      name: origin === "c" ? name : nameOf("unique", on),
      columns: on,
      role: unique ? "unique" : "index",
      where,
      ignoreCase: cases.includes("ignored") || (cases.includes(undefined) ? undefined : false),
      cases
    }
  }
  const toReference = ([target, onDelete, from, to, json]: ReferenceRow): LiveReference => {
    const theirs: ReadonlyArray<readonly [name: string, keyPosition: number]> = JSON.parse(json)
    const listed: ReadonlyArray<string | null> = JSON.parse(to)
    const on: ReadonlyArray<string> = JSON.parse(from)
    // Without a list, a reference means its target's key.
    const pointed = listed.map((name, at) =>
      name === null
        ? (theirs.find(([, position]) => position === at + 1)?.[0] ?? "")
        : spelt(
            theirs.map(([other]) => other),
            name
          )
    )
    return {
      name: nameOf("foreign", on),
      columns: on,
      target: spelt(
        catalogue.map(([name]) => name),
        target
      ),
      targetSchema: schema ?? undefined,
      // They are unknown if the target, or its key, does not exist.
      targetColumns: pointed.includes("") ? undefined : pointed,
      onDelete: onDelete as OnDelete
    }
  }
  /** SQLite takes any reference in a definition, and looks for its target only when it prepares a write. */
  const hasTarget = (reference: ReferenceRow): boolean => {
    const pointed = toReference(reference).targetColumns
    const theirs: ReadonlyArray<readonly [name: string, keyPosition: number]> = JSON.parse(reference[4])
    const unique: ReadonlyArray<ReadonlyArray<string>> = JSON.parse(reference[5])
    return [theirs.filter(([, position]) => position).map(([name]) => name), ...unique].some(
      (on) => on.length === pointed?.length && on.every((name) => pointed.includes(name))
    )
  }
  if (isView) return { columns: columns.map(toColumn), indexes: [], references: [], isView }
  const keyCases = indexes.filter(([, , origin]) => origin === "pk").map(toIndex)[0]?.cases
  const pointless = references.filter((reference) => !hasTarget(reference))
  return {
    unsayable: Effect.succeed([
      ...unsayable.map((text) => `a clause of ${text}`),
      ...indexes
        .filter(
          (index) =>
            index[1] && index[2] === "c" && partsOf(index).some(([, collation]) => folded(collation) !== "binary")
        )
        .map(([name]) => `the collation of the unique index "${name}"`),
      ...triggers.map(([name]) => `the trigger "${name}"`)
    ]),
    problems: [
      ...lenient.map(
        (text) =>
          `has ${text}, so SQL that should be refused deletes another row, is changed or is skipped. Rebuild the table without ON CONFLICT`
      ),
      ...pointless.map(
        ([target]) =>
          `refers to "${target}", which is missing or has no unique constraint on those columns, so no row can be inserted. Mend that in a migration`
      )
    ],
    columns: columns.map(toColumn),
    indexes: [
      ...(key.length === 0 ? [] : [{ name: undefined, columns: key, role: "key" as const, cases: keyCases }]),
      ...indexes.filter(([, , origin]) => origin !== "pk").map(toIndex)
    ],
    references: references.map(toReference),
    checks: constraints
      .filter(({ type }) => type === "check")
      .map(({ name, text }) => ({ name: name ?? reportedAs(text), text }))
  }
})
