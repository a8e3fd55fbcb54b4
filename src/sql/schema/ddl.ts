import { cannotCreate, missingFeature } from "../../backend/features.ts"
import {
  type Check,
  type Column,
  type Description,
  foldsCase,
  type Index,
  isTooLong,
  type Predicate,
  type Reference
} from "../../table/Column.ts"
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

export const nameOf = ({ catalog, syntax }: Engine, { name }: Pick<Index, "name">): string =>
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

const nulls = (index: Index): string => (index.nullsNotDistinct ? " NULLS NOT DISTINCT" : "")

/** A table's parts, as both `CREATE TABLE` and `ALTER TABLE` take them. One that cannot be written throws `Unsupported`. */
export class Clauses {
  private readonly engine: Engine
  private readonly table: Description

  constructor(engine: Engine, table: Description) {
    this.engine = engine
    this.table = table
  }

  column(column: Column): string {
    const { engine, table } = this
    if (column.generate === "database") {
      throw cannotCreate(
        table,
        `the declaration does not say how the database computes "${column.field}". Create it with your migrations, or declare a \`default\` to stand in for its \`generate\``
      )
    }
    return (
      `${engine.syntax.quote(column.name)} ${engine.catalog.columnType(column, table)}` +
      (column.default ? ` DEFAULT (${constant(engine.syntax, table, column, column.default.value)})` : "") +
      (column.onUpdate ? " ON UPDATE CURRENT_TIMESTAMP(6)" : "") +
      (column.nullable ? "" : " NOT NULL")
    )
  }

  key(): string {
    const { key } = this.table
    // The database then chooses a name, and a duplicate is recognised by its columns.
    const name = isTooLong(key.name) ? "" : `CONSTRAINT ${this.engine.syntax.quote(key.name)} `
    return `${name}PRIMARY KEY ${this.list(key)}`
  }

  /** Whether `unique` can write it. An engine without `uniqueIndex` may still ignore case through the columns. */
  isConstraint(index: Index): boolean {
    const { definitions } = this.engine.syntax
    if (definitions?.uniqueIndex !== undefined || index.where !== undefined) return isPlainIndex(index)
    return index.columns.every((column) => !foldsCase(index, column) || definitions?.ignoresCase?.(column))
  }

  unique(index: Index): string {
    return `${this.named(index)} UNIQUE${nulls(index)} ${this.list(index)}`
  }

  /** A whole statement. */
  uniqueIndex(index: Index): string {
    const { engine, table } = this
    const parts = indexDefinition(engine.syntax, table, index, nulls(index))
    const statement = engine.syntax.definitions?.uniqueIndex?.(nameOf(engine, index), parts, table)
    if (statement !== undefined) return statement
    throw cannotCreate(
      table,
      `"${index.name}" has where or ignoreCase, which Table.ddl cannot write for ${engine.name}. Write the table's SQL yourself`
    )
  }

  check(check: Check, where: Predicate): string {
    return `${this.named(check)} CHECK (${condition(this.engine.syntax, this.table, where, true)})`
  }

  reference(reference: Reference): string {
    return `${this.named(reference)} FOREIGN KEY ${foreignKey(this.engine.syntax, this.table, reference)}`
  }

  named(constraint: Pick<Index, "name">): string {
    return `CONSTRAINT ${nameOf(this.engine, constraint)}`
  }

  list(index: Index): string {
    return indexDefinition(this.engine.syntax, this.table, index)
  }
}

export const createTable = (
  engine: Engine,
  table: Description,
  later: ReadonlyArray<Reference>
): ReadonlyArray<string> => {
  const missing = missingFeature(engine, table)
  if (missing !== undefined) throw missing
  const clauses = new Clauses(engine, table)
  const parts: TableParts = {
    name: namesOf(engine.syntax, table).table,
    // Checks go with the columns, so that no `createTable` can overlook them.
    columns: [
      ...table.columns.map((column) => clauses.column(column)),
      ...(table.checks ?? []).flatMap((check) => (check.where ? [clauses.check(check, check.where)] : []))
    ],
    key: clauses.key(),
    unique: table.unique.filter((index) => clauses.isConstraint(index)).map((index) => clauses.unique(index)),
    references: table.references
      .filter((reference) => !later.includes(reference))
      .map((reference) => clauses.reference(reference)),
    indexes: table.indexes.map((index) => ({ name: nameOf(engine, index), columns: clauses.list(index) }))
  }
  return [
    ...engine.catalog.createTable(parts, table),
    ...table.unique.filter((index) => !clauses.isConstraint(index)).map((index) => clauses.uniqueIndex(index))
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
