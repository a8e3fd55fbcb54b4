/** What `store.subquery` gives. It is checked with the filter that it ends up in. */
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import type { Backend } from "../backend/Backend.ts"
import { thrown } from "../errors/attempt.ts"
import type { Column, Description, Kind } from "../table/Column.ts"
import type { Narrowing } from "./Narrowing.ts"

/** A narrowing that each call has to work out. What that requires is in the types of `Store.ts`. */
export type Pending = Effect.Effect<Narrowing, unknown>

/** What the call that is reading its arguments has worked out so far. That reading is synchronous. */
let resolved: ReadonlyMap<Pending, Narrowing> | undefined

class Unresolved {
  readonly pending: Pending

  constructor(pending: Pending) {
    this.pending = pending
  }
}

/**
 * `attempt`, for code that reads filters. If it meets a subquery whose narrowing is pending, that is worked out and the
 * code runs again, so no other filter has to be searched for one.
 */
export const attemptWithSubqueries = <A>(
  read: () => Effect.Effect<A, unknown>,
  known?: typeof resolved
): Effect.Effect<A, unknown> => {
  resolved = known
  try {
    return read()
  } catch (error) {
    if (!(error instanceof Unresolved)) return thrown(error)
    const { pending } = error
    return Effect.flatMap(pending, (narrowing) => attemptWithSubqueries(read, new Map(known).set(pending, narrowing)))
  } finally {
    resolved = undefined
  }
}

/** A class, so that nothing parsed from a request can pass for one. */
export class SubqueryRequest {
  /** Private, so that logging a filter does not print the database. */
  readonly #database: Backend["state"]
  readonly #narrowing: Narrowing | Pending | undefined
  readonly table: Description
  readonly field: unknown
  readonly where: unknown

  constructor(backend: Backend, table: Description, field: unknown, where: unknown, narrowing?: Narrowing | Pending) {
    this.#database = backend.state
    this.#narrowing = narrowing
    this.table = table
    this.field = field
    this.where = where
    // A filter may be the key of a cache. To hash it by structure, Effect would read `length`.
    Equal.byReferenceUnsafe(this)
  }

  /** That of the store which made it. To be called only under `attemptWithSubqueries`. */
  narrowing(): Narrowing | undefined {
    if (!Effect.isEffect(this.#narrowing)) return this.#narrowing
    const known = resolved?.get(this.#narrowing)
    if (known === undefined) throw new Unresolved(this.#narrowing)
    return known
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
