/** Converts between a field's encoded form and the stored `Value`, and refuses what a column cannot hold. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import type { Column, Kind, Value } from "./Column.ts"
import { formatDecimal, formatTimestamp, parseTimestamp, toMillis, trimDecimal } from "./scalars.ts"

/** The JavaScript type of a field's encoded form. */
export type Form = "string" | "number" | "bigint" | "boolean" | "Date" | "DateTime" | "BigDecimal" | "bytes" | "json"

/** Thrown for a value that does not fit. The message never quotes the value. */
export class Unfit extends Error {}

const unfit = (problem: string): never => {
  throw new Unfit(problem)
}

export interface Cell {
  readonly write: (encoded: never, column: Column) => Value
  readonly read: (value: never) => unknown
}

const same = <A>(value: A): A => value

/** Drivers replace a lone surrogate without a word, and PostgreSQL cannot store NUL. */
const storable = (text: string): string =>
  text.includes("\0") || !text.isWellFormed()
    ? unfit("text cannot hold a NUL character or a lone surrogate; store it as bytes")
    : text

const text = (value: string, { length }: Column): string =>
  length !== undefined && value.length > length && Array.from(value).length > length
    ? unfit(`the column holds at most ${length} characters`)
    : storable(value)

export const int = (value: number): number =>
  Number.isInteger(value) && value >= -(2 ** 31) && value < 2 ** 31
    ? value + 0
    : unfit('an int column holds whole numbers of 32 bits; declare the column with kind "bigint" for larger ones')

export const bigint = (value: bigint): bigint =>
  BigInt.asIntN(64, value) === value
    ? value
    : unfit('a bigint column holds 64 bits; declare the column with kind "decimal" for more')

const whole = (value: string): bigint => (/^-?\d+$/.test(value) ? BigInt(value) : unfit("expected a whole number"))

const safe = (value: number): number => (Number.isSafeInteger(value) ? value : unfit("expected a safe integer"))

/** On each side of the point, for a column without a declared size. */
const maxDigits = 1000

export const decimal = (value: BigDecimal.BigDecimal, { precision, scale }: Column): string => {
  const places = scale ?? maxDigits
  const digits = precision === undefined ? maxDigits : precision - places
  const tooLarge = `the column holds ${digits} digits before the point and ${places} after it, and is never rounded`
  if (value.scale > maxDigits || value.scale < -maxDigits) return unfit(tooLarge)
  const written = formatDecimal(value)
  const [before = "", after = ""] = trimDecimal(written).replace(/^-?0?/, "").split(".")
  if (before.length > digits || after.length > places) return unfit(tooLarge)
  return scale === undefined ? written : formatDecimal(BigDecimal.scale(value, scale))
}

const parseDecimal = (value: string): BigDecimal.BigDecimal =>
  /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,5})?$/i.test(value)
    ? BigDecimal.fromStringUnsafe(value)
    : unfit("expected a finite decimal number")

const instant = (micros: bigint | undefined): bigint =>
  micros !== undefined && micros >= -62135596800_000000n && micros < 253402300800_000000n
    ? micros
    : unfit("expected a valid date in the years 1 to 9999")

const fromMillis = (millis: number): bigint => instant(Number.isInteger(millis) ? BigInt(millis) * 1000n : undefined)

const day = (micros: bigint): string =>
  micros % 86400_000000n === 0n
    ? formatTimestamp(micros).slice(0, 10)
    : unfit("a date column holds no time of day; pass midnight UTC")

const midnight = (value: string): number => toMillis(instant(parseTimestamp(value)))

/** Deeper JSON can overflow the stack of whoever reads it, the server included. */
const maxNesting = 1000

const nestsWithin = (value: unknown, levels: number): boolean =>
  typeof value !== "object" ||
  value === null ||
  (levels > 0 && Object.values(value).every((item) => nestsWithin(item, levels - 1)))

const json = (value: unknown): string => {
  if (!nestsWithin(value, maxNesting)) return unfit(`JSON nests at most ${maxNesting} levels deep`)
  const written = JSON.stringify(value)
  // A quick look first: JSON.stringify writes the characters that `storable` refuses as escapes.
  if (/\\u(0000|d[89a-f])/.test(written)) checkStrings(value)
  return written
}

const checkStrings = (value: unknown): void => {
  if (typeof value === "string") storable(value)
  else if (typeof value === "object" && value !== null) Object.entries(value).flat().forEach(checkStrings)
}

