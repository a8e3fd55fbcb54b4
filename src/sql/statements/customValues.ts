/** Values in a custom query, where no declared column says what they are. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Base64 from "effect/encoding/Base64"
import * as Schema from "effect/Schema"
import type { Column, Description, Value } from "../../table/Column.ts"
import { type Field, makeField } from "../../table/Field.ts"
import { parseTimestamp } from "../../table/scalars.ts"
import type { Syntax } from "../Engine.ts"
import { toBoolean } from "./standard.ts"

/** A `BIT` may arrive as bytes. */
const fromBits = (bytes: Uint8Array): bigint => bytes.reduce((sum, byte) => (sum << 8n) + BigInt(byte), 0n)

/** An element of a native array, as a store spells it in JSON. */
const toItem = (item: unknown): unknown => {
  if (item instanceof Uint8Array) return Base64.encode(item)
  return typeof item === "bigint" || (typeof item === "number" && !Number.isFinite(item)) ? String(item) : item
}

/**
 * The stored value for a column of a custom query. We did not write its select list, so it arrives in whichever type
 * the driver likes: a count as a bigint, a boolean as 0 or 1, JSON parsed or not. Throws if it does not fit.
 */
export const looseValue = (raw: unknown, { kind }: Column, parsesJson: boolean): Value => {
  if (raw === null) return null
  // Text may come as bytes where an expression mixes character sets, or JSON with text.
  if (raw instanceof Uint8Array && (kind === "json" || kind === "text") && !parsesJson)
    return new TextDecoder("utf-8", { fatal: true }).decode(raw)
  switch (kind) {
    case "int":
    case "float":
      return Number(raw instanceof Uint8Array ? fromBits(raw) : raw)
    case "bigint":
      return raw instanceof Uint8Array ? fromBits(raw) : BigInt(raw as string)
    case "decimal":
      return String(raw instanceof Uint8Array ? fromBits(raw) : raw)
    case "boolean":
      return typeof raw === "number" || typeof raw === "bigint" || raw instanceof Uint8Array
        ? toBoolean(raw)
        : (raw as Value)
    case "timestamp":
      return raw instanceof Date ? BigInt(raw.getTime()) * 1000n : BigInt(parseTimestamp(raw as string)!)
    case "date":
      return raw instanceof Date
        ? raw.toISOString().slice(0, 10)
        : typeof raw === "string"
          ? raw.replace(/ 00:00:00(\.0+)?$/, "")
          : (raw as Value)
    case "json":
      return typeof raw === "string" && !parsesJson ? raw : JSON.stringify(Array.isArray(raw) ? raw.map(toItem) : raw)
    default:
      return raw as Value
  }
}

const schemaOf = (param: unknown): Schema.Top | undefined => {
  if (param instanceof Date) return Schema.Date
  if (DateTime.isDateTime(param)) return Schema.DateTimeUtc
  if (BigDecimal.isBigDecimal(param)) return Schema.BigDecimal
  return typeof param === "boolean" ? Schema.Boolean : param instanceof Uint8Array ? Schema.Uint8Array : undefined
}

const fields = new Map<Schema.Top, Field>()

/** Binds a value as a store would, because a driver refuses some of these, and writes others in a form of its own. */
export const looseParameter = (param: unknown, syntax: Syntax, table: Description): unknown => {
  const schema = schemaOf(param)
  if (schema === undefined) return param
  if (!fields.has(schema))
    fields.set(schema, makeField("custom query", { index: 0, field: "parameter", generated: false }, schema))
  const { column, encode } = fields.get(schema)!
  return syntax.bind(encode(DateTime.isDateTime(param) ? DateTime.toUtc(param) : param)!, column, table)
}
