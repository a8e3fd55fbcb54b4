/** One field of a model: its column, and the codec between its values and stored ones. */
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as SchemaJITCompiler from "effect/schema/SchemaJITCompiler"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { invalidValue } from "../errors/StorageError.ts"
import { arrayCell, cellFor, Unfit } from "./cell.ts"
import { canGenerate, type Column, formats, type Kind, type Value } from "./Column.ts"
import { infer, inferElement, plainTest } from "./infer.ts"

/** Fits a field to a column that differs from what its Schema suggests. Without `A`, the type of `default`, it suits any field. */
export interface ColumnOptions<A = never> {
  readonly name?: string
  readonly kind?: Kind
  /** For text: the most characters, as in `varchar(length)`. */
  readonly length?: number
  /** For decimal: all digits, as in `numeric(precision, scale)`; 38 if only `scale` is given. */
  readonly precision?: number
  /** For decimal: the digits after the point. A value with more is refused, not rounded. */
  readonly scale?: number
  /** A native array on PostgreSQL, and JSON elsewhere. `kind` is then that of its elements. */
  readonly array?: boolean
  /** What the database stores when an insert leaves the field out. It is for `Table.ddl` and the memory database. */
  readonly default?: A
  /**
   * In place of `default`, for a value that is no constant. "database" is for one that only the database can compute:
   * `Table.ddl` refuses the table, and the memory database an insert that leaves the field out.
   */
  readonly generate?: Column["generate"]
  /** MySQL's `ON UPDATE CURRENT_TIMESTAMP`. Leave the field out of the update variant, or `update` writes the old time back. */
  readonly onUpdate?: Column["onUpdate"]
  /** How an existing SQLite column holds its values. On PostgreSQL, "text" compares a column by its text, and "citext" is that type. On MySQL, "ci" is a collation that ignores case. */
  readonly format?: Column["format"] | "ci"
}

export interface Field {
  readonly column: Column
  readonly schema: Schema.Top
  /** Throws `InvalidValue`. A bound or an increment need not pass the Schema's checks, hence `unchecked`. */
  readonly encode: (value: unknown, unchecked?: boolean) => Value
  /** The field's encoded form, or `missing` if its key is to be left out. Throws for a value that has none. */
  readonly read: (value: Value) => unknown
  /** For a json column: from JSON to the field's encoded form, which may hold a Date or a bigint. */
  readonly json: Schema.Top | undefined
}

export const missing: unique symbol = Symbol("missing")

/** Part of what users store, so it cannot follow another library's changes. `homeURL` is `home_url`. */
export const snakeCase = (field: string): string =>
  field.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "_").toLowerCase()

const withoutChecks = { disableChecks: true }

