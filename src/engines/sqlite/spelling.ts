/** SQL that tells how a stored value is spelt, and what it means. `v` is the expression that gives the value. */
import type { Column } from "../../table/Column.ts"
import { counted, falsehoods, truths } from "./formats.ts"

export type Spelling = Pick<Column, "kind" | "format"> & { readonly scale?: number | undefined }

const day = "????-??-??"
const clock = "??:??:??"

const isNumber = (v: string): string => `typeof(${v}) IN ('integer', 'real')`

const instant = (v: string, { format }: Spelling): string => {
  // SQLite's own functions would round to the millisecond, so they never see the fraction.
  const zone = `ltrim(substr(${v}, 21), '0123456789')`
  const fraction = `substr(${v}, 21, length(${v}) - 20 - length(${zone}))`
  const seconds = (text: string): string => `strftime('%Y-%m-%dT%H:%M:%S.', ${text})`
  const count = format && counted[format]
  const number = count
    ? ` WHEN ${isNumber(v)} THEN strftime('%Y-%m-%dT%H:%M:%f000Z', (round(${v} * ${count.unit}) - ${count.epoch}) / 1000.0, 'unixepoch')`
    : ""
  return `CASE${number} WHEN typeof(${v}) <> 'text' THEN NULL WHEN ${v} GLOB '${day}?${clock}.*' THEN ${seconds(`substr(${v}, 1, 19) || ${zone}`)} || substr(${fraction} || '000000', 1, 6) || 'Z' WHEN ${v} GLOB '${day}*' THEN ${seconds(v)} || '000000Z' END`
}

const isPlainDecimal = (v: string): string =>
  `typeof(${v}) = 'text' AND ltrim(${v}, '-') GLOB '[0-9]*' AND ltrim(${v}, '-') NOT GLOB '0[0-9]*' AND substr(${v}, 2) NOT GLOB '*[^0-9.]*'`

const among = (words: ReadonlyArray<string>): string => `(${words.map((word) => `'${word}'`).join(", ")})`

/** The value as we would write it without a format, but a decimal in format "number" as that. NULL if it means nothing. */
export const meaning = (v: string, spelling: Spelling): string => {
  switch (spelling.kind) {
    case "timestamp":
      return instant(v, spelling)
    case "date":
      return `nullif(substr(replace(${instant(v, spelling)}, 'T00:00:00.000000Z', ''), 1, 11), substr(${instant(v, spelling)}, 1, 11))`
    case "boolean":
      return `CASE WHEN ${isNumber(v)} THEN ${v} <> 0 WHEN lower(${v}) IN ${among(truths)} THEN 1 WHEN lower(${v}) IN ${among(falsehoods)} THEN 0 END`
    case "decimal":
      if (spelling.format !== undefined) break
      return `CASE WHEN ${isPlainDecimal(v)} THEN iif(instr(${v}, '.'), rtrim(rtrim(${v}, '0'), '.'), ${v}) END`
  }
  return `CASE WHEN ${isSpelt(v, spelling)} THEN ${v} END`
}

const isTimeSpelt = (v: string, { format, kind }: Spelling): string => {
  const count = format && counted[format]
  if (count) {
    const millis = `round(${v} * ${count.unit})`
    const midnight = kind === "date" ? ` AND (${millis} - ${count.epoch}) % 86400000 = 0` : ""
    return `${isNumber(v)} AND ${v} = ${millis} / ${count.unit} AND ${millis} - ${count.epoch} < 253402300800000${midnight}`
  }
  const [time, digit] = kind === "date" ? ["00:00:00", "0"] : [clock, "[0-9]"]
  const like = (rest: string): string => `${v} GLOB '${day}${rest}'`
  if (format === "iso") return like(`T${time}.${digit.repeat(3)}Z`)
  if (format === "sqlite milliseconds") return like(` ${time}.${digit.repeat(3)}`)
  if (format === "sqlite")
    return `${like(` ${time}`)} OR ${like(` ${time}.${digit.repeat(6)}`)} AND ${v} NOT GLOB '*.000000'`
  return like(kind === "date" ? "" : `T${time}.${digit.repeat(6)}Z`)
}

/** Whether it is spelt just as `bind` would spell it. Among such values, SQLite's own comparisons are right. */
export const isSpelt = (v: string, spelling: Spelling): string => {
  const { format, kind, scale } = spelling
  switch (kind) {
    case "timestamp":
    case "date":
      return `(${isTimeSpelt(v, spelling)})`
    case "boolean":
      return format === undefined ? `(${isNumber(v)} AND ${v} IN (0, 1))` : `${v} IN ${among(format.split("/"))}`
    case "decimal": {
      if (format !== undefined) return isNumber(v)
      const places = `length(${v}) - instr(${v} || '.', '.')`
      return `(${isPlainDecimal(v)} AND ${scale === undefined ? `${v} NOT GLOB '*.*0' AND ${v} NOT GLOB '*.'` : `${places} = ${scale || -1}`})`
    }
    case "int":
    case "bigint":
      return `(${isNumber(v)} AND ${v} = CAST(${v} AS INTEGER))`
    case "float":
      return isNumber(v)
    case "uuid":
      return `(${v} GLOB '????????-????-????-????-????????????' AND ${v} NOT GLOB '*[^0-9a-f-]*')`
    case "json":
      return `json_valid(CAST(${v} AS TEXT))`
    case "bytes":
      return `typeof(${v}) = 'blob'`
    case "text":
      return `typeof(${v}) = 'text'`
  }
}

const jsonNodes = (v: string): string =>
  `SELECT fullkey, atom, replace(type, 'real', 'integer') FROM json_tree(CAST(${v} AS TEXT))`

export const hasSpellings = ({ kind }: Spelling): boolean =>
  kind === "timestamp" || kind === "date" || kind === "boolean" || kind === "decimal"

/** Cuts a time that is text with room for microseconds, and keeps its format. */
export const toMillisecond = (v: string, format?: Spelling["format"]): string =>
  format === "sqlite"
    ? `replace(substr(${v} || '.000', 1, 23) || '000', '.000000', '')`
    : `substr(${v}, 1, 23) || '000Z'`

const readsTheSame = (a: string, b: string, column: Column): string => {
  if (column.kind === "json") {
    const within = (one: string, other: string): string => `NOT EXISTS (${jsonNodes(one)} EXCEPT ${jsonNodes(other)})`
    return `CASE WHEN ${a} = ${b} THEN 1 WHEN ${isSpelt(a, column)} AND ${isSpelt(b, column)} THEN ${within(a, b)} AND ${within(b, a)} END`
  }
  const seen = (v: string): string =>
    column.kind === "timestamp" && column.milliseconds ? toMillisecond(meaning(v, column)) : meaning(v, column)
  return `${seen(a)} = ${seen(b)}`
}

export const assigned = (stored: string, value: string, column: Column): string =>
  hasSpellings(column) || column.kind === "json"
    ? `(SELECT iif(${readsTheSame("was", "given", column)}, was, given) FROM (SELECT ${stored} AS was, ${value} AS given))`
    : value
