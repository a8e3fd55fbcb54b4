/** How the statements of stores and custom queries reach the server. */
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { failure } from "../../backend/failure.ts"
import { describe } from "../../backend/Operation.ts"
import { invalidValue, type StorageError, storageError } from "../../errors/StorageError.ts"
import { driverOf, type Field, type Send, through } from "../../interop/sql-mysql2/connection.ts"
import { direct } from "../../sql/client/proxyConnection.ts"
import type { CustomResult, Link, TableOperation, Tables } from "../../sql/Engine.ts"
import type { Compiled } from "../../sql/statements/compile.ts"
import { fromControl } from "../../sql/statements/errors.ts"
import type { Rows, Sender } from "../../sql/statements/statement.ts"
import type { Column } from "../../table/Column.ts"
import { MysqlServer } from "./server.ts"
import { forStores, inUtc, type Settings, withSettings } from "./settings.ts"

// oxlint-disable-next-line no-control-regex
const escaped = /[\0\b\t\n\r\x1a"'\\]/
const needsEscapes = (param: unknown): param is string => typeof param === "string" && escaped.test(param)

/** Without prepared statements the driver escapes with backslashes, which NO_BACKSLASH_ESCAPES would take for text. */
const inHex = (options: { readonly values?: ReadonlyArray<unknown> }): object => ({
  ...options,
  values: options.values?.map((param) =>
    needsEscapes(param) ? { toSqlString: () => `_utf8mb4 X'${Hex.encode(param)}'` } : param
  )
})

const isEmpty = (param: unknown): boolean => param === "" || (param instanceof Uint8Array && param.length === 0)

/** MariaDB applies EMPTY_STRING_IS_NULL to parameters before it looks at a statement's own settings. */
const keepsEmptyText = Effect.fnUntraced(function* ({ client, connection }: Link) {
  if (!(yield* client.state.serverAs(MysqlServer).nodeOf(connection)).isMariaDb) return
  const [row] = yield* connection.executeValues("SELECT '' IS NULL LIMIT 1", [])
  if (Number(row![0]) === 1)
    return yield* storageError(
      "Unsupported",
      "The session would take an empty string for NULL, so nothing was sent. Remove EMPTY_STRING_IS_NULL from sql_mode."
    )
})

/** With these off, a long list is looked up in the index as a short one is, instead of by a scan that locks every row. */
const longLists = [
  { in_predicate_conversion_threshold: 0, optimizer_max_sel_arg_weight: 0 },
  { range_optimizer_max_mem_size: 0 }
] as const

/** In characters. A longer statement is seldom repeated, and would hold much of the server's memory. */
const maxKept = 2 ** 16

/** The most that a character takes in a sort key, but for rare ligatures. */
const bytesPerCharacter = 8
const usualSortLength = 4096
const maxSortLength = 2 ** 23

/** The server sorts by the start of a text only, and wants room for 15 keys. */
const sorting = (length: number, columns: number): Settings => ({
  max_sort_length: length,
  sort_buffer_size: Math.max(2 ** 21, 32 * length * columns)
})

const longest = (rows: Rows, columns: ReadonlyArray<Column>): number =>
  rows.reduce(
    (most, row) =>
      Math.max(most, ...columns.map(({ index }) => (row[index] as { length: number } | null)?.length ?? 0)),
    0
  )

export const sender = (link: Link, operation: TableOperation): Sender => {
  const { connection } = link
  const send = <A>(
    text: string,
    params: ReadonlyArray<unknown>,
    settings: Settings,
    rowsAsArray: boolean,
    run: (to: Connection, text: string) => Effect.Effect<A, SqlError>
  ): Effect.Effect<A, SqlError | StorageError> => {
    const sql = withSettings(text, settings, ...(text.includes(" IN (") ? longLists : []))
    const to = params.some(needsEscapes)
      ? through(connection, { query: (options, done) => driverOf(connection)!.query(inHex(options), done) })
      : connection
    const sent = params.some(isEmpty) ? Effect.andThen(keepsEmptyText(link), run(to, sql)) : run(to, sql)
    if (sql.length <= maxKept) return sent
    const forget = Effect.try(() => driverOf(connection)?.unprepare({ sql, rowsAsArray }))
    return Effect.ensuring(sent, Effect.ignore(forget))
  }
  const orderBy = operation._tag === "Select" ? operation.orderBy.map((sort) => sort.column) : []
  // The rows of an aggregate start with its groups.
  const groupBy = operation._tag === "Aggregate" ? operation.groupBy.map((column, index) => ({ ...column, index })) : []
  const texts = [...orderBy, ...groupBy].filter(({ kind }) => kind === "text" || kind === "bytes")
  return {
    executeRaw: (text, params) => send(text, params, forStores, false, (to, sql) => to.executeRaw(sql, params)),
    executeValues: (text, params) => {
      const read = (settings: Settings): Effect.Effect<Rows, SqlError | StorageError> =>
        send(text, params, settings, true, (to, sql) => to.executeValues(sql, params))
      // Rows whose texts were all compared whole are the right ones, in the right order. Otherwise we ask again.
      const sorted = (length: number): Effect.Effect<Rows, SqlError | StorageError> =>
        Effect.flatMap(read({ ...forStores, ...sorting(length, texts.length) }), (rows) => {
          const needed = (longest(rows, texts) + 1) * bytesPerCharacter
          if (needed <= length) return Effect.succeed(rows)
          if (needed <= maxSortLength) return sorted(2 ** Math.ceil(Math.log2(needed)))
          const most = maxSortLength / bytesPerCharacter
          const problem = `MySQL cannot sort texts of ${most} characters or more; order by another field`
          return Effect.fail(failure(describe(operation), "Unsupported", problem))
        })
      return texts.length === 0 ? read(forStores) : sorted(usualSortLength)
    }
  }
}

const jsonType = 245

/** The driver's own dates are in the client's zone, lose microseconds, and move the years below 100 to the 1900s. */
const readAsText = (
  connection: Connection,
  text: string,
  params: ReadonlyArray<unknown>
): Effect.Effect<CustomResult, SqlError> =>
  Effect.suspend(() => {
    const driver = driverOf(connection)
    let fields: ReadonlyArray<Field> = []
    const asText =
      (method: "execute" | "query"): Send =>
      (options, done) =>
        driver![method](
          {
            ...(method === "query" ? inHex(options) : options),
            dateStrings: true,
            jsonStrings: false,
            decimalNumbers: false
          },
          (error, rows, found) => {
            fields = found ?? []
            done(error, rows)
          }
        )
    const own = through(connection, { execute: asText("execute"), query: asText("query") })
    return Effect.map(own.execute(withSettings(text, inUtc), params, undefined), (rows) => {
      // An expression on JSON may well be typed as text, which the driver leaves as it is.
      const parsed = fields.filter((field) => field?.columnType === jsonType || field?.extendedFormat === "json")
      return { rows, isParsed: (name) => parsed.some((field) => field.name === name) }
    })
  })

export const customQuery: Tables["customQuery"] = ({ connection }, text, params) =>
  direct(connection, text, (real) => readAsText(real, text, params))

/** In characters. Only for a longer statement is the server asked for its limit. */
const surelyFits = 2 ** 20

const limitQuery = "SELECT @@max_allowed_packet"

/** At most what the protocol adds to a parameter: its type and its length, or a whole number. */
const overhead = 12

const sum = (params: Compiled["params"], measure: (text: string) => number): number =>
  params.reduce(
    (total: number, param) =>
      total + (typeof param === "string" ? measure(param) : param instanceof Uint8Array ? param.length : 0),
    0
  )

/** The server would answer a statement that is too large by closing the connection. Gives nothing for a short one. */
export const checkSize = (
  { client, connection }: Link,
  operation: TableOperation,
  { params, text }: Compiled
): Effect.Effect<void, StorageError> | undefined => {
  if (text.length + sum(params, (text) => text.length) <= surelyFits) return undefined
  const values = sum(params, (text) => new TextEncoder().encode(text).length) + overhead * (params.length + 2)
  // The text travels apart from them, and may hold a long list.
  const bytes = Math.max(values, text.length + 1024)
  return Effect.matchEffect(connection.executeValues(limitQuery, []), {
    onFailure: (error) => Effect.fail(fromControl(client.engine, describe(operation), error)),
    onSuccess: (rows) => {
      const limit = Number(rows[0]![0])
      const problem = `the values take ${bytes} bytes, and the server accepts ${limit} in one statement (${limitQuery})`
      return bytes <= limit ? Effect.void : Effect.fail(invalidValue(operation.table.name, undefined, problem))
    }
  })
}
