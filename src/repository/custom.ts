import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as SchemaParser from "effect/SchemaParser"
import { SafeIntegers } from "effect/sql/SqlClient"
import type { Backend } from "../backend/Backend.ts"
import type { OperationError } from "../backend/Operation.ts"
import { withStandIn } from "../backend/SqlStandIn.ts"
import { attempt } from "../errors/attempt.ts"
import { hasReason, type StorageError, undecodableResult } from "../errors/StorageError.ts"
import { clientOf, connectionOf, readOn } from "../sql/backend.ts"
import type { CustomResult, Link } from "../sql/Engine.ts"
import { looseParameter, looseValue } from "../sql/statements/customValues.ts"
import { fromStatement } from "../sql/statements/errors.ts"
import { isQuery } from "../sql/statements/text.ts"
import { watched } from "../sql/statements/watch.ts"
import type { Description } from "../table/Column.ts"
import { describeIssue, makeField } from "../table/Field.ts"
import { fieldOf, rowDecoder } from "../table/rowCodec.ts"
import { mappingOf, type Model } from "../table/Table.ts"
import { caught, frameOf } from "../transaction/handle.ts"
import { connected, hasDefaultSettings, inOneTransaction, reading, writeRaw } from "../transaction/route.ts"
import { unsupported } from "../transaction/Witness.ts"
import type { Fields } from "./input.ts"
import { method } from "./method.ts"
import type { CustomQuery } from "./Store.ts"

const decoder = (
  table: Description,
  name: string,
  Result: Model
): ((row: Fields, isParsed: CustomResult["isParsed"]) => unknown) => {
  const fields = Object.entries(Result.fields).map(([field, schema], index) => {
    // A field of the table's own model keeps the column that `columns` gave it.
    const own = mappingOf(table).fields.get(field)
    return own?.schema === schema ? own : makeField(name, { index, field, generated: false }, schema as Schema.Top)
  })
  const decode = rowDecoder(name, Result as unknown as Schema.Top, fields)
  return (row, isParsed) => {
    const refuse = (
      field: string | undefined,
      cause: unknown,
      advice = "Change the SQL or `Result` so that they agree (see `cause`)."
    ): StorageError => {
      const columns = Object.keys(row).map((key) => `"${key}"`)
      return undecodableResult(name, field, cause, `Its columns are ${columns.join(", ")}. ${advice}`)
    }
    const values = fields.map(({ column }) => {
      // With both `teamId` and `team_id` in the result, each takes the column of its own name.
      const taken = Object.hasOwn(Result.fields, column.name) && Object.hasOwn(row, column.field)
      const key = Object.hasOwn(row, column.name) && !taken ? column.name : column.field
      if (!Object.hasOwn(row, key))
        throw refuse(column.field, undefined, `The query returns no such column: add AS ${column.name}.`)
      try {
        return looseValue(row[key], column, isParsed(key))
      } catch (cause) {
        throw refuse(column.field, cause)
      }
    })
    try {
      return decode(values)
    } catch (error) {
      throw hasReason(error, "UndecodableRow") ? refuse(error.reason.field, error.cause) : error
    }
  }
}

/** A `memory` function gives decoded values. As from a server, the caller gets the fields of `Result`, checked, and no others. */
const conformer = (name: string, Result: Model): ((row: unknown) => Effect.Effect<unknown, StorageError>) => {
  const pick = SchemaParser.decodeUnknownEffect(Schema.toType(Schema.Struct(Result.fields as Schema.Struct.Fields)))
  const advice = "Its `memory` function must give rows that `Result` accepts."
  return (row) =>
    Effect.mapError(Effect.flatMap(pick(row), SchemaParser.makeEffect(Result as unknown as Schema.Top)), (issue) =>
      undecodableResult(name, fieldOf(issue), describeIssue(issue), advice)
    )
}

export const custom = (
  backend: Backend,
  table: Description,
  name: string,
  query: CustomQuery<Array<unknown>, Model>
): ((...args: Array<unknown>) => Effect.Effect<unknown, unknown>) => {
  const client = clientOf(backend)
  if (client === undefined) {
    const message = `The custom query "${name}" of "${table.name}" cannot run on ${backend.name}, which has no SQL. ${backend.tables ? "Provide MemorySql.layer, give" : "Give"} it a \`memory\` function, or test it on a SQL database.`
    if (query.memory === undefined)
      return method(table, name, (...args) =>
        Effect.flatMap(withStandIn(backend), ({ sqlStandIn }) => {
          if (sqlStandIn === undefined) return unsupported(message)
          const decode = decoder(table, `${table.name}.${name}`, query.Result)
          return Effect.flatMap(
            sqlStandIn({ backend, table, name, writes: query.writes, statement: (sql) => query.sql(sql, ...args) }),
            (rows) => attempt(() => Effect.succeed(rows.map((row) => decode(row, () => true))))
          )
        })
      )
    const conform = conformer(`${table.name}.${name}`, query.Result)
    return method(table, name, (...args) =>
      Effect.flatMap(query.memory!(...args), (rows) => Effect.forEach(rows, conform))
    )
  }
  const { engine, sql } = client
  const decode = decoder(table, `${table.name}.${name}`, query.Result)

  return method(table, name, (...args) => {
    // Compiled with the client's names, but read without its transforms, which would also rename keys inside JSON.
    const [text, given] = query.sql(sql, ...args).compile()
    const params = given.map((param) => looseParameter(param, engine.syntax, table))
    const on = (link: Link): Effect.Effect<CustomResult, OperationError> =>
      Effect.mapError(
        Effect.provideService(
          watched(link, text, params, (text, params) => engine.tables.customQuery(link, text, params)),
          SafeIntegers,
          true
        ),
        (error) => fromStatement(engine, `the custom query "${name}"`, error, table)
      )
    const rows = connected(backend, connectionOf(client), (connection) => on({ client, connection }))
    const decodeAll = ({ isParsed, rows }: CustomResult): Effect.Effect<ReadonlyArray<unknown>, OperationError> =>
      attempt(() => Effect.succeed(rows.map((row) => decode(row, isParsed))))
    if (isQuery(text, engine.syntax.readings) && !query.writes) {
      const read = Effect.flatMap(
        reading(backend, connectionOf(client), (connection) => readOn({ client, connection }, on)),
        decodeAll
      )
      return Effect.withFiber(({ context }) =>
        hasDefaultSettings(context) && !frameOf(context, backend) ? inOneTransaction(backend, read) : read
      )
    }
    return writeRaw(backend, table.name, (frame) => {
      const abort = Effect.onError((cause) =>
        Effect.sync(() => frame.abort(caught(`the custom query "${name}"`, cause)))
      )
      return Effect.flatMap(rows, (rows) => abort(decodeAll(rows)))
    })
  })
}
