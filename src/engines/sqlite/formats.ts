/** The spellings in which a column may hold its values. Any of them is read; a column's `format` is the one written. */
import * as BigDecimal from "effect/BigDecimal"
import { invalidValue } from "../../errors/StorageError.ts"
import type { Syntax } from "../../sql/Engine.ts"
import { finite } from "../../sql/statements/standard.ts"
import { Unfit } from "../../table/cell.ts"
import type { Column, Format, Kind, Value } from "../../table/Column.ts"
import { formatDecimal, formatTimestamp, parseTimestamp, toMillis, trimDecimal } from "../../table/scalars.ts"

/** The Julian day of 1 January 1970, in milliseconds. */
export const julianEpoch = 210_866_760_000_000

/** For each format that holds a time as a number: the milliseconds in its unit, and from its zero to 1970. */
export const counted: Partial<Record<Format, { readonly unit: number; readonly epoch: number }>> = {
  seconds: { unit: 1000, epoch: 0 },
  milliseconds: { unit: 1, epoch: 0 },
  julian: { unit: 86_400_000, epoch: julianEpoch }
}

export const truths: ReadonlyArray<string> = ["1", "t", "true"]
export const falsehoods: ReadonlyArray<string> = ["0", "f", "false"]

/** Whether a column's format has room for microseconds. */
export const holdsMicros = ({ format }: Column): boolean => format === undefined || format === "sqlite"

const writeTime = (micros: bigint, format: Format | undefined): string | number => {
  const count = format && counted[format]
  if (count) return (toMillis(micros) + count.epoch) / count.unit
  const text = formatTimestamp(micros)
  if (format === undefined) return text
  if (format === "iso") return `${text.slice(0, 23)}Z`
  const spaced = text.replace("T", " ")
  return format === "sqlite" ? spaced.replace(/(\.000000)?Z$/, "") : spaced.slice(0, 23)
}

/** The shortest decimal that gives this float. */
const decimalOf = (float: number): string => formatDecimal(BigDecimal.fromStringUnsafe(String(float)))

export const bind: Syntax["bind"] = (value, column, table) => {
  const { format } = column
  switch (column.kind) {
    case "boolean":
      // A number would be bound as a float, which a TEXT column stores as "1.0".
      return format === undefined ? BigInt(value as boolean) : format === "t/f" ? String(value)[0] : String(value)
    case "float":
      return finite(value as number, column, table)
    case "timestamp":
      // From a model that sees milliseconds, a finer value is a key that was read, and is sent as it is stored.
      if (holdsMicros(column) || column.milliseconds || (value as bigint) % 1000n === 0n)
        return writeTime(value as bigint, format)
      throw invalidValue(table.name, column.field, `format "${format}" holds nothing finer than a millisecond`)
    case "date":
      return format === undefined ? value : writeTime(parseTimestamp(value as string)!, format)
    case "decimal": {
      // One spelling for each number, so that equal text means equal value.
      if (format === undefined) return column.scale === undefined ? trimDecimal(value as string) : value
      const float = Number(value)
      if (Number.isFinite(float) && decimalOf(float) === trimDecimal(value as string)) return float
      throw invalidValue(table.name, column.field, 'format "number" is a float, which would round so many digits')
    }
    default:
      return value
  }
}

const otherType = 'Correct the row, or declare the "kind" that the column holds.'

const cures: Partial<Record<Kind, string>> = {
  timestamp:
    'If it counts time, declare the column with format "seconds", "milliseconds" or "julian". Otherwise correct the row.',
  date: 'If it counts time, declare the column with format "seconds", "milliseconds" or "julian"; if it has a time of day, with kind "timestamp". Otherwise correct the row.',
  boolean: 'A boolean is 0 or 1, or in format "t/f" or "true/false". Correct the row, or declare another kind.',
  decimal: 'Declare format "number" if the column holds numbers, and none if it holds plain decimals as text.',
  uuid: 'A uuid is lower-case text with dashes. For any other spelling, declare kind "text" or "bytes".'
}

/** What to do about a stored value that means nothing to a column as it is declared. */
export const cure = ({ kind }: Column): string => cures[kind] ?? otherType

const readTime = (raw: unknown, format: Format | undefined): bigint | undefined => {
  if (typeof raw === "string")
    return parseTimestamp(raw) ?? parseTimestamp(raw.replace(/(?<=\.\d{6})\d+| (?=[+-])/g, ""))
  const count = format && counted[format]
  if (!count || raw instanceof Uint8Array) return undefined
  const millis = Math.round(Number(raw) * count.unit) - count.epoch
  return millis >= -62135596800_000 && millis < 253402300800_000 ? BigInt(millis) * 1000n : undefined
}

const readDecimal = (raw: unknown, { scale = 0 }: Column): string | undefined => {
  if (typeof raw === "number" && !Number.isFinite(raw)) return undefined
  const text = typeof raw === "number" ? decimalOf(raw) : String(raw)
  const [whole, fraction = ""] = text.split(".")
  return fraction.length < scale && /^-?[\d.]+$/.test(text) ? `${whole}.${fraction.padEnd(scale, "0")}` : text
}

const isWhole = (raw: unknown): boolean => !(raw instanceof Uint8Array) && /^-?\d+(\.0)?$/.test(String(raw))

const read = (raw: unknown, column: Column): Value | undefined => {
  switch (column.kind) {
    case "boolean": {
      const text = raw instanceof Uint8Array ? "" : String(raw).toLowerCase()
      if (typeof raw === "number" || typeof raw === "bigint") return Number(raw) !== 0
      return truths.includes(text) ? true : falsehoods.includes(text) ? false : undefined
    }
    case "int":
      return Number.isInteger(raw) || isWhole(raw) ? Number(raw) : undefined
    case "bigint":
      return isWhole(raw) ? BigInt(trimDecimal(String(raw))) : undefined
    case "float":
      return typeof raw === "number" || typeof raw === "bigint" ? Number(raw) : undefined
    case "decimal":
      return readDecimal(raw, column)
    case "timestamp":
      return readTime(raw, column.format)
    case "date": {
      const micros = readTime(raw, column.format)
      return micros !== undefined && micros % 86400_000000n === 0n ? formatTimestamp(micros).slice(0, 10) : undefined
    }
    case "uuid":
      return typeof raw === "string" && /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(raw) ? raw : undefined
    case "bytes":
      return typeof raw === "object" ? (raw as Value) : undefined
    default:
      return typeof raw === "string" ? raw : undefined
  }
}

export const parse: Syntax["parse"] = (raw, column) => {
  const value = read(raw, column)
  if (value === undefined) throw new Unfit(`The stored value is no ${column.kind}. ${cure(column)}`)
  return value
}

/** Text that sorts as the decimal `v` does: its sign, the place of its point, then its digits, reversed if negative. */
export const decimalKey = (v: string): string => {
  const point = `instr(${v} || '.', '.')`
  const reversed = Array.from("jihgfedcba").reduce(
    (text, letter, digit) => `replace(${text}, '${digit}', '${letter}')`,
    v
  )
  return `CASE WHEN ${v} LIKE '-%' THEN 'n' || (9999 - ${point}) || ${reversed} || '~' ELSE 'p' || (1000 + ${point}) || ${v} END`
}

const hex = (digits: number): string => `substr(lower(hex(randomblob(6))), 1, ${digits})`

export const randomUuid: string = `${hex(8)} || '-' || ${hex(4)} || '-4' || ${hex(3)} || '-' || substr('89ab', 1 + (random() & 3), 1) || ${hex(3)} || '-' || ${hex(12)}`
