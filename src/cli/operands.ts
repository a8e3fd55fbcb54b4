/** What the command's operands name: a module that exports tables, and a database. */
import { existsSync, statSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Table } from "../table/Table.ts"
import type { Database } from "../transaction/Database.ts"
import { layer } from "../url/DatabaseUrl.ts"
import type { DatabaseUrlError } from "../url/DatabaseUrlError.ts"
import { parse } from "../url/parse.ts"
import { type CommandError, refuse } from "./CommandError.ts"
import { importModule } from "./importModule.ts"

/** By its shape, because the module may have its own copy of this package. */
const isTable = (value: unknown): value is Table =>
  Predicate.hasProperty(value, "key") &&
  Predicate.hasProperty(value.key, "columns") &&
  Predicate.hasProperty(value, "name") &&
  Predicate.isString(value.name) &&
  ["columns", "unique", "references"].every((key) => Array.isArray(Reflect.get(value, key)))

const tablesIn = (value: unknown): ReadonlyArray<Table> =>
  isTable(value) ? [value] : Predicate.isObjectKeyword(value) ? Object.values(value).filter(isTable) : []

/** The tables that a module exports: by themselves, or in a list or an object. */
export const load = Effect.fnUntraced(function* (path: string): Effect.fn.Return<ReadonlyArray<Table>, CommandError> {
  // What was given is not repeated: it may be a URL in the wrong place.
  const isFile = yield* Effect.orElseSucceed(
    Effect.try(() => statSync(path).isFile()),
    () => false
  )
  if (!isFile) return yield* refuse("MODULE is no file. Give the path of a module that exports tables, then the URL.")
  const exported = yield* Effect.tryPromise({
    try: () => importModule(path),
    catch: (cause) => refuse(`${path} could not be loaded: ${cause instanceof Error ? cause.message : String(cause)}`)
  })
  const tables = new Set(Object.values(exported).flatMap(tablesIn))
  return tables.size > 0 ? Array.from(tables) : yield* refuse(`${path} exports nothing that Table.make made.`)
})

/** Opens a database that exists. Left to themselves, the embedded engines would create one that does not. */
export const open = (url: string): Layer.Layer<Database | SqlClient, CommandError | DatabaseUrlError> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const target = yield* Effect.fromResult(parse(url))
      if ("url" in target || target.path === undefined) return layer(url)
      const isSqlite = target.engine === "sqlite"
      if (!existsSync(isSqlite ? target.path : join(target.path, "PG_VERSION")))
        return yield* refuse(`There is no database at ${target.path}.`)
      return layer(isSqlite ? `sqlite:${encodeURIComponent(target.path)}?mode=ro` : url)
    })
  )
