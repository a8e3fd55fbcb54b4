/** How MySQL and MariaDB create a table. */
import * as Hex from "effect/encoding/Hex"
import { cannotCreate } from "../../backend/features.ts"
import { generator } from "../../backend/generated.ts"
import type { Definitions } from "../../sql/Dialect.ts"
import type { Catalog } from "../../sql/Engine.ts"
import { statement } from "../../sql/statements/standard.ts"
import { type Column, type Description, isNumeric, type Kind } from "../../table/Column.ts"
import { targetOf } from "../../table/references.ts"
import { inspect, listSchemas, listTables, listViews } from "./inspect.ts"
import { quote, toStored } from "./names.ts"

/** The default collations ignore case, accents and trailing spaces. */
export const exact = "CHARACTER SET utf8mb4 /*M! COLLATE utf8mb4_nopad_bin */ /*!80017 COLLATE utf8mb4_0900_bin */"

const usual = "CHARACTER SET utf8mb4"

const ignoresCase = ({ caseInsensitive = false }: Column): boolean => caseInsensitive

const types: Record<Exclude<Kind, "decimal">, string> = {
  text: `LONGTEXT ${exact}`,
  int: "INT",
  bigint: "BIGINT",
  float: "DOUBLE",
  boolean: "BOOLEAN",
  timestamp: "DATETIME(6)",
  date: "DATE",
  uuid: `CHAR(36) ${exact}`,
  bytes: "LONGBLOB",
  json: "JSON"
}

const defaults = { sequence: " AUTO_INCREMENT", random: " DEFAULT (UUID())", now: " DEFAULT (UTC_TIMESTAMP(6))" }

export const typeOf = ({ kind, precision = 65, scale = 30 }: Column): string =>
  kind === "decimal" ? `DECIMAL(${precision}, ${scale})` : types[kind]

const isIndexed = ({ indexes, key, references, unique }: Description, column: Column): boolean =>
  [key, ...unique, ...indexes, ...references].some((index) => index.columns.includes(column))

export const catalog: Catalog = {
  inspect,
  listTables,
  listViews,
  listSchemas,
  indexName: toStored,
  columnType: (column, table) => {
    const source = generator(table, column)
    // An index needs a length.
    const length = column.length ?? (isIndexed(table, column) ? 255 : undefined)
    if (length !== undefined && column.kind === "bytes") return `VARBINARY(${length})`
    const text = `${length === undefined ? "LONGTEXT" : `VARCHAR(${length})`} ${ignoresCase(column) ? usual : exact}`
    const type = column.kind === "text" ? text : typeOf(column)
    return type + (source ? defaults[source] : "")
  },
  createTable: ({ columns, indexes, key, name, references, unique }, table) => {
    const mixed = table.references.find((reference) =>
      targetOf(reference).columns.some(({ kind }, at) => kind !== reference.columns[at]!.kind)
    )
    if (mixed) throw cannotCreate(table, `on MySQL both sides of "${mixed.name}" need the same kind, int or bigint`)
    const [counter, second] = table.columns.filter((column) => generator(table, column) === "sequence")
    if (second) throw cannotCreate(table, `MySQL generates one integer in a table, and "${second.field}" is another`)
    // AUTO_INCREMENT needs an index that starts with its column.
    const isLed = [table.key, ...table.unique, ...table.indexes].some((index) => index.columns[0] === counter)
    const own = counter && !isLed ? [`INDEX (${quote(counter.name)})`] : []
    const declared = indexes.map((index) => `INDEX ${index.name} ${index.columns}`)
    return [`${statement(name, [...columns, key, ...unique, ...declared, ...own, ...references])} ENGINE = InnoDB`]
  }
}

export const definitions: Definitions = {
  ignoresCase,
  literal: (param, { kind }) => {
    if (param instanceof Uint8Array) return `X'${Hex.encode(param)}'`
    const text = String(param)
    if (isNumeric(kind) || kind === "boolean") return text
    // What a backslash means depends on `sql_mode`, so only plain text is written as it is.
    return /^[ -~]*$/.test(text) && !/['\\]/.test(text) ? `'${text}'` : `CONVERT(X'${Hex.encode(text)}' USING utf8mb4)`
  },
  addReference: (table, name, definition) =>
    `ALTER TABLE ${table} ADD CONSTRAINT ${name} FOREIGN KEY /*M! IF NOT EXISTS */ ${definition}`
}
