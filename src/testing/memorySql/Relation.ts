/** A table as PGlite holds it: all its declarations in one, without constraints, since memory has checked the rows. */
import * as Arr from "effect/Array"
import type { Tuple } from "../../backend/values.ts"
import { toArray } from "../../engines/postgres/arrays.ts"
import { catalog, definitions } from "../../engines/postgres/catalog.ts"
import { bind } from "../../engines/postgres/values.ts"
import { quote } from "../../sql/statements/standard.ts"
import { unqualifiedName, type Column, type Description, pathOf } from "../../table/Column.ts"
import type { Parameter } from "./Wire.ts"

export const qualified = (schema: string, table: string): string => `${quote(schema)}.${quote(table)}`

const schemaOf = ({ name }: Description): string => pathOf(name).at(-2) ?? "public"

const nameOf = (table: Description): string => qualified(schemaOf(table), unqualifiedName(table))

const mentions = (text: string, table: Description): boolean =>
  text.toLowerCase().includes(unqualifiedName(table).toLowerCase().replaceAll('"', '""'))

/** Any column can be declared as text, and a bigint as an int, so the other declaration is nearer to the truth. */
const truer = (first: Column, second: Column): Column => {
  if (first.kind === second.kind) return first.length === second.length ? first : { ...first, length: undefined }
  return first.kind === "text" || (first.kind === "int" && second.kind === "bigint") ? second : first
}

export class Relation {
  /** As SQL, with its schema. */
  readonly name: string
  /** One declaration for each name that memory keeps its rows under, as `users` and `public.users`. */
  readonly sources: ReadonlyArray<Description>
  readonly definition: string
  private readonly table: Description
  private readonly insertion: string

  constructor(declarations: readonly [Description, ...Array<Description>]) {
    const [first] = declarations
    const columns = new Map<string, Column>()
    for (const column of declarations.flatMap((table) => table.columns))
      columns.set(column.name, truer(columns.get(column.name) ?? column, column))
    this.name = nameOf(first)
    this.sources = Array.from(new Map(declarations.map((table) => [table.name, table])).values())
    this.table = { ...first, columns: Array.from(columns.values()) }
    const own = this.table.columns
    // A nullable column gets no generator, so this gives the bare type.
    const types = own.map((column) =>
      catalog.columnType(column.generated || column.optional ? { ...column, nullable: true } : column, first)
    )
    const parts = {
      name: this.name,
      columns: own.map(({ name }, at) => `${quote(name)} ${types[at]}`),
      // `GROUP BY` a key lets a query select the other columns.
      key: `PRIMARY KEY (${first.key.columns.map(({ name }) => quote(name)).join(", ")})`,
      unique: [],
      references: [],
      indexes: []
    }
    this.definition = [
      `CREATE SCHEMA IF NOT EXISTS ${quote(schemaOf(first))}`,
      ...catalog.createTable(parts, first).map((text) => text.replace(/^CREATE TABLE/, "CREATE UNLOGGED TABLE")),
      // A snapshot may hold two rows with one key: one that another has deleted, and one that it has inserted since.
      `UPDATE pg_index SET indisunique = false WHERE indrelid = ${definitions.literal(this.name, own[0]!)}::regclass`
    ].join(";\n")
    this.insertion = `INSERT INTO ${this.name} SELECT ${types.map((type, at) => `unnest($${at + 1}::text[])::${type}`).join(", ")}`
  }

  isNamedIn(text: string): boolean {
    return mentions(text, this.table)
  }

  insert(rows: ReadonlyArray<Tuple>): readonly [string, ReadonlyArray<Parameter>] {
    const list = (column: Column): string =>
      toArray(
        rows.map((row) => {
          const value = row[column.name] ?? null
          return value === null || (typeof value === "string" && !column.element)
            ? value
            : bind(value, column, this.table)
        })
      )
    return [this.insertion, this.table.columns.map((column) => ({ type: 0, text: list(column) }))]
  }
}

/** Those of a database's tables that a text may name. It spares a query the making of all the others. */
export const candidatesFor = (text: string, tables: Iterable<Description>): ReadonlyArray<Relation> => {
  const mentioned = Array.from(tables).filter((table) => mentions(text, table))
  return Object.values(Arr.groupBy(mentioned, nameOf)).map((declarations) => new Relation(declarations))
}
