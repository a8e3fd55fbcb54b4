import { cannotCreate, missingFeature } from "../../backend/features.ts"
import { type Column, type Description, type Index, isTooLong, type Reference } from "../../table/Column.ts"
import { isPlainIndex, targetOf } from "../../table/references.ts"
import type { TableParts } from "../Dialect.ts"
import type { Engine, Syntax } from "../Engine.ts"
import { condition, constant, indexDefinition } from "../statements/constants.ts"
import { namesOf } from "../statements/Writer.ts"

/**
 * The tables that must be created along with one, itself last: none, unless its references lead back to it through
 * another table. Then it is all that they lead to, each after its targets as far as the cycles allow.
 */
export const createdWith = (table: Description): ReadonlyArray<Description> => {
  const seen = new Set([table])
  const order: Array<Description> = []
  const path = [{ from: table, left: table.references.values() }]
  let isCyclic = false
  while (path.length > 0) {
    const { from, left } = path.at(-1)!
    const target = left.next().value?.target
    if (target === undefined) order.push(path.pop()!.from)
    else if (seen.has(target)) isCyclic ||= target === table && from !== table
    else {
      seen.add(target)
      path.push({ from: target, left: target.references.values() })
    }
  }
  return isCyclic ? order : [table]
}

const nameOf = ({ catalog, syntax }: Engine, { name }: Pick<Index, "name">): string =>
  syntax.quote(catalog.indexName?.(name) ?? name)

const foreignKey = (syntax: Syntax, table: Description, reference: Reference): string => {
  const { onDelete = "no action", target } = reference
  const [own, theirs] = [
    indexDefinition(syntax, table, reference),
    indexDefinition(syntax, target, targetOf(reference))
  ]
  const action = onDelete === "no action" ? "" : ` ON DELETE ${onDelete.toUpperCase()}`
  return `${own} REFERENCES ${namesOf(syntax, target).table} ${theirs}${action}`
}

const createTable = (engine: Engine, table: Description, later: ReadonlyArray<Reference>): ReadonlyArray<string> => {
  const { catalog, syntax } = engine
  const missing = missingFeature(engine, table)
  if (missing !== undefined) throw missing
  const computed = table.columns.find(({ generate }) => generate === "database")
  if (computed !== undefined) {
    throw cannotCreate(
      table,
      `the declaration does not say how the database computes "${computed.field}". Create it with your migrations, or declare a \`default\` to stand in for its \`generate\``
    )
  }
  const nulls = (index: Index): string => (index.nullsNotDistinct ? " NULLS NOT DISTINCT" : "")
  const list = (index: Index): string => indexDefinition(syntax, table, index)
  const named = (constraint: Pick<Index, "name">): string => `CONSTRAINT ${nameOf(engine, constraint)}`
  const definition = (column: Column): string =>
    `${syntax.quote(column.name)} ${catalog.columnType(column, table)}` +
    (column.default ? ` DEFAULT (${constant(syntax, table, column, column.default.value)})` : "") +
    (column.onUpdate ? " ON UPDATE CURRENT_TIMESTAMP(6)" : "") +
    (column.nullable ? "" : " NOT NULL")
  const checks = (table.checks ?? []).flatMap((check) =>
    check.where ? [`${named(check)} CHECK (${condition(syntax, table, check.where, true)})`] : []
  )
  const uniqueIndex = (index: Index): string => {
    const parts = indexDefinition(syntax, table, index, nulls(index))
    const statement = syntax.definitions?.uniqueIndex?.(nameOf(engine, index), parts, table)
    if (statement !== undefined) return statement
    throw cannotCreate(
      table,
      `"${index.name}" has where or ignoreCase, which Table.ddl cannot write for ${engine.name}. Write the table's SQL yourself`
    )
  }
  // The database then chooses a name, and a duplicate is recognised by its columns.
  const keyName = isTooLong(table.key.name) ? "" : `CONSTRAINT ${syntax.quote(table.key.name)} `
  const parts: TableParts = {
    name: namesOf(syntax, table).table,
    // Checks go with the columns, so that no `createTable` can overlook them.
    columns: [...table.columns.map(definition), ...checks],
    key: `${keyName}PRIMARY KEY ${list(table.key)}`,
    unique: table.unique.filter(isPlainIndex).map((index) => `${named(index)} UNIQUE${nulls(index)} ${list(index)}`),
    references: table.references
      .filter((reference) => !later.includes(reference))
      .map((reference) => `${named(reference)} FOREIGN KEY ${foreignKey(syntax, table, reference)}`),
    indexes: table.indexes.map((index) => ({ name: nameOf(engine, index), columns: list(index) }))
  }
  return [
    ...catalog.createTable(parts, table),
    ...table.unique.filter((index) => !isPlainIndex(index)).map(uniqueIndex)
  ]
}

/** The statements that create a table and its indexes, unless they exist. No table in `existing` is altered. */
export const ddl = (engine: Engine, table: Description, existing?: ReadonlySet<Description>): ReadonlyArray<string> => {
  const tables = createdWith(table)
  const { syntax } = engine
  const add = syntax.definitions?.addReference
  const waiting = new Set(tables)
  const additions: Array<string> = []
  const statements = tables.flatMap((table) => {
    waiting.delete(table)
    const later = add ? table.references.filter(({ target }) => waiting.has(target)) : []
    for (const reference of existing?.has(table) ? [] : later)
      additions.push(
        add!(namesOf(syntax, table).table, nameOf(engine, reference), foreignKey(syntax, table, reference))
      )
    return createTable(engine, table, later)
  })
  return [...statements, ...additions]
}
