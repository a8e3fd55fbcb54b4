/** Between a model's rows and stored ones. */
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as SchemaJITCompiler from "effect/schema/SchemaJITCompiler"
import type * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { undecodableRow } from "../errors/StorageError.ts"
import type { Column, Row, Value } from "./Column.ts"
import { describeIssue, type Field, missing } from "./Field.ts"
import { getField, setField } from "./properties.ts"

/** Stored values for the fields that a row leaves out. */
type Filling = ReadonlyMap<Column, Value> | undefined

export type Encode = (row: Readonly<Record<string, unknown>>, filling?: Filling) => Row

/** The stored value of one field of a row. Throws `InvalidValue`. */
export const cellOf = ({ column, encode }: Field, row: Readonly<Record<string, unknown>>, filling: Filling): Value => {
  const value = getField(row, column.field)
  return value === undefined && filling?.has(column) ? filling.get(column)! : encode(value)
}

/** Encodes a new row as `width` cells, which are null where no field fills them. The result throws `InvalidValue`. */
export const rowEncoder =
  (fields: ReadonlyArray<Field>, width: number): Encode =>
  (row, filling) => {
    const values = Array<Value>(width).fill(null)
    for (const { column, encode } of fields) {
      const value = getField(row, column.field)
      if (value === undefined && filling?.has(column)) values[column.index] = filling.get(column)!
      else
        values[column.index] = value === undefined && column.optional ? (column.default?.value ?? null) : encode(value)
    }
    return values
  }

export const fieldOf = (issue: SchemaIssue.Issue | undefined): string | undefined => {
  if (issue === undefined) return undefined
  if (issue._tag === "Pointer") return String(issue.path[0])
  return fieldOf("issues" in issue ? issue.issues[0] : "issue" in issue ? issue.issue : undefined)
}

type Reader = (row: Row) => Record<string, unknown>

const byLoop =
  (table: string, fields: ReadonlyArray<Field>): Reader =>
  (row) => {
    const encoded: Record<string, unknown> = {}
    let index = 0
    for (const { column, read } of fields) {
      try {
        const value = read(row[index++]!)
        if (value !== missing) setField(encoded, column.field, value)
      } catch (cause) {
        throw undecodableRow(table, column.field, cause)
      }
    }
    return encoded
  }

/**
 * The same as one object literal, which takes a fifth off a bulk read. The code holds only numbers: names are passed
 * in as data. There is none if a key may have to be left out, or where making code is forbidden.
 */
const byLiteral = (fields: ReadonlyArray<Field>): Reader | undefined => {
  if (fields.some(({ read }) => read(null) === missing)) return undefined
  const constants = fields.map((_, at) => `const key${at} = keys[${at}], read${at} = reads[${at}]\n`).join("")
  const entries = fields.map((_, at) => `[key${at}]: read${at}(row[${at}])`).join()
  try {
    const make = new Function("keys", "reads", `${constants}return (row) => ({ ${entries} })`)
    return make(
      fields.map(({ column }) => column.field),
      fields.map(({ read }) => read)
    )
  } catch {
    return undefined
  }
}

/** A decoder that reads only a few rows is not worth making code for. */
const rowsBeforeLiteral = 500

/** Gives a stored row in the model's encoded form. The result throws `UndecodableRow`. */
const encodedReader = (table: string, fields: ReadonlyArray<Field>): Reader => {
  const loop = byLoop(table, fields)
  let read = loop
  let rows = 0
  return (row) => {
    if (++rows === rowsBeforeLiteral) read = byLiteral(fields) ?? loop
    try {
      return read(row)
    } catch {
      // Only the loop names the field.
      return loop(row)
    }
  }
}

/** Decodes stored rows with a model. The result throws `UndecodableRow`. */
export const rowDecoder = (table: string, model: Schema.Top, fields: ReadonlyArray<Field>): ((row: Row) => unknown) => {
  const structured = fields.some((field) => field.json !== undefined)
  const codec = (structured ? viaJson(model, fields) : model) as Schema.Codec<unknown>
  // It compiles with the first row, and keeps to the interpreter where making code is forbidden.
  SchemaJITCompiler.enable(codec.ast)
  const decode = SchemaParser.decodeUnknownExit(codec)
  const toEncoded = encodedReader(table, fields)
  return (row) => {
    const exit = decode(toEncoded(row))
    if (Exit.isSuccess(exit)) return exit.value
    const issue = Option.getOrUndefined(Exit.findErrorOption(exit))
    throw undecodableRow(table, fieldOf(issue), describeIssue(issue ?? exit.cause))
  }
}

/** The model, with each json field read from JSON into the encoded form that the model expects. */
const viaJson = (model: Schema.Top, fields: ReadonlyArray<Field>): Schema.Top => {
  const entries = fields.map(({ column, json }) => [column.field, json ?? Schema.optionalKey(Schema.Unknown)])
  return Schema.Struct(Object.fromEntries(entries)).pipe(Schema.decodeTo(model))
}
