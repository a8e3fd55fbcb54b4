/** What a column holds. Its type is only a hint in SQLite, so its default and some of its rows are looked at too. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Query } from "../../sql/Dialect.ts"
import type { LiveColumn } from "../../sql/schema/LiveTable.ts"
import { unquote } from "../../sql/schema/terms.ts"
import { quote } from "../../sql/statements/standard.ts"
import { type Column, type Format, formats, type Kind } from "../../table/Column.ts"
import { counted, cure, parse, randomUuid } from "./formats.ts"

/** How many rows are looked at, from each end of a table. */
const sampled = 500

/** Some values of each column. An integer comes as a float, because a driver may refuse a large one. */
export const sample = (
  query: Query,
  table: string,
  columns: ReadonlyArray<string>,
  key: ReadonlyArray<string>
): Effect.Effect<ReadonlyArray<ReadonlyArray<unknown>>, SqlError> => {
  const list = columns
    .map(quote)
    .map(
      (v) =>
        `CASE typeof(${v}) WHEN 'integer' THEN ${v} + 0.0 WHEN 'text' THEN substr(${v}, 1, 100) WHEN 'blob' THEN x'00' ELSE ${v} END`
    )
  const end = (order: string): string =>
    `SELECT * FROM (SELECT ${list.join(", ")} FROM ${table}${order} LIMIT ${sampled})`
  const last =
    key.length === 0
      ? ""
      : ` UNION ALL ${end(` ORDER BY ${key.map((name) => `${table}.${quote(name)} DESC`).join(", ")}`)}`
  return Effect.map(query(end("") + last), (rows) =>
    columns.map((_, at) => rows.map((row) => row[at]).filter((value) => value !== null))
  )
}

const constantOf = (sql: string): string | number | undefined => {
  if (/^('([^']|'')*'|"[^"]*")$/.test(sql)) return unquote(sql)
  if (/^(true|false)$/i.test(sql)) return Number(/^t/i.test(sql))
  return /^[+-]?\d+(\.\d+)?$/.test(sql) ? Number(sql) : undefined
}

