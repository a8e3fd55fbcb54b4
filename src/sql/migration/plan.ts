import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { type Column, type Description, unqualifiedName } from "../../table/Column.ts"
import { targetOf } from "../../table/references.ts"
import type { Query } from "../Dialect.ts"
import type { Engine } from "../Engine.ts"
import type { LiveTable } from "../schema/LiveTable.ts"
import type { Alterations } from "./Alterations.ts"
import { Migration } from "./Migration.ts"
import { Prospect } from "./Prospect.ts"

/** Reads the database, and changes nothing. A missing table that one of `declared` refers to is created too. */
export const planMigration = Effect.fnUntraced(function* (
  engine: Engine,
  alterations: Alterations,
  query: Query,
  declared: ReadonlyArray<Description>
): Effect.fn.Return<Pick<Migration, "statements" | "notes">, SqlError> {
  const lives = new Map<string, LiveTable | undefined>()
  const inspect = Effect.fnUntraced(function* ({ name }: Description) {
    if (!lives.has(name)) lives.set(name, yield* engine.catalog.inspect(query, name))
    return lives.get(name)
  })
  yield* Effect.forEach(declared, inspect, { concurrency: 4 })

  // Of several declarations of a table, the widest creates it.
  const byName = Map.groupBy(
    declared.toSorted((a, b) => b.columns.length - a.columns.length),
    ({ name }) => name
  )
  const seen = new Set<string>()
  /** Each comes after its targets, as far as cycles allow. */
  const tables: Array<Description> = []
  const visit: (table: Description) => Effect.Effect<void, SqlError> = Effect.fnUntraced(function* (table) {
    if (seen.has(table.name)) return
    seen.add(table.name)
    const declarations = byName.get(table.name) ?? ((yield* inspect(table)) ? [] : [table])
    // The role may be unable to read a target, which surely exists if the server has a reference to it.
    const pointed = alterations.addsConstraints ? (lives.get(table.name)?.references ?? []) : []
    for (const { name, target } of declarations.flatMap(({ references }) => references))
      if (!pointed.some((other) => other.name === name && other.target === unqualifiedName(target)))
        yield* visit(target)
    tables.push(...declarations)
  })
  for (const table of declared) yield* visit(table)

  // A new column takes the type of what it points at, where ours would not do.
  const borrowed = new Map<Column, string>()
  const types = alterations.referenceTypes
  const liveColumn = (table: Description, { name }: Column) =>
    lives.get(table.name)?.columns.find((column) => column.name === name)
  for (const table of types ? tables : []) {
    for (const reference of table.references) {
      for (const [at, column] of reference.columns.entries()) {
        if (liveColumn(table, column) || column.generate || (column.generated && !column.default)) continue
        const pointed = targetOf(reference).columns[at]!
        const theirs = liveColumn(reference.target, pointed)?.kinds.includes(column.kind)
          ? yield* types!.of(reference.target, pointed)
          : borrowed.get(pointed)
        if (theirs && types!.agree(theirs, theirs) && !types!.agree(engine.catalog.columnType(column, table), theirs))
          borrowed.set(column, column.length ? theirs.replace(/(?<=^var\w+\()\d+/, `${column.length}`) : theirs)
      }
    }
  }
  const columnType: Engine["catalog"]["columnType"] = (column, table) =>
    borrowed.get(column) ?? engine.catalog.columnType(column, table)

  const writer = { ...engine, catalog: { ...engine.catalog, columnType } }
  const migration = new Migration(writer, alterations, query, new Prospect(lives, alterations))
  for (const table of tables) {
    const live = lives.get(table.name)
    yield* live ? migration.alter(table, live) : migration.create(table)
    // `pull` declares no more than that of a table that it does not export.
    if (!byName.has(table.name) && table.columns.length === table.key.columns.length)
      migration.notes.add(
        `Table "${table.name}" is referred to, and only its key is declared. It may need more columns.`
      )
  }
  yield* migration.addReferences()
  return migration
})