const cells: { readonly [K in Kind]: Partial<Record<Form | "jsonText", Cell>> } = {
  text: { string: { write: text, read: same } },
  int: {
    number: { write: int, read: same },
    bigint: { write: (value: bigint) => int(Number(value)), read: BigInt },
    string: { write: (value: string) => int(Number(whole(value))), read: String }
  },
  bigint: {
    bigint: { write: bigint, read: same },
    number: { write: (value: number) => BigInt(safe(value)), read: (value: bigint) => safe(Number(value)) },
    string: { write: (value: string) => bigint(whole(value)), read: String }
  },
  float: { number: { write: same<number>, read: same } },
  decimal: {
    BigDecimal: { write: decimal, read: parseDecimal },
    string: { write: (value: string, column) => decimal(parseDecimal(value), column), read: same },
    number: { write: (value: number, column) => decimal(parseDecimal(String(value)), column), read: Number },
    bigint: {
      write: (value: bigint, column) => decimal(BigDecimal.fromBigInt(value), column),
      read: (value: string) => whole(trimDecimal(value))
    }
  },
  boolean: {
    boolean: { write: same<boolean>, read: same },
    number: {
      write: (value: number) => (value === 0 || value === 1 ? value === 1 : unfit("expected 0 or 1")),
      read: Number
    }
  },
  timestamp: {
    Date: { write: (value: Date) => fromMillis(value.getTime()), read: (value: bigint) => new Date(toMillis(value)) },
    DateTime: {
      write: (value: DateTime.Utc) => fromMillis(DateTime.toEpochMillis(value)),
      read: (value: bigint) => DateTime.makeUnsafe(toMillis(value))
    },
    number: { write: fromMillis, read: toMillis },
    string: {
      write: (value: string) => instant(parseTimestamp(value)),
      read: (value: bigint) => formatTimestamp(value).replace(/000Z$/, "Z")
    }
  },
  date: {
    Date: {
      write: (value: Date) => day(fromMillis(value.getTime())),
      read: (value: string) => new Date(midnight(value))
    },
    DateTime: {
      write: (value: DateTime.Utc) => day(fromMillis(DateTime.toEpochMillis(value))),
      read: (value: string) => DateTime.makeUnsafe(midnight(value))
    },
    string: { write: (value: string) => day(instant(parseTimestamp(value))), read: same }
  },
  uuid: {
    string: {
      write: (value: string) =>
        /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(value) ? value.toLowerCase() : unfit("expected a UUID"),
      read: same
    }
  },
  // Copied both ways, so that nobody shares a buffer with what is stored.
  bytes: {
    bytes: { write: (value: Uint8Array) => new Uint8Array(value), read: (value: Uint8Array) => new Uint8Array(value) }
  },
  json: {
    json: { write: json, read: (value: string) => JSON.parse(value) },
    jsonText: { write: (value: string) => json(JSON.parse(value)), read: same }
  }
}

/** The conversion for a kind and an encoded form, if they go together. */
export const cellFor = (kind: Kind, form: Form | "jsonText"): Cell | undefined => cells[kind]?.[form]

/** Whether a value of unknown origin is a stored value of this column. */
export const isValue = (value: unknown, column: Column): boolean => {
  const form = column.kind === "timestamp" ? "string" : (Object.keys(cells[column.kind])[0] as Form)
  if (value === null) return column.nullable
  try {
    const { read, write } = cells[column.kind][form]!
    return write(read(value as never) as never, column) !== null
  } catch {
    return false
  }
}

const each = (item: unknown, convert: (item: unknown) => unknown): unknown =>
  Array.isArray(item) ? item.map((inner) => each(inner, convert)) : item === null ? null : convert(item)

/**
 * A native array's value is a JSON list, in which each element is spelt as its Schema would. `list` is the cell for any
 * JSON, and `form` that of an element.
 */
export const arrayCell = (list: Cell, element: Kind, form: Form): Cell => {
  if (element === "json" || element === "bytes") return list
  // In JSON, every form but these is a string.
  const inJson = form === "number" || form === "boolean" ? form : "string"
  const cell = cellFor(element, inJson)
  if (cell === undefined) return list

  const write = (item: unknown, column: Column): unknown => {
    const value = cell.write(item as never, column)
    if (element === "timestamp" && inJson === "number") return new Date(item as number).toISOString()
    return element === "uuid" || element === "date" ? value : item
  }
  const read = (item: unknown): unknown => {
    if (inJson === "string" && element === "decimal" && form === "bigint") return trimDecimal(String(item))
    if (element === "timestamp") {
      const micros = parseTimestamp(item as string)
      // An engine may give an offset in seconds, or an infinite time. The Schema then has the last word.
      return micros === undefined ? item : inJson === "number" ? toMillis(micros) : cell.read(micros as never)
    }
    if (inJson === "string") return String(item)
    if (element === "bigint") return cell.read(BigInt(item as string) as never)
    return element === "decimal" || element === "boolean" ? cell.read(item as never) : item
  }
  return {
    write: (items: unknown, column) => list.write(each(items, (item) => write(item, column)) as never, column),
    read: (json: string) => each(list.read(json as never), read)
  }
}
