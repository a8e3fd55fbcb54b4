import * as Predicates from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { type AST, isOptional } from "effect/SchemaAST"
import { anotherCopy } from "../errors/anotherCopy.ts"
import { storageError } from "../errors/StorageError.ts"
import {
  unqualifiedName,
  type Check,
  type Column,
  type Description,
  type Index,
  isTooLong,
  type OnDelete,
  pathOf,
  type Predicate,
  type Reference,
  type Row
} from "./Column.ts"
import { type ColumnOptions, type Field, makeField } from "./Field.ts"
import { getField } from "./properties.ts"
import { makeReference, register } from "./references.ts"
import { type Encode, rowDecoder, rowEncoder } from "./rowCodec.ts"

/** A `Model.Class`, a `Schema.Class` or a `Schema.Struct` that needs no services and decodes synchronously. */
export interface Model extends Schema.ConstraintCodec<unknown, unknown> {
  readonly fields: Schema.Struct.Fields
}

/** The types that a table gives to its store. */
export interface Types {
  readonly row: unknown
  readonly insert: unknown
  readonly update: unknown
  /** The key's value, or an object of its fields when it is composite. */
  readonly key: unknown
  /** The names of the key and the unique constraints. */
  readonly unique: string
  /** The names of the unique constraints that an update can break. */
  readonly updateUnique: string
  readonly reference: string
  /** The fields that `patch` can change. */
  readonly changeable: PropertyKey
  readonly version: PropertyKey
}

/** How a model is stored. Made by `Table.make`. */
export interface Table<out T extends Types = Types> extends Description {
  /** Exists only as a type. */
  readonly Types: T
}

export type Names<F> = F | readonly [F, ...Array<F>]

/** The options of `Table.make`, without the types that tie them to a model. */
export interface Declaration {
  readonly key: Names<string>
  readonly columnNames?: string
  readonly unique?: Readonly<Record<string, Names<string> | UniqueOptions<string, unknown>>>
  readonly references?: Readonly<Record<string, ReferenceOptions<string>>>
  readonly indexes?: Readonly<Record<string, Names<string>>>
  readonly checks?: Readonly<Record<string, unknown>>
  readonly version?: string
  readonly columns?: Readonly<Record<string, ColumnOptions<unknown>>>
}

/** A unique constraint that says more than its fields. */
export interface UniqueOptions<F extends string, Where> {
  readonly fields: Names<F>
  /** It covers only the rows that match. */
  readonly where?: Where
  /** Texts that differ only in case are duplicates: in all the fields, or in those named. */
  readonly ignoreCase?: boolean | Names<F>
  /** Null is a duplicate of null, as with PostgreSQL's `NULLS NOT DISTINCT`. */
  readonly nullsNotDistinct?: boolean
}

/** A foreign key. */
export interface ReferenceOptions<F extends string> {
  readonly from: Names<F>
  /**
   * A table, `"self"`, or a function that gives a table which is declared later. Its result is checked on first use:
   * if the compiler looked at it, it could not infer the types of two tables that refer to each other.
   */
  readonly to: Table | "self" | CallableFunction
  /** The name of a unique constraint of that table. The default is its key. */
  readonly target?: string
  /** What deleting a row does to those that point at it. The default is "no action", which refuses. */
  readonly onDelete?: OnDelete
}

/** What the store needs beside the description. */
export interface Mapping {
  readonly fields: ReadonlyMap<string, Field>
  /** The fields of the key, in its order. */
  readonly key: ReadonlyArray<Field>
  /** For a row of the model's insert variant. Throws `InvalidValue`. */
  readonly encode: Encode
  /** The fields of the model's update variant that are not in the key, with that variant's Schemas. */
  readonly changeable: ReadonlyMap<string, Field>
  /** Those of them that `update` sets from its row: all but the version. */
  readonly update: ReadonlyArray<Field>
  /** The update variant's fields that make their own value, such as `Model.DateTimeUpdate`. */
  readonly refreshed: Schema.Struct.Fields
  readonly decode: (row: Row) => unknown
  /** Whether a row can fail to decode after an update whose values each passed their own field's Schema. */
  readonly checksRows: boolean
  /** Whether the model has checks of its own, beside those of its fields. */
  readonly checksModel: boolean
}

