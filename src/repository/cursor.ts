/**
 * A cursor is a stored format. Version 1 is the base64url of the JSON `[1, checksum, values]`, with the sort values of
 * the page's last row as strings or null. The checksum (32-bit FNV-1a over table, order and values) catches a cursor
 * that was damaged or made for another query. It is no signature, and hides nothing.
 */
import * as Base64Url from "effect/encoding/Base64Url"
import * as Hex from "effect/encoding/Hex"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type { Select } from "../backend/Operation.ts"
import { invalidCursor } from "../errors/StorageError.ts"
import { isValue } from "../table/cell.ts"
import type { Column, Row, Value } from "../table/Column.ts"

const parseJson = Schema.decodeUnknownOption(
  Schema.fromJsonString(Schema.Tuple([Schema.Literal(1), Schema.Number, Schema.Array(Schema.NullOr(Schema.String))]))
)

const checksum = ({ orderBy, table }: Select, texts: ReadonlyArray<string | null>): number => {
  const content = JSON.stringify([
    table.name,
    orderBy.map(({ column, descending }) => [column.name, descending]),
    texts
  ])
  return new TextEncoder().encode(content).reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193) >>> 0, 0x811c9dc5)
}

const toText = (value: Value): string | null =>
  value === null ? null : value instanceof Uint8Array ? Hex.encode(value) : String(value)

const fromText = (text: string | null, { kind }: Column): unknown => {
  if (text === null) return null
  if (kind === "int" || kind === "float") return Number(text)
  if (kind === "bigint" || kind === "timestamp") return /^-?\d{1,20}$/.test(text) ? BigInt(text) : undefined
  if (kind === "bytes") return Result.getOrUndefined(Hex.decode(text))
  return kind === "boolean" ? text === "true" : text
}

/** Made from the stored values, which may be finer than the decoded ones. */
export const toCursor = (select: Select, position: Row): string => {
  const texts = position.map(toText)
  return Base64Url.encode(JSON.stringify([1, checksum(select, texts), texts]))
}

export const fromCursor = (select: Select, cursor: unknown): Row => {
  const json = typeof cursor === "string" ? Result.getOrUndefined(Base64Url.decodeString(cursor)) : undefined
  const [, sum, texts = []] = Option.getOrUndefined(parseJson(json)) ?? []
  const { orderBy, table } = select
  if (texts.length === orderBy.length && sum === checksum(select, texts)) {
    const values = orderBy.map(({ column }, index) => fromText(texts[index]!, column))
    if (values.every((value, index) => value !== undefined && isValue(value, orderBy[index]!.column)))
      return values as Row
  }
  throw invalidCursor(table.name)
}
