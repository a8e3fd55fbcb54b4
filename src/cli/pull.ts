import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { currentClient } from "../engines/choose.ts"
import { hasReason, type StorageError } from "../errors/StorageError.ts"
import type { Query } from "../sql/Dialect.ts"
import { isDeclarable } from "../sql/schema/compare.ts"
import type { LiveReference, LiveTable } from "../sql/schema/LiveTable.ts"
import { fromControl } from "../sql/statements/errors.ts"
import { declaredName } from "../table/Column.ts"
import { type CommandError, refuse } from "./CommandError.ts"
import { describeLeftOut, moduleSource } from "./module.ts"
import { quoted } from "./source.ts"
import { byText, type LeftOut, plan } from "./TablePlan.ts"

export interface Selection {
  readonly schema?: string | undefined
  /** Without any, all the tables and views of the schema. The tables that they refer to come along. */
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
  const { inspect, listSchemas, listTables, listViews } = engine.catalog
  const own = new Set(yield* reading(listTables(query, schema)))
  const all = new Set([...own, ...(listViews ? yield* reading(listViews(query, schema)) : [])])
  const chosen = tables?.map((name) => (all.has(name) ? name : declaredName(schema, name))) ?? Array.from(all)
  const unknown = chosen.find((name) => !all.has(name))
  const others = own.size === 0 && listSchemas ? yield* reading(listSchemas(query)) : []
  const cure =
    others.length > 0
      ? `Choose one that has some with --schema: ${others.toSorted(byText).map(quoted).join(", ")}.`
      : "Check the URL, or choose one with --schema."
  const noTables = own.size === 0 ? [`There are no tables in ${place}. ${cure}`] : []
  if (all.size === 0 && (unknown === undefined || others.length > 0)) return yield* refuse(noTables[0]!)
  if (unknown !== undefined) return yield* refuse(`There is no table ${quoted(unknown)} in ${place}.`)

  // A reference names its target's schema unless that is the default one, which `schema` may be as well.
  const defaults = schema === undefined ? [] : yield* reading(listTables(query, undefined))
  let isDefault = defaults.length === own.size && defaults.every((name) => own.has(prefix + name))
  const found = new Map<string, LiveTable>()
  const nameOf = ({ target, targetSchema }: LiveReference): string =>
    declaredName(targetSchema ?? (isDefault ? schema : undefined), target)

  const unread: Array<LeftOut> = []
  const asked = new Set(chosen)
  for (let next = Array.from(asked).sort(byText); next.length > 0;) {
    const results = yield* Effect.forEach(next, (name) => Effect.result(reading(inspect(query, name))), {
      concurrency: 4
    })
    const targets: Array<LiveReference> = []
    for (const [at, result] of results.entries()) {
      const name = next[at]!
      // A view may name what is gone, and a reference may lead to a schema that this role cannot read.
      if (Result.isFailure(result) && (own.has(name) || !hasReason(result.failure, "Rejected")))
        return yield* result.failure
      const live = Result.getOrUndefined(result)
      if (live !== undefined) found.set(name, live)
      else if (all.has(name)) unread.push({ name, reason: "it has no columns that this role can read" })
      targets.push(...(live?.references.filter(isDeclarable) ?? []))
    }
    isDefault &&= !targets.some(({ targetSchema }) => targetSchema === schema)
    next = Array.from(new Set(targets.map(nameOf)).difference(asked)).sort(byText)
    for (const name of next) asked.add(name)
  }

  const incoming = Map.groupBy(
    Array.from(found.values()).flatMap((live) => live.references),
    nameOf
  )
  const views = new Map(Array.from(found).filter(([, live]) => live.isView))
  const planned = yield* Effect.forEach(
    Array.from(found).filter(([, live]) => !live.isView),
    ([name, live]) =>
      reading(live.unsayable ?? Effect.succeed([])).pipe(
        // A role may be denied the list of triggers, and a relative of the engine may have none.
        Effect.catchIf(
          (error) => hasReason(error, "Rejected"),
          () => Effect.succeed(["any triggers and unusual constraints, since the server refused to list them"])
        ),
        Effect.map((unsayable) => plan(name, live, incoming.get(name) ?? [], unsayable))
      ),
    { concurrency: 4 }
  )
  const leftOut = [...planned.filter((table) => "reason" in table), ...unread]
  const plans = planned.filter((table) => "fields" in table)
  return {
    source: moduleSource(plans, leftOut, views, nameOf),
    warnings: [...noTables, ...leftOut.map(describeLeftOut)]
  }
})
