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
export const toMillis = (micros: bigint): number => Number((micros < 0n ? micros - 999n : micros) / 1000n)

/** `2026-01-31T08:00:00.000000Z`: fixed width, so the order of the texts is the order in time. */
export const formatTimestamp = (micros: bigint): string => {
  const millis = toMillis(micros)
  const rest = String(micros - BigInt(millis) * 1000n).padStart(3, "0")
  return `${new Date(millis).toISOString().slice(0, -1)}${rest}Z`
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
