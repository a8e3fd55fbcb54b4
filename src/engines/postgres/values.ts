/** How values travel. A column's real type is unknown here, so the SQL is right for every type that fits its kind. */
import type { Syntax } from "../../sql/Engine.ts"
import { Unfit } from "../../table/cell.ts"
import type { Value } from "../../table/Column.ts"
import { formatTimestamp } from "../../table/scalars.ts"
import { bindArray, parseArray, selectArray } from "./arrays.ts"

/** Stands for an infinite timestamp, which has no number of microseconds. No date is so late. */
const neverDecodes = 2n ** 63n - 1n

/** Text has no type of its own, so the server reads it as whatever the column is: an enum, a domain, a smallint. */
export const bind: Syntax["bind"] = (value, { element, kind }) => {
  if (kind === "boolean" || kind === "bytes") return value
  if (element !== undefined) return bindArray(value as string, element)
  return kind === "timestamp" ? formatTimestamp(value as bigint) : Object.is(value, -0) ? "-0" : String(value)
}

export const select: Syntax["select"] = (expression, { element, format, kind, length }) => {
  if (element !== undefined) return selectArray(expression, element)
  // Drivers cut a timestamp to milliseconds. This also reads one without a zone as UTC, whatever the session's zone.
  if (kind === "timestamp") {
    // A float is much cheaper than a numeric, and within 2^32 seconds of 1970 it is off by under half a microsecond.
    const near = `WHEN ${expression} BETWEEN '1900-01-01' AND '2100-01-01' THEN (date_part('epoch', ${expression}) * 1e6::float8)::int8`
    return `CASE ${near} WHEN isfinite(${expression}) THEN (extract(epoch FROM ${expression}) * 1000000)::int8 WHEN ${expression} IS NOT NULL THEN ${neverDecodes} END`
  }
  if (kind === "date") return `to_json(${expression}) #>> '{}'`
  // The text of money has a currency sign.
  if (kind === "decimal") return `${expression}::numeric::text`
  // As text, an inet gains a netmask that it was not given. As a name it does not, and a name has room for any inet.
  if (kind === "text" && length === undefined && format === undefined)
    return `CASE WHEN octet_length(${expression}::text) < 50 THEN ${expression}::name::text ELSE ${expression}::text END`
  return kind === "text" || kind === "json" ? `${expression}::text` : expression
}

/** Stands for a time that a default gave in the session's zone, to a column that has none. */
const shifted = neverDecodes - 1n

export const shiftedCure =
  "has no time zone and is read as UTC, but its default gives the session's local time; make it timestamptz, or its default (now() AT TIME ZONE 'UTC'), or set the session's TimeZone to UTC"

export const selectDefault: NonNullable<Syntax["selectDefault"]> = (expression, column) => {
  const local = `${expression}::timestamptz`
  const differsFromUtc = `date_part('epoch', ${expression}) <> date_part('epoch', ${local})`
  // A column of low precision rounds by up to half a second.
  const isNow = `${local} BETWEEN now() - interval '1s' AND clock_timestamp() + interval '1s'`
  return `CASE WHEN ${differsFromUtc} AND ${isNow} THEN ${shifted} ELSE ${select(expression, column)} END`
}

export const parse: Syntax["parse"] = (raw, { element, kind }) => {
  if (kind === "int" || kind === "float") return typeof raw === "number" ? raw : Number(raw)
  if (element !== undefined) return parseArray(raw as string, element)
  const isWide = kind === "bigint" || kind === "timestamp"
  const value = isWide && typeof raw !== "bigint" ? BigInt(raw as string) : (raw as Value)
  if (kind === "timestamp" && value === shifted) throw new Unfit(`The column ${shiftedCure}.`)
  return value
}

export const compared: NonNullable<Syntax["compared"]> = (expression, { format }) =>
  format === "text" ? `(${expression}::text COLLATE "C")` : expression

/** JavaScript keeps neither the spelling of JSON, nor the bounds of an array, nor the microseconds of a `Date`. */
export const assigned: NonNullable<Syntax["assigned"]> = (stored, value, { element, kind, milliseconds }) => {
  if (kind !== "json") return value
  // The CASE only gives the parameter the column's type.
  const given = `to_jsonb(CASE WHEN true THEN ${value} ELSE ${stored} END)`
  const seen =
    element === "timestamp" && milliseconds
      ? `ARRAY(SELECT date_trunc('milliseconds', item) FROM unnest(${stored}) item)`
      : stored
  return `CASE WHEN ${stored} IS NOT NULL AND ${given} = to_jsonb(${seen}) THEN ${stored} ELSE ${value} END`
}
