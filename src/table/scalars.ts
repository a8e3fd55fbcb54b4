/** Exact conversions for the two kinds that JavaScript has no primitive for. */
import type * as BigDecimal from "effect/BigDecimal"

/** Writes a decimal without an exponent. Unlike `BigDecimal.format`, it keeps trailing zeros. */
export const formatDecimal = ({ scale, value }: BigDecimal.BigDecimal): string => {
  if (scale <= 0) return value === 0n ? "0" : value + "0".repeat(-scale)
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, "0")
  return `${value < 0n ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

export const trimDecimal = (text: string): string => (text.includes(".") ? text.replace(/\.?0*$/, "") : text)

/** Rounds down, also before 1970. */
export const toMillis = (micros: bigint): number => {
  const near = Number(micros)
  // Up to here a float's quotient cannot round up to the next whole number.
  return Math.abs(near) < 4e15 ? Math.floor(near / 1000) : Number((micros < 0n ? micros - 999n : micros) / 1000n)
}

const microsInDay = 86_400_000_000n
const twoDigits = Array.from({ length: 60 }, (_, n) => String(n).padStart(2, "0"))
/** `toISOString` is slow, and the rows of a bulk insert tend to share their day. */
let lastDay = { micros: 0n, text: "1970-01-01T" }

/** `2026-01-31T08:00:00.000000Z`: fixed width, so the order of the texts is the order in time. */
export const formatTimestamp = (micros: bigint): string => {
  const inDay = ((micros % microsInDay) + microsInDay) % microsInDay
  if (micros - inDay !== lastDay.micros)
    lastDay = { micros: micros - inDay, text: new Date(toMillis(micros)).toISOString().slice(0, 11) }
  const time = Number(inDay)
  const seconds = Math.floor(time / 1e6)
  const clock = `${twoDigits[Math.floor(seconds / 3600)]}:${twoDigits[Math.floor(seconds / 60) % 60]}:${twoDigits[seconds % 60]}`
  return `${lastDay.text}${clock}.${String(time % 1e6).padStart(6, "0")}Z`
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
