/**
 * Makes an `Engine` of a `Dialect`. One that is derived from a built-in dialect gets that engine's own handling too,
 * wherever the user replaced nothing that it relies on.
 */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Feature } from "../backend/features.ts"
import { storageError } from "../errors/StorageError.ts"
import type { Dialect } from "../sql/Dialect.ts"
import {
  type Aggregates,
  type Catalog,
  catalogMembers,
  controlMembers,
  type Engine,
  type Keeps,
  type Syntax,
  syntaxMembers,
  type Tables,
  valueMembers
} from "../sql/Engine.ts"
import { namingReferences } from "../sql/statements/brokenReference.ts"
import { execute, standardTables } from "../sql/statements/execute.ts"
import { statement } from "../sql/statements/statement.ts"
import { dialects } from "./builtIn.ts"
import { mysql } from "./mysql/index.ts"
import { makeTables as mysqlTables } from "./mysql/tables.ts"
import { postgres } from "./postgres/index.ts"
import { adoptControl } from "./publishedControl.ts"
import { sqlite } from "./sqlite/index.ts"
import { makeTables as sqliteTables } from "./sqlite/tables.ts"

interface Base {
  readonly dialect: Dialect
  readonly engine: Engine
  readonly tables: (keeps: Keeps) => Tables
}

const bases: ReadonlyArray<Base> = [
  { dialect: dialects.pg, engine: postgres, tables: () => postgres.tables },
  { dialect: dialects.sqlite, engine: sqlite, tables: sqliteTables },
  { dialect: dialects.mysql, engine: mysql, tables: mysqlTables }
]

/** A copy shares its functions with the original. A dialect that shares under a third of them has only borrowed those. */
const baseOf = (dialect: Dialect): Base | undefined =>
  bases.find((base) => {
    const members = Object.entries(base.dialect).filter(([, member]) => Predicate.isObjectKeyword(member))
    const shared = members.filter(([name, member]) => member === dialect[name as keyof Dialect])
    return shared.length >= members.length / 3
  })

/** A dialect may be an instance of a class, whose methods need their `this`. */
const pick = <Member extends keyof Dialect>(
  dialect: Dialect,
  members: ReadonlyArray<Member>,
  base?: Dialect
): Pick<Dialect, Member> => {
  const entries = members.map((name) => {
    const member: unknown = dialect[name]
    return [name, typeof member === "function" && member !== base?.[name] ? member.bind(dialect) : member]
  })
  return Object.fromEntries(entries)
}

/** The server only groups equal values, and the client adds and compares them. */
const inClient: Aggregates = {
  groupable: (expression) => expression,
  sum: () => undefined,
  extreme: (end, expression, { kind }) => (kind === "text" ? `${end}(${expression})` : undefined)
}

const inAnyForm = (name: string, { subqueries }: Syntax): Syntax["subqueries"] =>
  subqueries && {
    ...subqueries,
    comparable: (outer, inner) => {
      const { field, kind } = outer.column
      if (kind === "text" || kind === "uuid") return subqueries.comparable(outer, inner)
      if (kind !== "timestamp" && kind !== "decimal") return [outer.expression, inner.expression]
      // Two such columns may differ in precision, and there is no telling how to make up for that.
      throw storageError(
        "Unsupported",
        `A subquery cannot compare "${field}", because this dialect of ${name} stores a ${kind} in its own way. Read the values first, and pass them as a list.`
      )
    }
  }

/** The objections to a column's type and contents are those of our own way to store values. */
const withoutObjections =
  ({ inspect }: Catalog): Dialect["inspect"] =>
  (query, table) =>
    Effect.map(
      inspect(query, table),
      (live) => live && { ...live, columns: live.columns.map((column) => ({ ...column, problems: () => [] })) }
    )

const deriveSyntax = (dialect: Dialect, base: Base, keeps: Keeps): Syntax => {
  const { syntax } = base.engine
  const keepsDefaults = syntax.selectDefault === undefined || keeps(...valueMembers, "columnType")
  if (keepsDefaults && keeps(...syntaxMembers)) return syntax
  return {
    ...syntax,
    ...pick(dialect, syntaxMembers, base.dialect),
    ...(!keepsDefaults && { selectDefault: undefined }),
    ...(!keeps(...valueMembers) && { assigned: undefined, assignsTimes: undefined }),
    ...(!keeps("bind", "placeholder") && {
      milliseconds: undefined,
      aggregates: inClient,
      subqueries: inAnyForm(dialect.name, syntax)
    })
  }
}

const derive = (dialect: Dialect, base: Base): Engine => {
  const keeps: Keeps = (...members) => members.every((member) => dialect[member] === base.dialect[member])
  const catalog = { ...base.engine.catalog, ...pick(dialect, catalogMembers, base.dialect) }
  const control = { ...base.engine.control, ...pick(dialect, controlMembers, base.dialect) }
  return {
    ...pick(dialect, ["name", "diagnose"], base.dialect),
    features: keeps("features") ? base.engine.features : dialect.features,
    origin: base.engine,
    syntax: deriveSyntax(dialect, base, keeps),
    tables: base.tables(keeps),
    catalog: keeps("bind", "placeholder") ? catalog : { ...catalog, inspect: withoutObjections(catalog) },
    control: {
      ...control,
      ...(!keeps("control") && { open: adoptControl(dialect, control), canAccelerate: undefined }),
      ...(dialect.replication?.hasReached !== base.dialect.replication?.hasReached && { isPosition: undefined })
    }
  }
}

/** These take more of a syntax than a `Dialect` can say. */
const builtInOnly: ReadonlyArray<Feature> = ["aggregates", "text search", "subqueries"]

/** An engine that we do not know may, like SQLite, not say which reference a write broke. */
const unknownTables: Tables = {
  ...standardTables,
  run: (link, operation) => {
    const { syntax } = link.client.engine
    const run = namingReferences(link.client.engine, (step) => statement(link, syntax, step))
    return execute(link, syntax, run, operation)
  }
}

const fromNothing = (dialect: Dialect): Engine => ({
  ...pick(dialect, ["name", "diagnose"]),
  features: dialect.features?.filter((feature) => !builtInOnly.includes(feature)),
  // An engine that we do not know may read a text as any of ours does.
  syntax: { ...pick(dialect, syntaxMembers), readings: bases.flatMap(({ engine }) => engine.syntax.readings) },
  tables: unknownTables,
  catalog: pick(dialect, catalogMembers),
  control: { ...pick(dialect, controlMembers), open: adoptControl(dialect) }
})

/** Texts are cached for each syntax, so a dialect must always give the same engine. */
const engines = new WeakMap<Dialect, Engine>(bases.map(({ dialect, engine }) => [dialect, engine]))

export const fromDialect = (dialect: Dialect): Engine => {
  const known = engines.get(dialect)
  if (known !== undefined) return known
  const base = baseOf(dialect)
  const engine = base ? derive(dialect, base) : fromNothing(dialect)
  engines.set(dialect, engine)
  return engine
}