export const makeField = (
  table: string,
  place: Pick<Column, "index" | "field" | "generated" | "optional">,
  schema: Schema.Top,
  options: ColumnOptions<unknown> = {}
): Field => {
  const { field } = place
  const inferred = infer(schema.ast)
  const kind = options.array ? "json" : (options.kind ?? inferred.kind)
  const element = options.array ? inferElement(schema.ast) : undefined
  if (options.array && element === undefined)
    throw new Error(`Field "${field}" of "${table}" is declared with \`array\`, but its Schema is no array.`)
  const form = kind !== "json" ? inferred.form : inferred.jsonText ? "jsonText" : "json"
  const plain = cellFor(kind, form)
  const cell =
    plain && element && form === "json" ? arrayCell(plain, options.kind ?? element.kind, element.form) : plain
  if (cell === undefined) {
    throw new Error(
      `Field "${field}" of "${table}" encodes to ${form}, which a column of kind "${kind}" cannot hold. Choose another kind, or transform the Schema.`
    )
  }
  const { absence } = inferred
  const column: { -readonly [K in keyof Column]: Column[K] } = {
    ...place,
    name: options.name ?? snakeCase(field),
    kind,
    nullable: absence !== undefined,
    length: options.length,
    precision: options.precision ?? (options.scale === undefined ? undefined : 38),
    scale: options.scale ?? (options.precision === undefined ? undefined : 0)
  }
  if (options.format !== undefined) {
    const known = formats[kind] ?? []
    if (!known.includes(options.format)) {
      throw new Error(
        `Field "${field}" of "${table}" has no format "${options.format}". A column of kind "${kind}" takes ${known.map((format) => `"${format}"`).join(", ") || "none"}.`
      )
    }
    if (options.format === "ci") column.caseInsensitive = true
    else column.format = options.format
  }
  const { generate, onUpdate } = options
  if (generate !== undefined && (!canGenerate(generate, kind) || options.default !== undefined)) {
    throw new Error(
      `Field "${field}" of "${table}" cannot generate "${generate}". In place of a \`default\`, an integer takes "sequence", a uuid or a text "uuid", a timestamp "now", and any field "database".`
    )
  }
  if (onUpdate !== undefined && (onUpdate !== "now" || kind !== "timestamp"))
    throw new Error(`Field "${field}" of "${table}" cannot have that onUpdate. A timestamp takes "now".`)
  if (generate !== undefined) column.generate = generate
  if (onUpdate !== undefined) column.onUpdate = onUpdate
  if (element !== undefined) column.element = options.kind ?? element.kind
  const seen = element ?? inferred
  if ((column.element ?? kind) === "timestamp" && (seen.form !== "string" || seen.kind === "timestamp"))
    column.milliseconds = true
  const jsonCodec = form === "json" ? Schema.toCodecJson(schema as Schema.Codec<unknown>) : undefined
  const codec = jsonCodec ?? (schema as Schema.Codec<unknown>)
  const wrapped = absence === "none" && jsonCodec === undefined
  // Encoding is decoding with the flipped Schema.
  SchemaJITCompiler.enable(Schema.flip(codec).ast)
  const encodeValue = SchemaParser.encodeUnknownExit(codec)
  // Only inside a struct does a Schema see that its key is missing.
  const encodeKeyed = SchemaParser.encodeUnknownExit(Schema.Struct({ value: codec }))
  const toEncoded = (value: unknown, unchecked: boolean): Exit.Exit<unknown, unknown> =>
    absence === "missing" || (absence === "null" && value === undefined)
      ? Exit.map(
          encodeKeyed(value === undefined ? {} : { value }, unchecked ? withoutChecks : undefined),
          (_) => _.value
        )
      : encodeValue(value, unchecked ? withoutChecks : undefined)

  const bySchema = (value: unknown, unchecked: boolean): unknown => {
    const exit = toEncoded(value, unchecked)
    if (Exit.isFailure(exit)) {
      const issue = Option.getOrElse(Exit.findErrorOption(exit), () => exit.cause)
      const problem =
        value === undefined
          ? "it is missing; a model's `insert.make` and `update.make` fill in defaults"
          : "the field's Schema does not accept it (see `cause`)"
      throw invalidValue(table, field, problem, describeIssue(issue))
    }
    return wrapped ? Option.getOrNull(exit.value as Option.Option<unknown>) : exit.value
  }

  const isPlain = plainTest(codec.ast)
  const { read } = cell
  const absent = absence === "missing" ? missing : absence === "undefined" && !jsonCodec ? undefined : null

  const made: Field = {
    column,
    schema,
    json: jsonCodec && Schema.toCodecJson(Schema.toEncoded(schema)),
    encode: (value, unchecked = false) => {
      const encoded = isPlain?.(value) ? value : bySchema(value, unchecked)
      if (column.nullable && (encoded === null || encoded === undefined)) return null
      try {
        return cell.write(encoded as never, column)
      } catch (cause) {
        throw invalidValue(table, field, cause instanceof Unfit ? cause.message : `it is no valid ${kind}`, cause)
      }
    },
    read: wrapped
      ? (value) => (value === null ? Option.none() : Option.some(read(value as never)))
      : (value) => (value === null ? absent : read(value as never))
  }
  if (options.default !== undefined)
    column.default = { value: options.default === null && column.nullable ? null : made.encode(options.default) }
  return made
}

/** Wraps a Schema issue in an error that prints it. */
export const describeIssue = (issue: unknown): unknown =>
  SchemaIssue.isIssue(issue) ? new Schema.SchemaError(issue) : issue
