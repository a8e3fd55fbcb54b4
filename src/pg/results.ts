/** The server's text as the values that node-postgres gives by default. */
import type { TextResult } from "@effect/sql-pg/PgConnection"
import { fromArray } from "../engines/postgres/arrays.ts"
import { storageError } from "../errors/StorageError.ts"
import type { QueryConfig, QueryResult } from "./shape.ts"

type Parser = (text: string) => unknown

const asText: Parser = (text) => text

const unreadable = (setting: string): never => {
  throw storageError("Unsupported", `A value is in a format that NodePg cannot read. Set ${setting}.`)
}

const bytes: Parser = (text) =>
  text.startsWith("\\x") ? Buffer.from(text.slice(2), "hex") : unreadable("bytea_output to hex")

const timeParts = /^(\d+)-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d{1,3})\d*)?(?:([+-])([\d:]+))?)?( BC)?$/

/** A date or time without a zone is local. */
const time: Parser = (text) => {
  if (text.endsWith("infinity")) return text.startsWith("-") ? -Infinity : Infinity
  const [, year, month, day, hour = 0, minute = 0, second = 0, fraction = "", sign, zone, era] =
    timeParts.exec(text) ?? unreadable("DateStyle to ISO")
  const calendar = [era ? 1 - Number(year) : Number(year), Number(month) - 1, Number(day)] as const
  const clock = [Number(hour), Number(minute), Number(second), Number(fraction.padEnd(3, "0"))] as const
  // The constructor would take the year 50 for 1950.
  const date = new Date(2000, 0, 1, 12)
  if (zone === undefined) {
    date.setFullYear(...calendar)
    return new Date(date.setHours(...clock))
  }
  const offset = zone.split(":").reduce((sum, part, at) => sum + Number(part) * 60 ** (2 - at), 0) * 1000
  date.setUTCFullYear(...calendar)
  return new Date(date.setUTCHours(...clock) + (sign === "-" ? offset : -offset))
}

const units = ["years", "months", "days", "hours", "minutes", "seconds", "milliseconds"] as const

/** Has a property for each unit that is not zero, and can be sent back as a parameter. */
class Interval {
  toPostgres(this: Partial<Record<string, number>>): string {
    return units.map((unit) => `${this[unit] ?? 0} ${unit}`).join(" ")
  }
}

const intervalParts =
  /^(?:([+-]?\d+) years? ?)?(?:([+-]?\d+) mons? ?)?(?:([+-]?\d+) days? ?)?(?:([+-])?(\d+):(\d\d):(\d\d)(?:\.(\d+))?)?$/

const interval: Parser = (text) => {
  if (text.endsWith("infinity")) return time(text)
  const [, years, months, days, sign, hours, minutes, seconds, fraction = ""] =
    intervalParts.exec(text) ?? unreadable("IntervalStyle to postgres")
  const clock = [hours, minutes, seconds, Number(fraction.padEnd(6, "0")) / 1000]
  const amounts = [years, months, days, ...clock.map((part) => Number(part) * (sign === "-" ? -1 : 1))].map(Number)
  return Object.assign(
    new Interval(),
    Object.fromEntries(units.flatMap((unit, at) => (amounts[at] ? [[unit, amounts[at]]] : [])))
  )
}

const shape =
  (...names: ReadonlyArray<string>): Parser =>
  (text) =>
    Object.fromEntries(text.match(/[^<>(),]+/g)!.map((part, at) => [names[at], Number(part)]))

/** Each parser, with the ids of its types and of their arrays. Every other type stays text. */
const types: ReadonlyArray<readonly [Parser, scalars: Array<number>, arrays: Array<number>]> = [
  [(text) => text === "t", [16], [1000]],
  [bytes, [17], [1001]],
  [Number, [21, 23, 26, 700, 701], [1005, 1007, 1028, 1021, 1022, 1231]],
  [JSON.parse, [114, 3802], [199, 3807]],
  [time, [1082, 1114, 1184], [1182, 1115, 1185]],
  [interval, [1186], [1187]],
  [shape("x", "y"), [600], [1017]],
  [shape("x", "y", "radius"), [718], []],
  [asText, [], [651, 791, 1008, 1009, 1014, 1015, 1016, 1040, 1041, 1183, 1270, 2951, 3907]]
]

const parsers = new Map(
  types.flatMap(([parser, scalars, arrays]) => [
    ...scalars.map((oid) => [oid, parser] as const),
    ...arrays.map((oid) => [oid, (text: string) => fromArray(text, parser)] as const)
  ])
)

const counted = /^(SELECT|INSERT|UPDATE|DELETE|MERGE|FETCH|MOVE|COPY)$/

export const withoutRows = (command: string | null): QueryResult<unknown> => ({
  command,
  rowCount: null,
  oid: null,
  fields: [],
  rows: []
})

export const toResult = (result: TextResult, { rowMode, types }: QueryConfig): QueryResult<unknown> => {
  const { command, fields, oid, rowCount, values } = result
  const read = fields.map(({ dataTypeId }) => types?.getTypeParser(dataTypeId, "text") ?? parsers.get(dataTypeId))
  return {
    command,
    rowCount: counted.test(command) ? rowCount : null,
    oid,
    fields: fields.map(({ dataTypeId, name }) => ({ name, dataTypeID: dataTypeId, format: "text" })),
    rows: values.map((row) => {
      const cells = row.map((text, at) => (text === null ? null : (read[at] ?? asText)(text)))
      return rowMode === "array" ? cells : Object.fromEntries(cells.map((cell, at) => [fields[at]!.name, cell]))
    })
  }
}
