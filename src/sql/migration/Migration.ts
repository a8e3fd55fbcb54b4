/** The statements that add what a database lacks, and a note for each difference that they leave. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type { SqlError } from "effect/sql/SqlError"
import { missingFeature } from "../../backend/features.ts"
import { generator } from "../../backend/generated.ts"
import { columnsIn } from "../../backend/predicates.ts"
import { StorageError } from "../../errors/StorageError.ts"
import { type Check, type Column, type Description, type Index, pathOf, type Reference } from "../../table/Column.ts"
import { targetOf } from "../../table/references.ts"
import type { Query } from "../Dialect.ts"
import type { Engine } from "../Engine.ts"
import { findings, type Part } from "../schema/compare.ts"
import { Clauses, createTable, nameOf } from "../schema/ddl.ts"
import type { LiveTable } from "../schema/LiveTable.ts"
import { namesOf } from "../statements/Writer.ts"
import type { Alterations, Role } from "./Alterations.ts"
import { BreakingRows } from "./BreakingRows.ts"
import type { Prospect } from "./Prospect.ts"

type Step<A = void> = Effect.Effect<A, SqlError>

const titles = {
  column: "Column",
  key: "Key",
  unique: "Unique constraint",
  index: "Index",
  check: "Check",
  reference: "Reference"
}

const unsaid = "its declaration does not say what it checks. Add it by hand"

/** What is written, or the reason why it cannot be. */
const writing = <A>(write: () => A): Result.Result<A, string> =>
  Result.try({
    try: write,
    catch: (error) => {
      if (error instanceof StorageError) return error.message.replace(/^Table ".*?" cannot be created: |\.$/gs, "")
      throw error
    }
  })

const partsOf = (table: Description): ReadonlyArray<readonly [Role | "column", Part]> => [
  ...table.columns.map((part) => ["column", part] as const),
  ["key", table.key],
  ...table.unique.map((part) => ["unique", part] as const),
  ...table.indexes.map((part) => ["index", part] as const),
  ...(table.checks ?? []).map((part) => ["check", part] as const)
]

export class Migration {
  readonly statements: Array<string> = []
  readonly notes = new Set<string>()
  private readonly engine: Engine
  private readonly alterations: Alterations
  private readonly query: Query
  private readonly prospect: Prospect
  private readonly breaking: BreakingRows
  /** Where among the statements each new column is added. */
  private readonly places = new Map<Column, number>()
  /** References come last, when all that they could point at exists. */
  private readonly waiting: Array<readonly [Description, Reference]> = []

  constructor(engine: Engine, alterations: Alterations, query: Query, prospect: Prospect) {
    this.engine = engine
    this.alterations = alterations
    this.query = query
    this.prospect = prospect
    this.breaking = new BreakingRows(engine.syntax, alterations, (table, column) =>
      prospect.isAdded(table, "column", column)
    )
  }

  /** Adds to a table that exists. */
  alter(table: Description, live: LiveTable): Step {
    return Effect.gen({ self: this }, function* () {
      const found = findings(table, live, this.engine.catalog)
      const missing = new Set(found.map((finding) => (live.isView ? undefined : finding.missing)))
      for (const finding of found) if (!finding.missing || live.isView) this.notes.add(finding.message)
      if (live.isView) return
      for (const { name } of found.length > 0 ? live.columns : []) {
        if (!table.columns.some((column) => column.name === name))
          this.notes.add(
            `Column "${name}" of "${table.name}" is not declared. If it was renamed or removed, rename or drop it by hand.`
          )
      }
      for (const column of table.columns) if (missing.has(column)) this.addColumn(table, live, column)
      for (const index of [table.key, ...table.unique])
        if (missing.has(index)) yield* this.addUnique(table, live, index)
      for (const check of table.checks ?? []) if (missing.has(check)) yield* this.addCheck(table, check)
      for (const index of table.indexes) yield* this.addIndex(table, live, index)
      for (const reference of table.references) if (missing.has(reference)) this.waiting.push([table, reference])
    })
  }

  create(table: Description): Step {
    return Effect.gen({ self: this }, function* () {
      const { alterations, engine, prospect } = this
      const parts = partsOf(table)
      if (prospect.isCreated(table)) {
        this.notes.add(`Table "${table.name}" is created from the widest of its declarations. Verify again afterwards.`)
        return
      }
      const later: Array<Reference> = []
      for (const reference of alterations.addsConstraints ? table.references : [])
        if (yield* this.referenceObstacle(table, reference)) later.push(reference)
      let written = writing(() => createTable(engine, table, later))
      for (const [role, part] of parts) {
        const clash = role !== "column" && (yield* prospect.nameClash(table, role, part))
        if (clash) written = Result.fail(clash)
      }
      if (Result.isFailure(written)) {
        this.notes.add(`Table "${table.name}" is not created: ${written.failure}.`)
        return
      }
      const schema = pathOf(table.name).at(-2)
      if (schema !== undefined && alterations.addsConstraints) {
        const siblings = yield* engine.catalog.listTables!(this.query, schema)
        if (siblings.length === 0) this.run(`CREATE SCHEMA IF NOT EXISTS ${engine.syntax.quote(schema)}`)
      }
      this.run(...table.columns.flatMap((column) => alterations.prepare?.(table, column) ?? []), ...written.success)
      for (const [role, part] of parts) prospect.add(table, role, part)
      for (const check of table.checks ?? []) if (!check.where) this.leave(table, "check", check, unsaid)
      for (const reference of table.references) {
        if (!later.includes(reference)) prospect.add(table, "reference", reference)
        this.waiting.push([table, reference])
      }
    })
  }