/** A value like those that a default gives, for the ways to say "now" that are in common use. */
const exampleOf = (sql: string): string | number | undefined => {
  if (/^(current_timestamp|datetime\()/i.test(sql))
    return /subsec/.test(sql) ? "2000-01-01 01:00:00.000" : "2000-01-01 01:00:00"
  if (/^(current_date|date\()/i.test(sql)) return "2000-01-01"
  if (/^julianday\([^()]*\)$/i.test(sql)) return 2451544.75
  if (/unixepoch\(|strftime\('%s'/i.test(sql)) return /\* *1000\b/.test(sql) ? 946688400_000 : 946688400
  const pattern = /^strftime\('(%Y-%m-%d[^']*)'/i.exec(sql)?.[1]
  return pattern
    ?.replace("%Y", "2000")
    .replace("%f", "01.000")
    .replace(/%[mdHMS]/g, "01")
}

/** The present time and nothing else, in any of the formats. Spaces are taken out first. */
const clocks = [
  /^current_timestamp$/,
  /^(datetime|julianday|unixepoch)\(('now')?(,?'subsec(ond)?')?\)$/,
  /^strftime\('(%s|%y-%m-%dt?%h:%m:%[sf]0*z?)'(,'now')?\)$/,
  /^cast\(round\(\(julianday\('now'\)-2440587\.5\)\*86400000\)asinteger\)$/
]

/** "none" is the spelling that needs no format. */
const formatOf = (value: unknown, kind: Kind): Format | "none" | undefined => {
  if (kind === "decimal") return typeof value === "number" ? "number" : "none"
  if (kind === "boolean")
    return /^[tf]$/i.test(String(value)) ? "t/f" : /^(true|false)$/i.test(String(value)) ? "true/false" : "none"
  if (typeof value === "number") {
    // Near zero, a count says nothing about its unit.
    if (Math.abs(value) < 1e6) return undefined
    return Math.abs(value) >= 1e11 ? "milliseconds" : value > 1.7e6 && value < 5.4e6 ? "julian" : "seconds"
  }
  const text = String(value)
  if (text.length <= 10) return kind === "date" ? "none" : undefined
  if (text[10] === " ") return /\.\d{3}(?!\d)/.test(text) ? "sqlite milliseconds" : "sqlite"
  return kind === "timestamp" && /\.\d{6}/.test(text) ? "none" : "iso"
}

/** The commonest, except that a count of time wins over text, which is read whatever the format. */
const likelyFormat = (values: ReadonlyArray<unknown>, kind: Kind): Format | "none" | undefined => {
  if (formats[kind] === undefined || kind === "text") return undefined
  const numbers = kind === "boolean" ? [] : values.filter((value) => typeof value === "number")
  const found = (numbers.length > 0 ? numbers : values).flatMap((value) => formatOf(value, kind) ?? [])
  const commonest = Array.from(Map.groupBy(found, String).values()).toSorted((a, b) => b.length - a.length)[0]?.[0]
  return commonest ?? (numbers.length > 0 ? "seconds" : undefined)
}

const reads =
  (column: Pick<Column, "kind" | "format">) =>
  (value: unknown): boolean => {
    // The sample has only the start of a text, and the float nearest to an integer.
    if (column.kind === "json") return typeof value !== "object"
    if (column.kind === "bigint") return Number.isInteger(value)
    if (column.kind === "decimal")
      return column.format
        ? typeof value === "number"
        : typeof value === "string" && /^-?(0|[1-9]\d*)(\.\d*)?$/.test(value)
    if ((column.kind === "int" || column.kind === "float") && typeof value !== "number") return false
    try {
      parse(value, column as Column)
      return true
    } catch {
      return false
    }
  }

const affinityOf = (type: string): "integer" | "text" | "none" | "real" | "numeric" => {
  if (/int/i.test(type)) return "integer"
  if (/char|clob|text/i.test(type)) return "text"
  if (/blob|^$|^any$/i.test(type)) return "none"
  return /real|floa|doub/i.test(type) ? "real" : "numeric"
}

const anyAffinity: ReadonlyArray<Kind> = ["decimal", "timestamp", "date"]

const kinds: Record<ReturnType<typeof affinityOf>, ReadonlyArray<Kind>> = {
  integer: ["int", "bigint", "boolean", ...anyAffinity],
  text: ["text", "uuid", "json", "boolean", ...anyAffinity],
  none: ["bytes", "text", "int", "bigint", "float", "boolean", "uuid", "json", ...anyAffinity],
  real: ["float", ...anyAffinity],
  numeric: ["int", "bigint", "float", "boolean", "uuid", "json", "text", ...anyAffinity]
}

/** The kinds that a type's name suggests, best first. The first that reads every value is taken. */
const suggestions: ReadonlyArray<readonly [RegExp, ReadonlyArray<Kind>]> = [
  [/^bool/i, ["boolean", "int"]],
  [/^(datetime|timestamp)/i, ["timestamp"]],
  [/^date$/i, ["date", "timestamp"]],
  [/^json/i, ["json"]],
  [/^uuid/i, ["uuid"]],
  [/^(numeric|decimal|money)/i, ["decimal"]],
  // Whatever its name, an integer has 64 bits.
  [/int/i, ["bigint"]],
  [/real|floa|doub/i, ["float"]],
  [/blob/i, ["bytes"]]
]

/** `initial` is the SQL of the column's default. */
export const liveColumn = (
  type: string,
  initial: string,
  stored: ReadonlyArray<unknown>
): Pick<LiveColumn, "kinds" | "fits" | "problems" | "options" | "constant" | "generate" | "isNumber"> => {
  const affinity = affinityOf(type)
  const literal = constantOf(initial)
  const isNumeric = affinity !== "text" && affinity !== "none"
  // As SQLite would store it.
  const converted = isNumeric && /^-?\d+(\.\d+)?$/.test(String(literal)) ? Number(literal) : literal
  const example = (affinity === "text" ? literal?.toString() : converted) ?? exampleOf(initial)
  const values = example === undefined ? stored : [...stored, example]

  const formatFor = (kind: Kind): Format | undefined => {
    if (kind === "decimal" && isNumeric) return "number"
    // Rows say more than the default: Prisma, for one, declares CURRENT_TIMESTAMP and writes milliseconds.
    const likely = likelyFormat(stored, kind) ?? likelyFormat(values, kind)
    if (likely !== undefined) return likely === "none" ? undefined : likely
    if (kind !== "timestamp" || affinity === "text") return undefined
    return affinity === "integer" ? "seconds" : affinity === "real" ? "julian" : "sqlite"
  }
  const holds = (kind: Kind): boolean =>
    kinds[affinity].includes(kind) &&
    values.every(reads({ kind, format: formatFor(kind) })) &&
    (kind !== "int" || values.every((value) => Math.abs(value as number) < 2 ** 31))

  const hinted = suggestions.find(([name]) => name.test(type))?.[1] ?? []
  const timed = exampleOf(initial) === undefined ? [] : affinity === "text" ? (["date", "timestamp"] as const) : []
  const kind =
    [...hinted, ...timed, "text" as const, "bigint" as const, "float" as const, "bytes" as const].find(holds) ??
    hinted[0] ??
    "text"
  const format = formatFor(kind)
  const [precision, scale] = /\( *(\d+) *, *(\d+) *\)/.exec(type)?.slice(1).map(Number) ?? []
  // SQLite does not enforce a size, so it is declared only if the rows keep to it.
  const isSized =
    kind === "decimal" &&
    scale !== undefined &&
    scale <= Math.min(precision!, 100) &&
    values.every(
      (value) => Number(Number(value).toFixed(scale)) === value && Math.abs(value) < 10 ** (precision! - scale)
    )

  const problems = (column: Column): ReadonlyArray<string> => {
    const wanted = formatFor(column.kind)
    const declare = wanted === undefined ? "declare it without a format" : `declare it with format "${wanted}"`
    const isCount = column.format === "number" || (column.format !== undefined && column.format in counted)
    if (affinity === "text" && isCount) return [`is ${type}, which would turn its numbers into text; ${declare}`]
    if (column.kind === "decimal" && isNumeric && !isCount)
      return [`is ${type}, which holds floats and would round a long decimal; ${declare}`]
    const isUnused = (seen: ReadonlyArray<unknown>): boolean =>
      likelyFormat(seen, column.kind) !== undefined &&
      !seen.some((value) => formatOf(value, column.kind) === (column.format ?? "none"))
    const unread = !values.every(reads(column))
    if (
      column.kind !== "text" &&
      wanted !== column.format &&
      (isUnused(stored.length > 0 ? stored : values) || (unread && holds(column.kind)))
    )
      return [
        `spells its values in another way than they would be written, which other programs may misread; ${declare}`
      ]
    return unread
      ? [`holds a value that is no ${column.kind}, so its row cannot be read. ${cure(column).slice(0, -1)}`]
      : []
  }

  const constant =
    kind === "boolean" && literal !== undefined && reads({ kind })(literal)
      ? parse(literal, { kind } as Column)
      : undefined
  return {
    kinds: kinds[affinity],
    fits: () => true,
    problems,
    options: { kind, ...(format && { format }), ...(isSized && { precision: precision!, scale }) },
    generate: clocks.some((clock) => clock.test(initial.toLowerCase().replace(/\s/g, "")))
      ? "now"
      : initial === randomUuid
        ? "uuid"
        : undefined,
    isNumber: kind === "bigint" && !/big|int8/i.test(type) && values.every(Number.isSafeInteger),
    // A number's own text, which a float might round.
    constant:
      constant?.toString() ?? (typeof literal === "number" && /\d/.test(initial) ? initial : literal?.toString())
  }
}