const columnOptions = "name kind length precision scale array default generate onUpdate format".split(" ")

const mappings = new WeakMap<Description, Mapping>()

export const mappingOf = (table: Description): Mapping => {
  const mapping = mappings.get(table)
  if (mapping !== undefined) return mapping
  throw storageError(
    "Unsupported",
    `The table "${table.name}" was not made by Table.make, or comes from ${anotherCopy}.`
  )
}

const variant = (model: Model, name: "insert" | "update"): Schema.Struct.Fields =>
  (model as Model & Partial<Record<typeof name, Model>>)[name]?.fields ?? model.fields

/** A class keeps the checks of its struct one step along its encoding. */
const hasChecks = (ast: AST): boolean =>
  ast.checks !== undefined || (ast.encoding?.some((link) => hasChecks(link.to)) ?? false)

/** Throws for a declaration that cannot work. Only one that holds filters needs `toPredicate`. */
export const describe = (
  name: string,
  model: Model,
  options: Declaration,
  toPredicate?: (table: Description, filter: unknown) => Predicate
): Table => {
  const refuse = (problem: string): never => {
    throw new Error(`Table.make("${name}"): ${problem}.`)
  }
  const only = (what: string, given: object | undefined, ...known: Array<string>): void => {
    const unknown = Object.keys(given ?? {}).find((key) => !known.includes(key))
    if (unknown !== undefined) refuse(`${what} has no option "${unknown}"; it takes ${known.join(", ")}`)
  }
  if (model?.fields === undefined) refuse("the model must be a struct or a class; to rename a column, use `columns`")
  only("a table", options, "key", "unique", "references", "indexes", "checks", "version", "columns", "columnNames")
  for (const reference of Object.values(options.references ?? {}))
    only("a reference", reference, "from", "to", "target", "onDelete")
  for (const column of Object.values(options.columns ?? {})) only("a column", column, ...columnOptions)
  const { columnNames = "snake case" } = options
  if (columnNames !== "snake case" && columnNames !== "as written")
    refuse('columnNames is "snake case" or "as written"')
  const inserted = variant(model, "insert")
  const updated = variant(model, "update")
  const fields = new Map<string, Field>()
  for (const [field, schema] of Object.entries(model.fields)) {
    const generated = !Object.hasOwn(inserted, field)
    const optional = !generated && isOptional(inserted[field]!.ast) && !isOptional(schema.ast)
    const given = getField(options.columns ?? {}, field)
    const column = columnNames === "as written" ? { ...given, name: given?.name ?? field } : given
    const place = { index: fields.size, field, generated, ...(optional && { optional }) }
    fields.set(field, makeField(name, place, schema as Schema.Top, column))
  }
  const fieldOf = (field: string): Field => fields.get(field) ?? refuse(`the model has no field "${field}"`)
  const columnOf = (field: string): Column => fieldOf(field).column
  const index = (indexName: string, names: Names<string>): Index => {
    const columns = (typeof names === "string" ? [names] : (names ?? [])).map(columnOf)
    if (columns.length === 0) refuse(`"${indexName}" names no field`)
    if (columns.some(({ kind }) => kind === "json")) refuse(`"${indexName}" cannot hold a json field`)
    return { name: indexName, columns }
  }
  const unique: Array<Index> = []
  const references: Array<Reference> = []
  const checks: Array<Check> = []
  const table: Description = {
    name,
    columns: Array.from(fields.values(), (field) => field.column),
    key: index(`${unqualifiedName({ name })}_pkey`, options.key),
    unique,
    indexes: Object.entries(options.indexes ?? {}).map((entry) => index(...entry)),
    references,
    checks,
    version: options.version === undefined ? undefined : columnOf(options.version)
  }
  Object.keys(options.columns ?? {}).forEach(columnOf)

  const fieldsOf = (schemas: Schema.Struct.Fields): ReadonlyArray<Field> =>
    Array.from(fields.values())
      .filter(({ column }) => Object.hasOwn(schemas, column.field))
      .map((selected) => {
        const { field, generated, index, kind } = selected.column
        if (schemas[field] === model.fields[field]) return selected
        const own = makeField(name, { field, generated, index }, schemas[field] as Schema.Top, {
          ...getField(options.columns ?? {}, field),
          kind,
          array: false,
          default: undefined
        })
        return { ...own, column: selected.column }
      })
  const update = fieldsOf(updated).filter(({ column }) => !table.key.columns.includes(column))
  mappings.set(table, {
    fields,
    key: table.key.columns.map(({ field }) => fieldOf(field)),
    encode: rowEncoder(fieldsOf(inserted), fields.size),
    update: update.filter(({ column }) => column !== table.version),
    changeable: new Map(update.map((field) => [field.column.field, field])),
    refreshed: Object.fromEntries(
      update
        .map(({ column }) => [column.field, updated[column.field]!] as const)
        .filter(([field, schema]) => schema !== model.fields[field] && schema.ast.context?.constructorDefault)
    ),
    decode: rowDecoder(name, model as unknown as Schema.Top, Array.from(fields.values())),
    checksModel: hasChecks(model.ast),
    checksRows: hasChecks(model.ast) || update.some(({ column, schema }) => schema !== model.fields[column.field])
  })

  // These come last, because a filter is read with the mapping.
  const condition = (owner: string, filter: unknown): Predicate => {
    try {
      return toPredicate!(table, filter)
    } catch (error) {
      return refuse(`the filter of "${owner}" cannot be used. ${(error as Error).message.replace(/\.$/, "")}`)
    }
  }
  for (const [indexName, given] of Object.entries(options.unique ?? {})) {
    const full = Predicates.isObject(given)
      ? (given as UniqueOptions<string, unknown>)
      : { fields: given as Names<string> }
    only("a unique constraint", full, "fields", "where", "ignoreCase", "nullsNotDistinct")
    const plain = index(indexName, full.fields)
    const some = full.ignoreCase && full.ignoreCase !== true ? index(indexName, full.ignoreCase).columns : undefined
    const stray = some?.find((column) => column.kind !== "text" || !plain.columns.includes(column))
    if (stray) refuse(`"${indexName}" cannot ignore the case of "${stray.field}", which is not one of its text fields`)
    unique.push({
      ...plain,
      ...("where" in full && { where: condition(indexName, full.where) }),
      ...(full.ignoreCase && { ignoreCase: true }),
      ...(full.nullsNotDistinct && { nullsNotDistinct: true }),
      ...(some && { heedsCase: plain.columns.filter((column) => column.kind === "text" && !some.includes(column)) })
    })
  }
  for (const [checkName, given] of Object.entries(options.checks ?? {}))
    checks.push({ name: checkName, where: given === true ? undefined : condition(checkName, given) })
  const isTable = (value: unknown): value is Description => mappings.has(value as Description)
  for (const [referenceName, given] of Object.entries(options.references ?? {}))
    references.push(makeReference(table, index(referenceName, given.from), given, isTable, refuse))
  const problem = findProblem(table)
  if (problem !== undefined) refuse(problem)
  register(table)
  return table as Table
}