  addReferences(): Step {
    return Effect.forEach(this.waiting, (entry) => this.addReference(...entry), { discard: true })
  }

  private addColumn(table: Description, live: LiveTable, column: Column): void {
    if (this.prospect.isAdded(table, "column", column)) return
    const written = writing(() => {
      const lacking = missingFeature(this.engine, {
        ...table,
        columns: [column],
        unique: [],
        references: [],
        checks: []
      })
      if (lacking) throw lacking
      return `${this.altering(table)} COLUMN ${new Clauses(this.engine, table).column(column)}`
    })
    if (Result.isFailure(written)) return this.leave(table, "column", column, written.failure)
    const namesake = live.columns.find(({ name }) => name.toLowerCase() === column.name.toLowerCase())
    const isFilled = column.nullable || (column.default?.value ?? null) !== null || generator(table, column)
    const obstacle = namesake
      ? `"${namesake.name}" differs from it only in case. Rename that, or declare its \`name\``
      : isFilled
        ? this.alterations.refuseColumn?.(table, column)
        : "it needs a backfill, being NOT NULL without a default. Declare a `default`; or add it as nullable, fill it, and make it NOT NULL"
    if (obstacle) return this.leave(table, "column", column, `${obstacle}. In full, it is: ${written.success}`)
    this.run(...(this.alterations.prepare?.(table, column) ?? []), written.success)
    this.places.set(column, this.statements.length - 1)
    this.prospect.add(table, "column", column)
  }

  private addUnique(table: Description, live: LiveTable, index: Index): Step {
    return Effect.gen({ self: this }, function* () {
      const { alterations, engine, prospect } = this
      const role = index === table.key ? "key" : "unique"
      if (prospect.isAdded(table, role, index)) return
      const clauses = new Clauses(engine, table)
      const written = writing(() => {
        const lacking = missingFeature(engine, { ...table, columns: [], unique: [index], references: [], checks: [] })
        if (lacking) throw lacking
        if (!alterations.addsConstraints || !clauses.isConstraint(index)) return clauses.uniqueIndex(index)
        return `${this.altering(table)} ${role === "key" ? clauses.key() : clauses.unique(index)}`
      })
      if (Result.isFailure(written)) return this.leave(table, role, index, written.failure)
      const isLoose = live.columns.some((_) => _.nullable && index.columns.some(({ name }) => name === _.name))
      const obstacle =
        prospect.unfitColumn(table, [...index.columns, ...(index.where ? columnsIn(index.where) : [])]) ||
        (role === "key" &&
          live.indexes.some((_) => _.role === "key") &&
          "the table has another primary key. Replace that, or correct `key`") ||
        (role === "key" && isLoose && "its columns allow NULL. Make them NOT NULL first") ||
        alterations.refuseUnique?.(table, live, index) ||
        (yield* prospect.nameClash(table, role, index)) ||
        (yield* this.brokenBy(table, role, index, this.breaking.unique(table, index), written.success))
      if (obstacle) return this.leave(table, role, index, obstacle)
      this.run(written.success)
      prospect.add(table, role, index)
      for (const caveat of index.ignoreCase && alterations.caveats ? yield* alterations.caveats(table, index) : [])
        this.note(table, role, index, caveat)
    })
  }

  private addCheck(table: Description, check: Check): Step {
    return Effect.gen({ self: this }, function* () {
      const { where } = check
      if (this.prospect.isAdded(table, "check", check)) return
      if (where === undefined) return this.leave(table, "check", check, unsaid)
      const clause = new Clauses(this.engine, table).check(check, where)
      const obstacle =
        this.prospect.unfitColumn(table, columnsIn(where)) ?? (yield* this.prospect.nameClash(table, "check", check))
      if (obstacle) return this.leave(table, "check", check, obstacle)
      yield* this.constrain(table, "check", check, clause, this.breaking.check(table, where), columnsIn(where), clause)
    })
  }

  private addIndex(table: Description, live: LiveTable, index: Index): Step {
    return Effect.gen({ self: this }, function* () {
      const { alterations, engine, prospect } = this
      const exists = live.indexes.some(
        ({ columns, name, role, where }) =>
          (name === index.name || (role === "index" && where === undefined)) &&
          columns.length === index.columns.length &&
          index.columns.every((column, at) => column.name === columns[at])
      )
      if (exists || prospect.isAdded(table, "index", index)) return
      const obstacle = prospect.unfitColumn(table, index.columns) ?? (yield* prospect.nameClash(table, "index", index))
      if (obstacle) return this.leave(table, "index", index, obstacle)
      this.run(alterations.createIndex(table, live, index, nameOf(engine, index)))
      prospect.add(table, "index", index)
    })
  }

