import type { LiveColumn } from "../../sql/schema/LiveTable.ts"
/** What each of the server's column types can be declared as. */
import type { Column, Kind } from "../../table/Column.ts"

/** A `column_type` of the catalogue, such as `int(10) unsigned`, taken apart. */
export interface ColumnType {
  readonly base: string
  readonly size: number | undefined
  readonly scale: number | undefined
  readonly unsigned: boolean
}

export const parseType = (text: string): ColumnType => {
  const [, base = "", size, scale, unsigned] = /^(\w+)(?:\((\d+)(?:,(\d+))?\))?( unsigned)?/.exec(text) ?? []
  return {
    base,
    size: size === undefined ? undefined : Number(size),
    scale: scale === undefined ? undefined : Number(scale),
    unsigned: unsigned !== undefined
  }
}

export const isSpatial = ({ base }: ColumnType): boolean => /^geom|(point|linestring|polygon)$/.test(base)

export const isTemporal = ({ base }: ColumnType): boolean => /^(date|datetime|timestamp)$/.test(base)

const widths: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 }

/** The bits that a signed integer needs to hold every value, if the type holds whole numbers. */
const bitsOf = ({ base, size = 1, unsigned }: ColumnType): number | undefined => {
  if (base === "bit") return size + 1
  return base === "year" ? 16 : widths[base] && widths[base] + Number(unsigned)
}

/** The best comes first. */
const kindsOf = (type: ColumnType): ReadonlyArray<Kind> => {
  const { base, size } = type
  const bits = bitsOf(type)
  if (bits !== undefined) {
    if (bits > 64) return ["decimal", "bigint"]
    if (bits > 33) return ["bigint", "decimal"]
    if (bits > 32) return ["bigint", "int", "decimal", "float"]
    const numbers: ReadonlyArray<Kind> = ["int", "bigint", "decimal", "float"]
    if (base !== "tinyint" && base !== "bit") return numbers
    return size === 1 ? ["boolean", ...numbers] : [...numbers, "boolean"]
  }
  if (base === "float" || base === "double") return ["float"]
  if (base === "decimal") return ["decimal"]
  if (isTemporal(type)) return [base === "date" ? "date" : "timestamp", "text"]
  if (base === "json") return ["json"]
  if (base === "uuid") return ["uuid", "text"]
  if (isSpatial(type)) return ["bytes", "text"]
  if (/blob|binary|vector/.test(base)) return ["bytes"]
  return /char|text/.test(base) ? ["text", "json", "uuid"] : ["text"]
}

export const isZeroDate = (text: string): boolean => /^(0000|\d{4}-00|\d{4}-\d\d-00)/.test(text)

/** What else the catalogue says about a column. */
interface Usage {
  /** It is part of a key or a reference, whose values count up from 1 and stay far from the top of an unsigned type. */
  readonly identifies: boolean
  /** MariaDB's JSON is text with a check. */
  readonly isJson: boolean
  readonly constant: string | undefined
}

export const declarable = (
  text: string,
  { constant, identifies, isJson }: Usage
): Pick<LiveColumn, "kinds" | "fits" | "problems" | "options"> => {
  const type = parseType(text)
  const { base, scale = 0, size } = type
  const bits = bitsOf(type)
  const kinds: ReadonlyArray<Kind> = isJson ? ["json", "text"] : kindsOf(type)
  const length = base.endsWith("char") ? size : undefined
  const zeroDates = isTemporal(type) && isZeroDate(constant ?? "")

  const best = (): NonNullable<LiveColumn["options"]> => {
    const kind = zeroDates ? "text" : bits === 65 && identifies ? "bigint" : kinds[0]!
    if (kind === "decimal") return { kind, precision: bits === undefined ? size! : 20, scale }
    return kind === "text" && length ? { kind, length } : { kind }
  }
  const fits = (column: Column): boolean => {
    if (column.kind === "text") return column.length === undefined || column.length >= (length ?? 0)
    if (column.kind !== "decimal") return true
    if (bits === undefined) return (column.precision ?? 65) === size && (column.scale ?? 30) === scale
    return !column.scale && (column.precision ?? 65) >= Math.ceil((bits - 1) * Math.log10(2))
  }
  const problems = ({ kind }: Column): ReadonlyArray<string> => {
    if (zeroDates && kind !== "text")
      return [`defaults to a zero date, which no ${kind} can hold; declare it with kind "text", or change the default`]
    if (identifies || !((kind === "int" && bits === 33) || (kind === "bigint" && bits === 65))) return []
    const cure = kind === "int" ? 'kind "bigint"' : 'kind "decimal", precision 20 and scale 0'
    return [`is ${text}, whose upper half kind "${kind}" can neither write nor look for; declare it with ${cure}`]
  }
  return { kinds, fits, problems, options: best() }
}
