/** The values that `store.within` fixes, and what follows from them. All of it throws `InvalidValue`. */
import type { Condition } from "../backend/Condition.ts"
import { seenAs } from "../backend/milliseconds.ts"
import type { Change } from "../backend/Operation.ts"
import { and, conjuncts } from "../backend/predicates.ts"
import { compare } from "../backend/values.ts"
import { invalidValue } from "../errors/StorageError.ts"
import { type Column, type Description, foldsCase, type Index, type Row, type Value } from "../table/Column.ts"
import { getField } from "../table/properties.ts"
import { fieldOf, type Fields, isPlain } from "./input.ts"

type Entry = readonly [Column, Value]

const toEntry = (table: Description, name: string, value: unknown): Entry => {
  const { column, encode } = fieldOf(table, name)
  const refuse = (problem: string): never => {
    throw invalidValue(table.name, name, problem)
  }
  if (value === undefined) return refuse("`within` was given undefined; give a value, or null for none")
  if (column === table.version) return refuse("`within` cannot fix the version, which every update changes")
  const encoded = value === null && column.nullable ? null : encode(value)
  if (column.kind === "json" && encoded !== null) return refuse("`within` can compare a json field only with null")
  return [column, encoded]
}

export class Narrowing {
  readonly where: Condition
  /** For the fields that a row or a key leaves out. */
  readonly values: ReadonlyMap<Column, Value>
  private readonly table: Description
  /** Two calls of `within` may name one column. If they disagree, no row is inside. */
  private readonly entries: ReadonlyArray<Entry>

  constructor(table: Description, given: unknown, outer: Narrowing | undefined) {
    // An object without fields is what is left of a tenant that went missing.
    if (!isPlain(given) || Object.keys(given).length === 0)
      throw invalidValue(table.name, undefined, "`within` takes a plain object with at least one field")
    const own = Object.entries(given).map(([name, value]) => toEntry(table, name, value))
    this.table = table
    this.entries = outer ? [...outer.entries, ...own] : own
    this.values = new Map(this.entries)
    this.where = and(this.entries.map(([column, value]) => seenAs(column, value)))
  }

  /** Refuses a new row that would be outside. */
  admitRow(row: Row): void {
    for (const [column, value] of this.entries) {
      if (!column.generated) this.expect(column, value, row[column.index]!)
      else if (column.default || (column.nullable && value === null))
        this.expect(column, value, column.default?.value ?? null)
      else
        throw invalidValue(this.table.name, column.field, "`within` fixes it, but the model's insert variant lacks it")
    }
  }

  /** Refuses a row for `update` that has another value, be it in the key or in a field that no update sets. */
  admitFields(row: Fields): void {
    for (const [column, value] of this.entries) {
      const given = getField(row, column.field)
      if (given !== undefined) this.expect(column, value, toEntry(this.table, column.field, given)[1])
    }
  }

  /** Refuses a change that would take a row outside. */
  admitChanges(changes: ReadonlyArray<Change>): void {
    for (const [column, value] of this.entries) {
      const change = changes.find((change) => change.column === column)
      if (change !== undefined) this.expect(column, value, change.add ? undefined : change.value)
    }
  }

  /** Whether a row that is inside can collide in this index only with another that is inside. */
  isImpliedBy(index: Index): boolean {
    const parts = index.where ? conjuncts(index.where) : []
    return this.entries.every(
      ([column]) =>
        (index.columns.includes(column) && !foldsCase(index, column)) ||
        parts.some(
          (part) => (part._tag === "IsNull" || (part._tag === "Compare" && part.is === "=")) && part.column === column
        )
    )
  }

  private expect({ field, kind }: Column, fixed: Value, given: Value | undefined): void {
    if (given !== undefined && compare(kind, fixed, given) === 0) return
    const problem =
      "`within` fixes it to another value; leave it out, or move the row with a store that does not fix it"
    throw invalidValue(this.table.name, field, problem)
  }
}

/** The rows of `where` that are inside. */
export const inside = (narrowing: Narrowing | undefined, where: Condition): Condition =>
  narrowing === undefined ? where : and([where, narrowing.where])
