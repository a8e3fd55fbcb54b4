/** A copy of a built-in dialect has members that its author cannot see. Each stays only if what it relies on does. */
import * as Effect from "effect/Effect"
import { storageError } from "../errors/StorageError.ts"
import type { Dialect } from "../sql/Dialect.ts"
import { dialects } from "./builtIn.ts"

interface Reliance {
  /** Published members. */
  readonly on: ReadonlyArray<keyof Dialect>
  /** What takes the place of the hidden members, once one of those is replaced. */
  readonly otherwise: (dialect: Dialect) => Partial<Dialect>
}

/** These decide the form in which a value is stored. */
const writing = ["bind", "placeholder"] as const
const values = [...writing, "select", "parse"] as const

/** The server only groups equal values, and the client adds and compares them. */
const inClient: Dialect["aggregates"] = {
  groupable: (expression) => expression,
  sum: () => undefined,
  extreme: (end, expression, { kind }) => (kind === "text" ? `${end}(${expression})` : undefined)
}

const inAnyForm = ({ name, subqueries }: Dialect): Dialect["subqueries"] =>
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

/** Keeps what is learnt about a table, but not the ways to read and write its column types. */
const withOwnValues = ({ forTable, inList, parse, placeholder, select, sortable }: Dialect): Dialect["forTable"] =>
  forTable &&
  ((query, table, inUse) =>
    Effect.map(
      forTable(query, table, inUse),
      (found) =>
        found && {
          ...found,
          inList,
          parse,
          placeholder,
          select,
          sortable: sortable ?? ((expression) => expression),
          keepsSpelling: undefined
        }
    ))

/** The objections to a column's type and contents are those of our own way to store values. */
const withoutObjections =
  ({ inspect }: Dialect): Dialect["inspect"] =>
  (query, table) =>
    Effect.map(
      inspect(query, table),
      (live) => live && { ...live, columns: live.columns.map((column) => ({ ...column, problems: () => [] })) }
    )

const withPlainCommit =
  ({ control }: Dialect): Dialect["control"] =>
  (connection, options) => {
    const made = control(connection, options)
    return made.commitAfter === undefined ? made : { ...made, commitAfter: undefined }
  }

const reliances: ReadonlyArray<Reliance> = [
  { on: [...values, "columnType"], otherwise: () => ({ selectDefault: undefined }) },
  { on: [...values, "quote"], otherwise: () => ({ adapt: undefined }) },
  { on: values, otherwise: () => ({ assigned: undefined, assignsTimes: undefined }) },
  { on: values, otherwise: (dialect) => ({ forTable: withOwnValues(dialect) }) },
  {
    on: writing,
    otherwise: (dialect) => ({ milliseconds: undefined, aggregates: inClient, subqueries: inAnyForm(dialect) })
  },
  {
    on: [...values, "quote", "columnType", "returning", "checksSums", "matched"],
    otherwise: (dialect) => ({ control: withPlainCommit(dialect) })
  },
  { on: writing, otherwise: (dialect) => ({ inspect: withoutObjections(dialect) }) },
  { on: ["control"], otherwise: () => ({ canAccelerate: undefined }) },
  { on: ["returning", "diagnose"], otherwise: () => ({ lockDuplicate: undefined }) },
  { on: ["parsesJson"], otherwise: () => ({ customQuery: undefined }) },
  { on: ["inspect"], otherwise: () => ({ forTable: undefined }) }
]

/** Statements are cached for each dialect, so one must always give the same result. */
const known = new WeakMap<Dialect, Dialect>()

/** A user's dialect, without the hidden members that no longer fit it. */
export const withoutUnfitMembers = (dialect: Dialect): Dialect => {
  // Only a copy can have this hidden member, and every built-in dialect has its own.
  const base = Object.values(dialects).find(({ textSearch }) => textSearch === dialect.textSearch)
  if (base === undefined) return dialect
  const fitted =
    known.get(dialect) ??
    reliances
      .filter(({ on }) => on.some((member) => dialect[member] !== base[member]))
      .reduce((rest, { otherwise }) => ({ ...rest, ...otherwise(rest) }), dialect)
  known.set(dialect, fitted)
  return fitted
}