const findProblem = ({
  checks = [],
  columns,
  indexes,
  key,
  name,
  references,
  unique,
  version
}: Description): string | undefined => {
  const named = [key, ...unique, ...indexes, ...references, ...checks].map((index) => index.name)
  const columnNames = columns.map((column) => column.name)
  // The key's name may be longer: it is ours, and then stays out of the DDL.
  const unusable = [...pathOf(name), ...named.slice(1), ...columnNames].find(
    (text) => text === "" || text.includes("\0") || isTooLong(text)
  )
  if (unusable !== undefined) return `the name "${unusable}" must have 1 to 63 bytes, none of them NUL`
  const repeated = [named, columnNames].flatMap((list) => list.filter((text, at) => list.indexOf(text) !== at))
  if (repeated.length > 0) return `the name "${repeated[0]}" is used twice`
  if (key.columns.some((column) => column.nullable)) return "a key field cannot be optional or nullable"
  if (
    version &&
    (version.nullable || version.generated || key.columns.includes(version) || !version.kind.endsWith("int"))
  ) {
    return `the version "${version.field}" must be a required integer that is inserted and is no part of the key`
  }
  const caseless = unique.find((index) => index.ignoreCase && index.columns.every(({ kind }) => kind !== "text"))
  return caseless && `"${caseless.name}" has ignoreCase, but no text field`
}
