/** What `store.subquery` gives. It is checked with the filter that it ends up in. */
import * as Equal from "effect/Equal"
import type { Backend } from "../backend/Backend.ts"
import type { Column, Description, Kind } from "../table/Column.ts"

/** A class, so that nothing parsed from a request can pass for one. */
export class SubqueryRequest {
  /** Private, so that logging a filter does not print the database. */
  readonly #database: Backend["state"]
  readonly table: Description
  readonly field: unknown
  readonly where: unknown

  constructor(backend: Backend, table: Description, field: unknown, where: unknown) {
    this.#database = backend.state
    this.table = table
    this.field = field
    this.where = where
    // A filter may be the key of a cache. To hash it by structure, Effect would read `length`.
    Equal.byReferenceUnsafe(this)
  }

  isFrom(backend: Backend | undefined): boolean {
    return this.#database === backend?.state
  }

  /** Code that takes a filter apart must not mistake this for an empty list, and drop its condition. */
  get length(): never {
    throw new TypeError(
      `The subquery on "${this.table.name}" was read as an array, but only the database has its values. ` +
        "Pass it to `in` or `notIn` as it is, or read the values with findMany."
    )
  }
}

/** The different kinds that every engine compares exactly. */
const alike: ReadonlyArray<ReadonlyArray<Kind>> = [
  ["int", "bigint"],
  ["int", "float"],
  ["text", "uuid"]
]

export const areComparable = ({ kind: a }: Column, { kind: b }: Column): boolean =>
  a === b ? a !== "json" : alike.some((kinds) => kinds.includes(a) && kinds.includes(b))
