/** Remembers what a dialect has learnt about the tables of one client. */
import * as Effect from "effect/Effect"
import { type Condition, subqueriesIn } from "../../backend/Condition.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Description } from "../../table/Column.ts"
import type { Dialect } from "../Dialect.ts"
import { fromControl } from "./errors.ts"
import type { Target } from "./statement.ts"

const learnt = new WeakMap<object, WeakMap<Description, Dialect>>()

/** For when tables may have changed. */
export const forgetTables = (client: object): void => void learnt.delete(client)

/** The dialect for an operation's table, which also knows those for the tables of its subqueries. */
export const dialectFor = (
  target: Target,
  { table, where }: { readonly table: Description; readonly where?: Condition }
): Effect.Effect<Dialect, StorageError> => {
  const others = where === undefined ? [] : subqueriesIn(where).map((subquery) => subquery.table)
  if (others.length === 0) return dialectOf(target, table)
  return Effect.zipWith(
    dialectOf(target, table),
    Effect.forEach(others, (other) => Effect.map(dialectOf(target, other), (dialect) => [other, dialect] as const)),
    (dialect, inner) => ({ ...dialect, inner: new Map(inner) })
  )
}

const dialectOf = ({ client, connection, dialect }: Target, table: Description): Effect.Effect<Dialect, StorageError> =>
  Effect.suspend(() => {
    if (!learnt.has(client)) learnt.set(client, new WeakMap())
    const tables = learnt.get(client)!
    const known = tables.get(table)
    if (known !== undefined) return Effect.succeed(known)
    return Effect.mapBoth(
      dialect.forTable!((text, params = []) => connection.executeValues(text, params), table, dialect),
      {
        onSuccess: (found) => (found && tables.set(table, found), found ?? dialect),
        onFailure: (error) => fromControl(dialect, `inspecting "${table.name}"`, error)
      }
    )
  })
