/** The parts of a declaration that an engine must say it honours, so that none is silently ignored. */
import { type StorageError, storageError } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"
import { targetOf } from "../table/references.ts"

/** Engines outside this package may have a case for each of these, so the list does not grow. */
const publishedFeatures = [
  "text search",
  "offset",
  "subqueries",
  "aggregates",
  "defaults",
  "formats",
  "partial unique constraints",
  "ignoreCase",
  "checks",
  "references to a unique constraint",
  "references between int and bigint",
  "on delete restrict",
  "on delete cascade",
  "on delete set null",
  "on delete set default"
] as const

/** Something that a declaration or a query may ask for, and that not every engine has. */
export type Feature = (typeof publishedFeatures)[number]

export const allFeatures = [...publishedFeatures, "nullsNotDistinct", "onUpdate"] as const

/** A `Feature`, or one that only our engines and their copies have. */
export type AnyFeature = (typeof allFeatures)[number]

export const isPublished = (feature: AnyFeature): feature is Feature =>
  publishedFeatures.some((published) => published === feature)

interface Engine {
  readonly name: string
  readonly features?: ReadonlyArray<AnyFeature> | undefined
}

function* needs({ checks = [], columns, references, unique }: Description): Generator<readonly [AnyFeature, string]> {
  for (const { field, format } of columns) if (format !== undefined) yield ["formats", field]
  for (const column of columns) if (column.default ?? column.generate) yield ["defaults", column.field]
  for (const { field, onUpdate } of columns) if (onUpdate) yield ["onUpdate", field]
  for (const { ignoreCase, name, nullsNotDistinct, where } of unique) {
    if (nullsNotDistinct) yield ["nullsNotDistinct", name]
    if (where !== undefined) yield ["partial unique constraints", name]
    if (ignoreCase) yield ["ignoreCase", name]
  }
  for (const { name } of checks) yield ["checks", name]
  for (const reference of references) {
    const { columns, name, onDelete = "no action", targetIndex } = reference
    if (targetIndex !== undefined) yield ["references to a unique constraint", name]
    if (targetOf(reference).columns.some(({ kind }, at) => kind !== columns[at]!.kind))
      yield ["references between int and bigint", name]
    if (onDelete !== "no action") yield [`on delete ${onDelete}`, name]
  }
}

export const lacks = (engine: Engine, table: Description, feature: AnyFeature, name: string): StorageError =>
  storageError(
    "Unsupported",
    `"${name}" of "${table.name}" needs the feature "${feature}", which ${engine.name} does not have. Take it out of the declaration, or use an engine that lists it in \`features\`.`
  )

/** The error for the first thing that a table asks for and an engine lacks. With `only`, the rest is passed over. */
export const missingFeature = (engine: Engine, table: Description, only?: AnyFeature): StorageError | undefined => {
  const need = needs(table).find(([feature]) => feature === (only ?? feature) && !engine.features?.includes(feature))
  return need && lacks(engine, table, ...need)
}

/** Throws unless the engine has a feature that a query needs. */
export const requireFeature = (engine: Engine, table: Description, feature: Feature): void => {
  if (engine.features?.includes(feature)) return
  throw storageError(
    "Unsupported",
    `A query on "${table.name}" needs the feature "${feature}", which ${engine.name} does not have. Use a custom query, or an engine that lists it in \`features\`.`
  )
}

export const cannotCreate = (table: Description, problem: string): StorageError =>
  storageError("Unsupported", `Table "${table.name}" cannot be created: ${problem}.`)

export const nameTaken = (table: Description, index: string, owner: string): StorageError =>
  storageError(
    "Rejected",
    `Table "${table.name}" cannot be created: the name of its index "${index}" is taken by "${owner}". The indexes of a schema share their names, so choose another.`
  )
