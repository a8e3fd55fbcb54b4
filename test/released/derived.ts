/** Dialects that are made by spreading a built-in one, as the manual recommends. */
import { Effect } from "effect"
import { type Column, type Dialect, dialects, type Value } from "effect-transact/backend"

const isTime = ({ kind }: Column): boolean => kind === "timestamp"

/** Reads a time as text, which `text` gives in UTC, as `2025-01-01T10:00:00.000000`. */
const readingTimesAsText = (base: Dialect, text: (expression: string) => string): Dialect => ({
  ...base,
  select: (expression, column) => (isTime(column) ? text(expression) : base.select(expression, column)),
  parse: (raw, column): Value => {
    if (!isTime(column)) return base.parse(raw, column)
    const [seconds, micros] = (raw as string).split(".")
    return BigInt(Date.parse(`${seconds}Z`)) * 1000n + BigInt(micros!)
  }
})

/** Keeps a time as a count of microseconds. */
const keepingTimesAsIntegers = (base: Dialect, now: string): Dialect => {
  const asStored = (column: Column): Column => (isTime(column) ? { ...column, kind: "bigint" } : column)
  return {
    ...base,
    bind: (value, column, table) => base.bind(value, asStored(column), table),
    select: (expression, column) => base.select(expression, asStored(column)),
    parse: (raw, column) => base.parse(raw, asStored(column)),
    columnType: (column, table) =>
      isTime(column) ? `BIGINT${column.generated ? ` DEFAULT (${now})` : ""}` : base.columnType(column, table)
  }
}

const shortLists = (base: Dialect): Dialect => ({
  ...base,
  inList: (expression, _, params, add) => `${expression} IN (${params.map((param) => add(param)).join(", ")})`,
  orderBy: (expression, { descending }) =>
    descending ? `(${expression}) IS NULL DESC, ${expression} DESC` : `(${expression}) IS NULL, ${expression}`
})

const renamed = (base: Dialect): Dialect => ({
  ...base,
  name: "Another engine",
  diagnose: (error) => ({ ...base.diagnose(error), detail: "from another engine" }),
  control: (connection, options) => {
    const control = base.control(connection, options)
    return { ...control, begin: Effect.asVoid(control.begin) }
  }
})

/** The names in the database are not the declared ones. */
const prefixed = (base: Dialect): Dialect => ({ ...base, quote: (name) => base.quote(`x_${name}`) })

const common = (base: Dialect): Record<string, Dialect> => ({
  "inList and orderBy": shortLists(base),
  "name, diagnose and control": renamed(base),
  quote: prefixed(base)
})

export const fromPg: Record<string, Dialect> = {
  "select and parse": readingTimesAsText(
    dialects.pg,
    (time) => `to_char(${time} AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US')`
  ),
  "bind, select, parse and columnType": keepingTimesAsIntegers(
    dialects.pg,
    "(extract(epoch FROM now()) * 1000000)::bigint"
  ),
  placeholder: { ...dialects.pg, placeholder: (position) => `($${position})` },
  checksSums: { ...dialects.pg, checksSums: false },
  ...common(dialects.pg)
}

export const fromSqlite: Record<string, Dialect> = {
  "select and parse": readingTimesAsText(dialects.sqlite, (time) => `rtrim(${time}, 'Z')`),
  "bind, select, parse and columnType": keepingTimesAsIntegers(dialects.sqlite, "unixepoch() * 1000000"),
  placeholder: { ...dialects.sqlite, placeholder: (position) => `?${position}` },
  returning: {
    ...dialects.sqlite,
    returning: false,
    generatedKey: (raw) => (raw as { lastInsertRowid: unknown }).lastInsertRowid
  },
  ...common(dialects.sqlite)
}

export const fromMysql: Record<string, Dialect> = {
  "select and parse": readingTimesAsText(dialects.mysql, (time) => `DATE_FORMAT(${time}, '%Y-%m-%dT%H:%i:%s.%f')`),
  "bind, select, parse and columnType": keepingTimesAsIntegers(dialects.mysql, "UNIX_TIMESTAMP() * 1000000"),
  placeholder: { ...dialects.mysql, placeholder: (at, column) => `(${dialects.mysql.placeholder(at, column)})` },
  checksSums: { ...dialects.mysql, checksSums: false },
  ...common(dialects.mysql)
}
