/** From the columns of a live table to the fields of a model. */
import { parseArray } from "../engines/postgres/arrays.ts"
import { constantOf } from "../sql/schema/condition.ts"
import type { LiveColumn } from "../sql/schema/LiveTable.ts"
import { canGenerate, type Column, type Generation, type Kind } from "../table/Column.ts"
import { type ColumnOptions, snakeCase } from "../table/Field.ts"
import { type PulledColumn, valueSource } from "./filters.ts"
import { type Entry, list, object, quoted, type Source } from "./source.ts"

export interface PulledField {
  readonly column: PulledColumn
  readonly live: LiveColumn
  /** The Schema of a value that is not NULL. */
  readonly schema: string
  /** The options that fit it to its type, and that the Schema does not imply. */
  readonly options: ReadonlyArray<Entry>
}

/** For each kind a Schema, and the kind that `Table.make` would take that for. */
const schemas: Readonly<Record<Kind, readonly [schema: string, implied: Kind]>> = {
  text: ["Schema.String", "text"],
  int: ["Schema.Int", "int"],
  bigint: ["Schema.BigInt", "bigint"],
  float: ["Schema.Number", "float"],
  decimal: ["Schema.BigDecimal", "decimal"],
  boolean: ["Schema.Boolean", "boolean"],
  timestamp: ["Schema.Date", "timestamp"],
  date: ["Schema.String", "text"],
  // Effect's check for a UUID refuses some that the column can hold.
  uuid: ["Schema.String", "text"],
  bytes: ["Schema.Uint8Array", "bytes"],
  json: ["Schema.Json", "json"]
}

export const pullField = (live: LiveColumn, field: string, index: number): PulledField => {
  const { kind, ...rest }: ColumnOptions & { readonly kind: Kind } = live.options ?? { kind: live.kinds[0] ?? "text" }
  const [plain, implied] = schemas[live.isNumber ? "int" : kind]
  const one =
    kind === "text" && live.labels?.length ? `Schema.Literals([${live.labels.map(quoted).join(", ")}])` : plain
  const given = { kind: kind === implied && !rest.array ? undefined : kind, ...rest }
  return {
    live,
    // No column can declare that its elements are not NULL.
    schema: rest.array ? `Schema.Array(${kind === "json" ? one : `Schema.NullOr(${one})`})` : one,
    options: Object.entries(given).flatMap(([key, value]): ReadonlyArray<Entry> =>
      value === undefined || value === false ? [] : [[key, typeof value === "string" ? quoted(value) : String(value)]]
    ),
    column: {
      index,
      field,
      name: live.name,
      kind: rest.array ? "json" : kind,
      nullable: live.nullable,
      generated: live.generated === "always",
      length: rest.length,
      precision: rest.precision,
      scale: rest.scale,
      ...(rest.format === "ci" ? { caseInsensitive: true } : { format: rest.format }),
      isNumber: live.isNumber
    }
  }
}

/** The field as it stands in the model. */
export const schemaOf = ({ column, live, schema }: PulledField): string => {
  const read = column.nullable ? `Schema.NullOr(${schema})` : schema
  if (live.onUpdate) return `setOnUpdate(${read}, ${live.hasDefault ? `Schema.optionalKey(${read})` : read})`
  return column.generated ? `Model.GeneratedByDb(${read})` : live.hasDefault ? `withDefault(${read})` : read
}

export const nameOption = ({ field, name }: Column, asWritten: boolean): ReadonlyArray<Entry> =>
  (asWritten ? field : snakeCase(field)) === name ? [] : [["name", quoted(name)]]

const jsonSource = (value: unknown): Source => {
  if (Array.isArray(value)) return list(value.map(jsonSource))
  if (typeof value === "object" && value !== null)
    return object(Object.entries(value).map(([key, item]) => [key, jsonSource(item)]))
  return typeof value === "string" ? quoted(value) : String(value)
}

/** Nothing for a text that a declaration would refuse, or would store as something else. */
const jsonDefault = (text: string): ReadonlyArray<Entry> => {
  let isExact = !text.includes("\\u")
  try {
    const value: unknown = JSON.parse(text, (_, item: unknown) => {
      if (typeof item === "number" && Math.abs(item) > Number.MAX_SAFE_INTEGER) isExact = false
      return item
    })
    return isExact && value !== null ? [["default", jsonSource(value)]] : []
  } catch {
    // SQLite lets a JSON column have any default.
    return []
  }
}

/** Only for a flat list of the kinds whose elements are written as in JSON. */
const arrayDefault = (text: string, element: Kind): ReadonlyArray<Entry> => {
  if (text === "{}" || text === "[]") return [["default", "[]"]]
  const isPlain = ["text", "uuid", "int", "boolean"].includes(element) && /^\{[^{]/.test(text)
  return isPlain ? jsonDefault(parseArray(element === "boolean" ? text.replace(/rue|alse/g, "") : text, element)) : []
}

const defaultOption = ({ column, live }: PulledField): ReadonlyArray<Entry> => {
  if (live.constant === undefined || column.generated) return []
  if (live.options?.array) return arrayDefault(live.constant, live.options.kind)
  if (column.kind === "json") return jsonDefault(live.constant)
  if (live.labels?.includes(live.constant) === false) return []
  const value = constantOf(live.constant, column)
  return value === undefined ? [] : [["default", valueSource(value, column)]]
}

/** How the database fills a field that has no `default` to say it. */
export const generationOf = (field: PulledField): Generation | undefined => {
  const { generate, hasDefault } = field.live
  if (!hasDefault || defaultOption(field).length > 0) return undefined
  return generate && canGenerate(generate, field.column.kind) ? generate : "database"
}

/** What the database does with a field that a write leaves out, where that does not go without saying. */
export const fillOptions = (field: PulledField, isKey: boolean): ReadonlyArray<Entry> => {
  const { generated, kind, nullable } = field.column
  const generate = generationOf(field)
  const isImplied =
    !nullable &&
    (generate === "now" ||
      (generate === "uuid" && kind === "uuid") ||
      (generate === "sequence" && (generated || isKey)))
  return [
    ...(generate === undefined || isImplied ? defaultOption(field) : [["generate", quoted(generate)] as const]),
    ...(field.live.onUpdate && kind === "timestamp" ? [["onUpdate", quoted(field.live.onUpdate)] as const] : [])
  ]
}
