/** Tells a server which rows a deferred write may leave, so that it can commit before the Schema has seen them. */
import * as Schema from "effect/Schema"
import type { LastWrite } from "../../../backend/CommitWithWrites.ts"
import type { Insert, Update } from "../../../backend/Operation.ts"
import type { Column, Description, Value } from "../../../table/Column.ts"
import type { Field } from "../../../table/Field.ts"
import { rowDecoder } from "../../../table/rowCodec.ts"
import { mappingOf } from "../../../table/Table.ts"
import { type Domain, domainOf } from "./domain.ts"

const acceptor = (table: Description, field: Field): ((value: Value) => boolean) => {
  const decode = rowDecoder(table.name, Schema.Struct({ [field.column.field]: field.schema }), [field])
  return (value) => {
    try {
      decode([value])
      return true
    } catch {
      return false
    }
  }
}

/** A server spells JSON in its own way, which the Schema of such a field sees. */
const isJsonText = ({ column, json }: Field): boolean => column.kind === "json" && json === undefined

/** What the write itself puts in a column, if it does. The server finds out whether that is what is stored. */
const given = (operation: Insert | Update, column: Column): ReadonlyArray<Value> | undefined => {
  if (operation._tag === "Insert") {
    const isGiven = !column.generated && !operation.omitted?.includes(column)
    return isGiven ? operation.rows.map((row) => row[column.index]!) : column.default && [column.default.value]
  }
  const change = operation.changes.find((change) => change.column === column)
  return change === undefined || change.add ? undefined : [change.value]
}

/** Gives a domain for each column, or `undefined` if some value can be judged only once it is here. */
type Domains = (operation: Insert | Update) => ReadonlyArray<Domain> | undefined

const domainsOf = (table: Description): Domains => {
  const { checksModel, fields } = mappingOf(table)
  if (checksModel) return () => undefined
  const all = Array.from(fields.values())
  const general = all.map(domainOf)
  if (general.every((domain) => domain !== undefined)) return () => general
  const accepts = all.map((field, at) => (general[at] ? undefined : acceptor(table, field)))
  return (operation) => {
    const domains = table.columns.map((column, at): Domain | undefined => {
      if (general[at]) return general[at]
      const values = isJsonText(all[at]!) ? undefined : given(operation, column)
      return values?.every(accepts[at]!) ? [{ on: "list", values }] : undefined
    })
    return domains.every((domain) => domain !== undefined) ? domains : undefined
  }
}

/** A result that the client would certainly accept. */
export interface Expectation {
  /** How many rows it writes, if that matters. */
  readonly rows: number | undefined
  /** For each column of the rows that it returns. */
  readonly domains?: ReadonlyArray<Domain> | undefined
}

const known = new WeakMap<Description, Domains>()

/** Gives nothing if only the client can judge the result. */
export const expectationOf = ({ expectedRows: rows, operation }: LastWrite): Expectation | undefined => {
  if ((operation._tag !== "Insert" && operation._tag !== "Update") || !operation.returning) return { rows }
  const ofTable = known.get(operation.table) ?? domainsOf(operation.table)
  known.set(operation.table, ofTable)
  const domains = ofTable(operation)
  return domains && { rows, domains }
}
