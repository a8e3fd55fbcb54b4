import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { currentClient } from "../engines/choose.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Query } from "../sql/Dialect.ts"
import type { LiveReference } from "../sql/schema/LiveTable.ts"
import { fromControl } from "../sql/statements/errors.ts"
import { declaredName } from "../table/Column.ts"
import { type CommandError, refuse } from "./CommandError.ts"
import { describeLeftOut, moduleSource } from "./module.ts"
import { quoted } from "./source.ts"
import { byText, type LeftOut, type Plan, plan } from "./TablePlan.ts"

export interface Selection {
  readonly schema?: string | undefined
  /** Without any, all the tables of the schema. */
  readonly tables?: ReadonlyArray<string> | undefined
}

export interface Pulled {
  readonly source: string
  /** A line for each table that is left out. */
  readonly warnings: ReadonlyArray<string>
}

/** Reads the catalogue, and writes a module that declares its tables. */
export const pull = Effect.fnUntraced(function* ({
  schema,
  tables
}: Selection): Effect.fn.Return<Pulled, CommandError | StorageError, SqlClient> {
  if (schema?.endsWith("\\")) return yield* refuse("A schema whose name ends in a backslash cannot be declared.")
  const { engine, sql } = yield* currentClient
  if (engine.catalog.listTables === undefined)
    return yield* refuse(`The dialect ${engine.name} cannot list its tables.`)
  const query: Query = (text, params) => sql.unsafe(text, params).values
  const reading = Effect.mapError((error: SqlError) => fromControl(engine, "reading the catalogue", error))

  const prefix = declaredName(schema, "")
  const place = schema === undefined ? "the default schema" : `the schema ${quoted(schema)}`
  const all = new Set(yield* reading(engine.catalog.listTables(query, schema)))
  const chosen = tables?.map((name) => (all.has(name) ? name : declaredName(schema, name))) ?? Array.from(all)
  const unknown = chosen.find((name) => !all.has(name))
  if (unknown !== undefined) return yield* refuse(`There is no table ${quoted(unknown)} in ${place}.`)
  if (all.size === 0)
    return yield* refuse(`There are no tables in ${place}. Check the URL, or choose one with --schema.`)

  const planned = yield* Effect.forEach(
    Array.from(new Set(chosen)).sort(byText),
    (name): Effect.Effect<Plan | LeftOut, StorageError> =>
      Effect.map(reading(engine.catalog.inspect(query, name)), (live) =>
        live ? plan(name, live) : { name, reason: "it has no columns that this role can see" }
      ),
    { concurrency: 4 }
  )
  const leftOut = planned.filter((table) => "reason" in table)
  const plans = planned.filter((table) => "fields" in table)

  // A reference names its target's schema unless that is the default one, which `schema` may be as well.
  const namesItself = plans.some(({ references }) => references.some(({ live }) => live.targetSchema === schema))
  const defaults =
    schema === undefined || namesItself ? [] : yield* reading(engine.catalog.listTables(query, undefined))
  const isDefault = defaults.length === all.size && defaults.every((name) => all.has(prefix + name))
  const nameOf = ({ target, targetSchema }: LiveReference): string =>
    declaredName(targetSchema ?? (isDefault ? schema : undefined), target)
  return { source: moduleSource(plans, leftOut, nameOf), warnings: leftOut.map(describeLeftOut) }
})
