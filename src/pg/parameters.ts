/** Parameters as node-postgres sends them: bytes, or text whose type the server infers. */
import { toArray } from "../engines/postgres/arrays.ts"

type Parameter = string | Uint8Array | null

const pad = (value: number, length = 2): string => String(value).padStart(length, "0")

/** In local time, which is what a column without a time zone then keeps. */
const dateText = (date: Date): string => {
  const [year, east] = [date.getFullYear(), -date.getTimezoneOffset()]
  const day = `${pad(year < 1 ? 1 - year : year, 4)}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`
  const time = `${pad(date.getHours())}:${pad(date.getMinutes())}:${pad(date.getSeconds())}.${pad(date.getMilliseconds(), 3)}`
  const zone = `${east < 0 ? "-" : "+"}${pad(Math.floor(Math.abs(east) / 60))}:${pad(Math.abs(east) % 60)}`
  return `${day}T${time}${zone}${year < 1 ? " BC" : ""}`
}

const toElement = (element: unknown): unknown => {
  if (Array.isArray(element)) return Array.from(element, toElement)
  const value = toParameter(element)
  // Many times quicker than the portable way that `toArray` has for bytes.
  return value instanceof Uint8Array ? `\\x${Buffer.from(value).toString("hex")}` : value
}

export const toParameter = (value: unknown): Parameter => {
  if (value === null || value === undefined) return null
  if (typeof value !== "object") return String(value)
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  if (value instanceof Date) return dateText(value)
  if (Array.isArray(value)) return toArray(Array.from(value, toElement))
  return "toPostgres" in value && typeof value.toPostgres === "function"
    ? toParameter(value.toPostgres(toParameter))
    : JSON.stringify(value)
}
