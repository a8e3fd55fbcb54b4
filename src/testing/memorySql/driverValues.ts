/** Parameters and results as `@effect/sql-pg` has them, which need not be installed. Here they travel as text. */
import * as Hex from "effect/encoding/Hex"
import * as Result from "effect/Result"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import { fromArray, toArray } from "../../engines/postgres/arrays.ts"
import type { Parameter } from "./Wire.ts"

const oid = { bool: 16, bytea: 17, int8: 20, int4: 23, float8: 701, timestamptz: 1184, interval: 1186, jsonb: 3802 }

const codecError = (message: string): SqlError =>
  new SqlError({ reason: new UnknownError({ cause: new Error(message), message }) })

const toMicros = (clock: string): bigint => {
  const [hours = "", minutes = "", seconds = "", fraction = ""] = clock.match(/\d+/g) ?? []
  const whole = (BigInt(hours) * 60n + BigInt(minutes)) * 60n + BigInt(seconds)
  return (whole * 1_000_000n + BigInt(fraction.padEnd(6, "0"))) * (clock.startsWith("-") ? -1n : 1n)
}

/** The driver cuts microseconds towards the year 2000. */
const toDate = (text: string): Date => {
  const [, year, month, day, clock, zone = "", era] =
    /^(\d+)-(\d+)-(\d+) ([\d:.]+)([+-][\d:]+)?( BC)?$/.exec(text) ?? []
  if (clock === undefined) return new Date(Number.NaN)
  const midnight = new Date(0).setUTCFullYear(era ? 1 - Number(year) : Number(year), Number(month) - 1, Number(day))
  if (Number.isNaN(midnight)) return new Date(Number.NaN)
  const epoch = Date.UTC(2000, 0)
  return new Date(Number((BigInt(midnight - epoch) * 1000n + toMicros(clock) - toMicros(zone)) / 1000n) + epoch)
}

const toInterval = (text: string): unknown => {
  const count = (unit: string): number => Number(new RegExp(`(\\S+) ${unit}`).exec(text)?.[1] ?? 0)
  const microseconds = toMicros(/\S+:\S+/.exec(text)?.[0] ?? "")
  return { months: count("year") * 12 + count("mon"), days: count("day"), microseconds }
}

type Read = (text: string) => unknown

/** Each type's OID, that of its array, and its reader. */
const types: ReadonlyArray<readonly [number, number, Read]> = [
  [oid.bool, 1000, (text) => text === "t"],
  [oid.bytea, 1001, (text) => Result.getOrThrow(Hex.decode(text.slice(2)))],
  [21, 1005, Number], // smallint
  [oid.int4, 1007, Number],
  [oid.int8, 1016, BigInt],
  [26, 1028, Number], // oid
  [700, 1021, (text) => Math.fround(Number(text))], // real
  [oid.float8, 1022, Number],
  [114, 199, JSON.parse], // json
  [oid.jsonb, 3807, JSON.parse],
  [1083, 1183, toMicros], // time
  [1114, 1115, toDate], // timestamp
  [oid.timestamptz, 1185, toDate],
  [oid.interval, 1187, toInterval],
  [19, 1003, String], // name
  [25, 1009, String], // text
  [650, 651, String], // cidr
  [869, 1041, String], // inet
  [1042, 1014, String], // char
  [1043, 1015, String], // varchar
  [1082, 1182, String], // date
  [1700, 1231, String], // numeric
  [2950, 2951, String] // uuid
]

const readList = (text: string, read: Read): unknown => {
  if (/^(\{\{|\[)/.test(text)) throw codecError("only arrays of one dimension that start at 1 can be read")
  return fromArray(text, read)
}

/** Nothing for a type that the driver reads in a way that its text does not show, such as a record or a range. */
export const readerOf = (type: number): Read | undefined => {
  const found = types.find(([own, array]) => own === type || array === type)
  // Void, unknown, and citext, whose OID is not fixed.
  if (found === undefined) return type === 2278 || type === 705 || type >= 16384 ? String : undefined
  return found[0] === type ? found[2] : (text) => readList(text, found[2])
}

const scalar = (value: unknown): Parameter => {
  if (value === null || value === undefined) return { type: 0, text: null }
  if (typeof value === "string") return { type: 0, text: value }
  if (typeof value === "boolean") return { type: oid.bool, text: String(value) }
  if (typeof value === "bigint") {
    if (BigInt.asIntN(64, value) !== value) throw codecError("a bigint parameter does not fit in 64 bits")
    return { type: oid.int8, text: String(value) }
  }
  if (typeof value === "number") {
    const type = value === (value | 0) ? oid.int4 : Number.isSafeInteger(value) ? oid.int8 : oid.float8
    return { type, text: String(value) }
  }
  if (value instanceof Date && !Number.isNaN(value.getTime()))
    return { type: oid.timestamptz, text: value.toISOString() }
  if (value instanceof Uint8Array || value instanceof Int8Array)
    return { type: oid.bytea, text: `\\x${Hex.encode(Uint8Array.from(value))}` }
  const { days, microseconds, months, oid: type, value: typed } = value as Record<string, unknown>
  if (typeof microseconds === "bigint")
    return { type: oid.interval, text: `${months} months ${days} days ${microseconds} microseconds` }
  // A `PgTypes.Parameter`, which says its own type.
  if (typeof type !== "number") throw codecError("no PostgreSQL type can be inferred for a parameter")
  if (typed !== null && (type === 114 || type === oid.jsonb)) return { type, text: JSON.stringify(typed) }
  return { type, text: toParameter(typed).text }
}

export const toParameter = (value: unknown): Parameter => {
  if (!Array.isArray(value)) return scalar(value)
  const items = value.map(scalar)
  const [element, ...others] = new Set(items.filter(({ text }) => text !== null).map(({ type }) => type))
  if (others.length > 0) throw codecError("the elements of an array parameter must have one type")
  return { type: types.find(([own]) => own === element)?.[1] ?? 0, text: toArray(items.map(({ text }) => text)) }
}

export const jsonParameter = (value: unknown): unknown => ({ oid: oid.jsonb, value })