  private addReference(table: Description, reference: Reference): Step {
    return Effect.gen({ self: this }, function* () {
      const { engine, prospect } = this
      const { columns, target } = reference
      if (prospect.isAdded(table, "reference", reference)) {
        // An engine that cannot add it later has taken it with the table, whatever its target.
        const unfit = prospect.unfitTarget(reference)
        if (unfit) this.notes.add(`Table "${table.name}" takes no row yet, because of "${reference.name}": ${unfit}.`)
        return
      }
      const obstacle = prospect.unfitColumn(table, columns) ?? (yield* this.referenceObstacle(table, reference))
      if (obstacle) return this.leave(table, "reference", reference, obstacle)
      const clauses = new Clauses(engine, table)
      const clause = clauses.reference(reference)
      const probe = prospect.isCreated(table)
        ? undefined
        : this.breaking.reference(table, reference, prospect.isCreated(target))
      // A column's own reference has no list, and needs the column to start as NULL.
      const hosts = columns.length === 1 && (columns[0]!.default?.value ?? null) === null ? columns : []
      const own = clause.replace(` FOREIGN KEY ${clauses.list(reference)}`, "")
      yield* this.constrain(table, "reference", reference, clause, probe, hosts, own)
    })
  }

  /** Where constraints cannot be added, `columnClause` goes with the last of `hosts` to be added. */
  private constrain(
    table: Description,
    role: Role,
    part: Part,
    clause: string,
    probe: string | undefined,
    hosts: ReadonlyArray<Column>,
    columnClause: string
  ): Step {
    return Effect.gen({ self: this }, function* () {
      const { addsConstraints } = this.alterations
      const statement = `${this.altering(table)} ${clause}`
      const place = Math.max(...hosts.map((column) => this.places.get(column) ?? -1))
      const obstacle =
        addsConstraints || place >= 0
          ? yield* this.brokenBy(table, role, part, probe, addsConstraints ? statement : clause)
          : `${this.engine.name} cannot add it to a table that exists. Rebuild the table with: ${clause}`
      if (obstacle) return this.leave(table, role, part, obstacle)
      if (addsConstraints) this.run(statement)
      else this.statements[place] += ` ${columnClause}`
      this.prospect.add(table, role, part)
    })
  }

  private referenceObstacle(table: Description, reference: Reference): Step<string | undefined> {
    return Effect.gen({ self: this }, function* () {
      const { alterations, engine, prospect } = this
      const obstacle = prospect.unfitTarget(reference) ?? (yield* prospect.nameClash(table, "reference", reference))
      const types = alterations.referenceTypes
      if (obstacle || types === undefined) return obstacle
      const typeOf = (table: Description, column: Column): Step<string> =>
        prospect.live(table)?.columns.some(({ name }) => name === column.name)
          ? types.of(table, column)
          : Effect.succeed(
              Result.getOrElse(
                writing(() => engine.catalog.columnType(column, table)),
                () => ""
              )
            )
      for (const [at, column] of reference.columns.entries()) {
        const own = yield* typeOf(table, column)
        const theirs = yield* typeOf(reference.target, targetOf(reference).columns[at]!)
        if (!types.agree(own, theirs))
          return `"${column.name}" is ${own} and points at ${theirs}. Give both one type, which an index can hold, first`
      }
      return undefined
    })
  }

  /** A constraint that rows break would stop the script halfway. */
  private brokenBy(
    table: Description,
    role: Role,
    part: Part,
    probe: string | undefined,
    cure: string
  ): Effect.Effect<string | undefined> {
    if (probe === undefined) return Effect.undefined
    return Effect.match(this.query(probe, []), {
      onSuccess: (rows) =>
        rows.length > 0
          ? `it needs a backfill, since rows would break it. Correct them, and then add it: ${cure}`
          : undefined,
      onFailure: () => {
        this.note(table, role, part, "could not be tried on the rows. If one breaks it, its statement fails")
        return undefined
      }
    })
  }

  private altering(table: Description): string {
    return `ALTER TABLE ${namesOf(this.engine.syntax, table).table} ADD`
  }

  /** Several tables may need the same preparation. */
  private run(...statements: ReadonlyArray<string>): void {
    for (const statement of statements) if (!this.statements.includes(statement)) this.statements.push(statement)
  }

  private note(table: Description, role: Role | "column", { name }: Part, text: string): void {
    this.notes.add(`${titles[role]} "${name}" of "${table.name}" ${text}.`)
  }

  private leave(table: Description, role: Role | "column", part: Part, obstacle: string): void {
    this.note(table, role, part, `is not added: ${obstacle}`)
  }
}
