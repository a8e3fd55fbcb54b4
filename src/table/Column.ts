/** How a field is stored. It follows from the field's Schema unless `columns` overrides it. */
export type Kind =
  | "text"
  | "int"
  | "bigint"
  | "float"
  | "decimal"
  | "boolean"
  | "timestamp"
  | "date"
  | "uuid"
  | "bytes"
  | "json"

/**
 * A stored value, the same on every backend: a `number` for int and float, a `bigint` for bigint and for timestamp
 * (microseconds since 1970, UTC), and a `string` for text, uuid, decimal (`-12.50`), date (`2026-01-31`) and json.
 */
export type Value = string | number | bigint | boolean | Uint8Array | null

/** One value for each of a table's columns, in their order. */
export type Row = ReadonlyArray<Value>

/**
 * A way in which other programs store a kind in SQLite, which has no type for it; or "text", for a PostgreSQL type that
 * is read as its text. Other backends ignore it. They may have a case for each, so the list does not grow.
 */
export type Format =
  | "sqlite"
  | "sqlite milliseconds"
  | "iso"
  | "seconds"
  | "milliseconds"
  | "julian"
  | "t/f"
  | "true/false"
  | "number"
  | "text"
  | "citext"

const timeFormats: ReadonlyArray<Format> = ["sqlite", "sqlite milliseconds", "iso", "seconds", "milliseconds", "julian"]

export const formats: Partial<Record<Kind, ReadonlyArray<Format | "ci">>> = {
  timestamp: timeFormats,
  date: timeFormats,
  boolean: ["t/f", "true/false"],
  decimal: ["number"],
  text: ["text", "citext", "ci"]
}

/** How the database makes a value that is no constant. With "database", nothing else can tell what it would be. */
export type Generation = "sequence" | "uuid" | "now" | "database"

/** Whether a column of some kind can hold what is made so. */
export const canGenerate = (generate: Generation, kind: Kind): boolean =>
  generate === "database" ||
  (generate === "sequence" && (kind === "int" || kind === "bigint")) ||
  (generate === "uuid" && (kind === "uuid" || kind === "text")) ||
  (generate === "now" && kind === "timestamp")

/** One column of a table. */
export interface Column {
  readonly index: number
  readonly field: string
  readonly name: string
  readonly kind: Kind
  readonly nullable: boolean
  /** The database supplies the value: the model's insert variant leaves the field out. */
  readonly generated: boolean
  readonly length: number | undefined
  readonly precision: number | undefined
  readonly scale: number | undefined
  /**
   * The kind of the elements of a native array. `kind` is then "json", and a value is the JSON text of the list, which
   * is also how an engine without arrays stores it.
   */
  readonly element?: Kind | undefined
  /** The database's own value for it, as declared. */
  readonly default?: { readonly value: Value } | undefined
  /** In place of `default`, as declared. */
  readonly generate?: Generation | undefined
  /** The database sets it to the present time when an update changes the row and does not set it. */
  readonly onUpdate?: "now" | undefined
  /** An insert may leave it out, and it then takes the database's default. */
  readonly optional?: boolean | undefined
  /** How an existing SQLite column holds its values, if not as we would write them. */
  readonly format?: Format | undefined
  /** On MySQL, its collation ignores case. It is declared as the format "ci". */
  readonly caseInsensitive?: boolean | undefined
  /** A timestamp that the model reads to the millisecond, as a `Date` does. */
  readonly milliseconds?: boolean | undefined
}

/** A condition on a row. It is true or false, never unknown: a comparison with a NULL column is false. */
export type Predicate =
  | {
      readonly _tag: "And" | "Or"
      readonly parts: ReadonlyArray<Predicate>
      /** The same as `parts`, for a backend with a shorter way to say it: the time falls in one of these milliseconds. */
      readonly milliseconds?: { readonly column: Column; readonly values: ReadonlyArray<Value> } | undefined
    }
  | { readonly _tag: "Not"; readonly part: Predicate }
  | { readonly _tag: "IsNull"; readonly column: Column }
  | { readonly _tag: "In"; readonly column: Column; readonly values: ReadonlyArray<Value> }
  | {
      readonly _tag: "Compare"
      readonly column: Column
      readonly is: "=" | "<" | "<=" | ">" | ">="
      readonly value: Value
      /** Only where a SQL backend looks for the row that holds a value of a case-blind index. */
      readonly lowered?: boolean | undefined
    }

/** A named list of columns: a key, a unique constraint or an index. */
export interface Index {
  readonly name: string
  readonly columns: ReadonlyArray<Column>
  /** For a unique constraint: it covers only the rows that match. */
  readonly where?: Predicate | undefined
  /** For a unique constraint: texts that differ only in case are duplicates. */
  readonly ignoreCase?: boolean | undefined
  /** With `ignoreCase`: the text columns that it compares exactly all the same. */
  readonly heedsCase?: ReadonlyArray<Column> | undefined
  /** For a unique constraint: NULL is a duplicate of NULL. */
  readonly nullsNotDistinct?: boolean | undefined
}

/** Whether an index ignores the case of one of its columns. */
export const foldsCase = ({ heedsCase, ignoreCase }: Index, column: Column): boolean =>
  ignoreCase === true && column.kind === "text" && !heedsCase?.some(({ name }) => name === column.name)

export type OnDelete = "no action" | "restrict" | "cascade" | "set null" | "set default"

/** A foreign key: its columns hold the key, or the values of `targetIndex`, of a row of `target`. */
export interface Reference extends Index {
  readonly target: Description
  /** A unique constraint of `target`. Without one, it is the key. */
  readonly targetIndex?: Index | undefined
  /** Without one, it is "no action". */
  readonly onDelete?: OnDelete | undefined
}

/** A check constraint. Without `where`, only the database knows what it says. */
export interface Check {
  readonly name: string
  readonly where: Predicate | undefined
}

/** What a backend knows about a table. */
export interface Description {
  readonly name: string
  readonly columns: ReadonlyArray<Column>
  readonly key: Index
  readonly unique: ReadonlyArray<Index>
  readonly indexes: ReadonlyArray<Index>
  readonly references: ReadonlyArray<Reference>
  readonly checks?: ReadonlyArray<Check> | undefined
  readonly version: Column | undefined
}

/** A declared name as its parts: the schema, if there is one, and the table. A dot after a backslash divides nothing. */
export const pathOf = (name: string): Array<string> =>
  name.split(/(?<!\\)\./).map((part) => part.replaceAll("\\.", "."))

/** The name under which a table of the database is declared. */
export const declaredName = (schema: string | undefined, table: string): string =>
  (schema === undefined ? [table] : [schema, table]).map((part) => part.replaceAll(".", "\\.")).join(".")

/** A table's name without its schema. */
export const unqualifiedName = ({ name }: Pick<Description, "name">): string => pathOf(name).at(-1)!

/** PostgreSQL would cut a longer name short, and then report a constraint that was never declared. */
export const isTooLong = (name: string): boolean => new TextEncoder().encode(name).length > 63

export const isNumeric = (kind: Kind): boolean =>
  kind === "int" || kind === "bigint" || kind === "float" || kind === "decimal"

export const pick = (row: Row, columns: ReadonlyArray<Column>): Row => columns.map((column) => row[column.index]!)
