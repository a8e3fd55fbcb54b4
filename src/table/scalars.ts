/** Exact conversions for the two kinds that JavaScript has no primitive for. */
import type * as BigDecimal from "effect/BigDecimal"

/** Writes a decimal without an exponent. Unlike `BigDecimal.format`, it keeps trailing zeros. */
export const formatDecimal = ({ scale, value }: BigDecimal.BigDecimal): string => {
  if (scale <= 0) return value === 0n ? "0" : value + "0".repeat(-scale)
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, "0")
  return `${value < 0n ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

export const trimDecimal = (text: string): string => (text.includes(".") ? text.replace(/\.?0*$/, "") : text)

const scratch = new DataView(new ArrayBuffer(8))

/** The same number, for an instant within some 126 years of 1970. It takes a fraction of the time of `Number`. */
const near = (micros: bigint): number | undefined => {
  if (BigInt.asIntN(64, micros) !== micros) return undefined
  scratch.setBigInt64(0, micros)
  const number = scratch.getInt32(0) * 2 ** 32 + scratch.getUint32(4)
  return Math.abs(number) < 4e15 ? number : undefined
}

/** Rounds down, also before 1970. Throws for an instant that no `Date` holds. */
export const toMillis = (micros: bigint): number => {
  const exact = near(micros)
  // So near, a float's quotient cannot round up to the next whole number.
  if (exact !== undefined) return Math.floor(exact / 1000)
  const millis = Number((micros < 0n ? micros - 999n : micros) / 1000n)
  if (Math.abs(millis) > 8.64e15) throw new Error("The timestamp is infinite, or too far from now for a Date")
  return millis
}

const millisInDay = 86_400_000
const padded = (length: number, digits: number): ReadonlyArray<string> =>
  Array.from({ length }, (_, n) => String(n).padStart(digits, "0"))
const [twoDigits, threeDigits] = [padded(60, 2), padded(1000, 3)]
/** `toISOString` is slow, and the rows of a bulk insert tend to share their day. */
let lastDay = { number: 0, text: "1970-01-01T" }

/** `2026-01-31T08:00:00.000000Z`: fixed width, so the order of the texts is the order in time. */
export const formatTimestamp = (micros: bigint): string => {
  const millis = toMillis(micros)
  const exact = near(micros)
  const rest = exact === undefined ? Number(micros - BigInt(millis) * 1000n) : exact - millis * 1000
  const day = Math.floor(millis / millisInDay)
  if (day !== lastDay.number) lastDay = { number: day, text: new Date(millis).toISOString().slice(0, 11) }
  const time = millis - day * millisInDay
  const seconds = Math.floor(time / 1000)
  const clock = `${twoDigits[Math.floor(seconds / 3600)]}:${twoDigits[Math.floor(seconds / 60) % 60]}:${twoDigits[seconds % 60]}`
  return `${lastDay.text}${clock}.${threeDigits[time % 1000]}${threeDigits[rest]}Z`
}

const timestamp = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.(\d{1,6}))?(Z|[+-]\d\d:\d\d)?)?$/

/** Reads ISO 8601 or SQL text. Text without an offset is UTC, never the zone of the process. */
export const parseTimestamp = (text: string): bigint | undefined => {
  const [, day, time = "00:00", seconds = ":00", fraction = "", zone = "Z"] = timestamp.exec(text) ?? []
  const millis = Date.parse(`${day}T${time}${seconds}${zone}`)
  // Date.parse rolls 30 February over into March.
  if (Number.isNaN(millis) || !new Date(`${day}T00:00Z`).toISOString().startsWith(day!)) return undefined
  return BigInt(millis) * 1000n + BigInt(fraction.padEnd(6, "0"))
}
