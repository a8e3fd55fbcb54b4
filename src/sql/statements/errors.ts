/** Between a driver's `SqlError` and our own errors, both ways. */
import * as SqlError from "effect/sql/SqlError"
import { failed, failure, stillReferenced } from "../../backend/failure.ts"
import { describe, isWrite, type Operation, type OperationError } from "../../backend/Operation.ts"
import { columnsIn } from "../../backend/predicates.ts"
import { toTest, tupleOf } from "../../backend/values.ts"
import { BrokenReference, Duplicate } from "../../errors/expected.ts"
import {
  failedCheck,
  hasReason,
  invalidValue,
  type PlainReason,
  StorageError,
  storageError
} from "../../errors/StorageError.ts"
import { type Column, type Description, type Index, type Row, unqualifiedName } from "../../table/Column.ts"
import { type Incoming, incomingOf } from "../../table/references.ts"
import type { Diagnosis } from "../Dialect.ts"
import type { Engine } from "../Engine.ts"

export const diagnose = (engine: Engine, error: SqlError.SqlError): Diagnosis =>
  error.message.endsWith("the transaction has already ended") ? { reason: "Ended" } : engine.diagnose(error)

/** Advice that engines share. */
export const advice = {
  login:
    "the server refused the login. Check the user, the password and the database in the URL, and who may connect from this host",
  raised: "a trigger or a function raised an error. Its text may hold values, so it is only in `cause`",
  view: "it is a view or the like, which cannot take this write. Write to the tables behind it",
  partition: "no partition takes the row. Add one for it, or correct the row"
} as const

/** A server's message without what it quotes, which may be values. One that was cut short may end inside its quotes. */
export const withoutQuoted = (message: string): string =>
  message.replace(message.length < 400 ? /['"`«»„“”].*['"`«»„“”]|['"`«»„“”].*/s : /['"`«»„“”].*/s, "…")

const explained = (what: string, reason: PlainReason, found: Diagnosis, cause: unknown): StorageError =>
  found.advice === undefined
    ? failure(what, reason, found.detail, cause)
    : storageError(reason, failed(what, found.detail, found.advice), cause)

/** A server may report the check in a column's definition as "table.column", and list it under the column's name. */
const checkName = (table: Description | undefined, reported: string): string =>
  table === undefined || table.checks?.some(({ name }) => name === reported)
    ? reported
    : (table.columns.find(({ name }) => `${unqualifiedName(table)}.${name}` === reported)?.name ?? reported)

/** A server may copy a reference for each partition of its target, and report the copy, whose name ends in a number. */
const isCopy = ({ from, reference }: Incoming, { constraint = "", table }: Diagnosis): boolean => {
  const usual = [table, ...reference.columns.map(({ name }) => name), "fkey"].join("_")
  return table === unqualifiedName(from) && [reference.name, usual].includes(constraint.replace(/_?\d+$/, ""))
}

/** Node's codes for a certificate that does not pass. */
const untrusted = /CERT|^UNABLE_TO_VERIFY_LEAF_SIGNATURE$|^INVALID_(CA|PURPOSE)$|^HOSTNAME_MISMATCH$/

/** Drivers report these like a server that is down. But the server is there, and another attempt would not help. */
export const tlsRefusal = (error: SqlError.SqlError): StorageError | undefined => {
  if (error.reason._tag !== "ConnectionError") return undefined
  const cause = error.reason.cause as { code?: unknown; message?: unknown } | undefined
  const code = String(cause?.code)
  // The connections that a URL opens explain themselves.
  if (code === "REFUSED_BY_URL") return storageError("Rejected", String(cause?.message), error)
  const message = untrusted.test(code)
    ? `The server's certificate was refused (${code}). Check its dates and host name. If its authority is a private one, name that file in the URL's sslrootcert, in NODE_EXTRA_CA_CERTS, or as the client's ssl.ca.`
    : error.message.endsWith("Server refused TLS")
      ? "The client asks for TLS, and the server has none. Turn it on there, or stop asking for it."
      : undefined
  return message === undefined ? undefined : storageError("Rejected", message, error)
}

/** For a statement that is no store operation. Constraints go by the database's names. */
export const fromStatement = (
  engine: Engine,
  what: string,
  cause: SqlError.SqlError | StorageError,
  table?: Description
): OperationError => {
  if (cause instanceof StorageError) return cause
  if (cause.reason.cause instanceof StorageError) return cause.reason.cause
  const refusal = tlsRefusal(cause)
  if (refusal !== undefined) return refusal
  const found = diagnose(engine, cause)
  // Only a name that the database gave is completed from the declaration.
  const declared =
    table && found.constraint !== undefined && !found.isKey ? engine.tables.identify?.(cause, table) : undefined
  const constraint = declared?.name ?? found.constraint ?? "unknown"
  const place = { table: table?.name ?? found.table ?? "unknown", constraint, cause }
  if (found.reason === "Duplicate") return new Duplicate(place)
  if (found.reason === "BrokenReference") return new BrokenReference(place)
  if (found.check !== undefined) return failedCheck(place.table, checkName(table, found.check), cause)
  if (found.reason === "InvalidValue") return unfit(place.table, found.columns?.[0], found, cause)
  return explained(what, found.reason, found, cause)
}

/** For a statement that writes no row, such as BEGIN or DDL. */
export const fromControl = (engine: Engine, what: string, cause: SqlError.SqlError | StorageError): StorageError => {
  const error = fromStatement(engine, what, cause)
  return error instanceof StorageError ? error : failure(what, "Rejected", `"${error.constraint}"`, cause)
}

const unfit = (table: string, field: string | undefined, found: Diagnosis, cause: unknown): StorageError => {
  const detail = found.detail ? ` (${found.detail})` : ""
  return found.advice === undefined
    ? invalidValue(
        table,
        field,
        `the column cannot hold it${detail}. Table.verify shows where the table differs from its declaration, if it does`,
        cause
      )
    : invalidValue(table, undefined, `${found.advice}${detail}`, cause)
}

/** `owners` holds the column of each parameter. */
export const fromOperation = (
  engine: Engine,
  operation: Extract<Operation, { table: Description }>,
  owners: ReadonlyArray<Column | undefined>,
  cause: SqlError.SqlError,
  found: Diagnosis = diagnose(engine, cause)
): OperationError => {
  const { table } = operation
  if (found.check !== undefined) return failedCheck(table.name, checkName(table, found.check), cause)
  if (found.reason === "InvalidValue") return unfit(table.name, suspect(operation, owners, found)?.field, found, cause)
  if (
    found.reason === "TimedOut" &&
    operation._tag === "Select" &&
    operation.lock?.ifLocked === "fail" &&
    cause.reason._tag === "LockTimeoutError"
  ) {
    return failure(describe(operation), "Locked", found.detail, cause)
  }
  if (found.reason !== "Duplicate" && found.reason !== "BrokenReference")
    return explained(describe(operation), found.reason, found, cause)

  const deleting = operation._tag === "Delete"
  const isIncoming = ({ from, reference }: Incoming): boolean =>
    from.name !== table.name && reference.name === found.constraint
  if (deleting && found.reason === "Duplicate") return failure(describe(operation), "Rejected", found.detail, cause)
  if (
    !deleting &&
    found.reason === "BrokenReference" &&
    !table.references.some(({ name }) => name === found.constraint) &&
    incomingOf(table).some(isIncoming)
  )
    return stillReferenced(table, found.constraint!, cause)
  const declared =
    found.reason === "Duplicate"
      ? [table.key, ...table.unique]
      : deleting
        ? incomingOf(table).map((_) => _.reference)
        : table.references
  // A table that already existed may have the same constraint under another name.
  const named =
    likeliest(operation, engine.tables.identify?.(cause, table), found) ??
    declared.find((index) => (found.isKey ? index === table.key : index.name === found.constraint)) ??
    (deleting
      ? incomingOf(table).find((incoming) => isCopy(incoming, found))?.reference
      : likeliest(
          operation,
          declared.find((index) => covers(index, found.columns))
        ))
  const constraint =
    named?.name ?? (deleting && found.reason === "BrokenReference" ? (found.constraint ?? "unknown") : undefined)
  if (constraint !== undefined && isWrite(operation)) {
    return new (found.reason === "Duplicate" ? Duplicate : BrokenReference)({ table: table.name, constraint, cause })
  }
  const broken =
    found.constraint === undefined
      ? `a constraint${found.columns ? ` on (${found.columns.join(", ")})` : ""}`
      : `"${found.constraint}"`
  const isOwn = found.table === undefined || `${unqualifiedName(table)}.`.startsWith(`${found.table}.`)
  const message = isOwn
    ? `The database refused ${describe(operation)}: it broke ${broken}, which Table.make does not declare. Declare it to get a typed ${found.reason}.`
    : `The database refused ${describe(operation)}: it broke ${broken} of "${found.table}", which is a partition, or is written by a trigger or a cascade. Only a constraint of "${table.name}" itself can be declared, to get a typed ${found.reason}.`
  return storageError("Rejected", message, cause)
}

/** Columns alone cannot tell partial indexes apart, so this passes over those that leave the written rows out. */
const likeliest = (
  operation: Extract<Operation, { table: Description }>,
  index: Index | undefined,
  found?: Diagnosis
): Index | undefined => {
  if (index?.where === undefined || index.name === found?.constraint) return index
  const { table } = operation
  const mayCover = ({ where }: Index): boolean => {
    if (where === undefined) return true
    const columns = columnsIn(where)
    if (operation._tag === "Insert") {
      const isUnknown = columns.some(
        (column) => column.generated || (operation.omitted?.includes(column) && !column.default)
      )
      return isUnknown || operation.rows.some((row) => toTest(where)(tupleOf(table.columns, row)))
    }
    const changes = operation._tag === "Update" ? operation.changes.filter(({ add }) => !add) : []
    const values = columns.map((column) => changes.find((change) => change.column === column)?.value)
    return values.includes(undefined) || toTest(where)(tupleOf(columns, values as Row))
  }
  const names = index.columns.map(({ name }) => name)
  return table.unique.find((other) => covers(other, names) && mayCover(other))
}

const covers = ({ columns, ignoreCase }: Index, names: ReadonlyArray<string> | undefined): boolean =>
  names?.length === columns.length &&
  columns.every(({ name }) =>
    names.some(
      (other) => other === name || (ignoreCase && other.replace(/^lower\("?(.*?)"?(::text)?\)$/, "$1") === name)
    )
  )

/** Engines seldom name the column that could not take a value, so this works it out from what they do say. */
const suspect = (
  operation: Extract<Operation, { table: Description }>,
  owners: ReadonlyArray<Column | undefined>,
  found: Diagnosis
): Column | undefined => {
  const { columns } = operation.table
  if (found.columns !== undefined) return columns.find((column) => column.name === found.columns![0])
  if (found.parameter !== undefined) return owners[found.parameter]
  const written =
    operation._tag === "Update"
      ? operation.changes.filter((change) => change.column !== operation.table.version)
      : operation._tag === "Insert"
        ? operation.rows.flatMap((row) => columns.map((column) => ({ column, value: row[column.index], add: false })))
        : []
  const { length } = found
  const among = (test: (change: (typeof written)[number]) => boolean): Column | undefined => {
    const matching = new Set(written.filter(test).map((change) => change.column))
    return matching.size === 1 ? Array.from(matching)[0] : undefined
  }
  return length === undefined
    ? (among((change) => change.add) ?? among((change) => change.column.kind === "decimal"))
    : among(
        ({ column, value }) => column.kind === "text" && typeof value === "string" && Array.from(value).length > length
      )
}

/** The driver's error behind one of ours. */
export const sqlErrorOf = (error: OperationError): SqlError.SqlError | undefined => {
  const { cause } = error instanceof StorageError ? error.reason : error
  return SqlError.isSqlError(cause) ? cause : undefined
}

/** For a raw statement that we refused or failed ourselves: its caller expects a `SqlError`. */
export const toSqlError = (cause: OperationError): SqlError.SqlError => {
  const Reason = hasReason(cause, "Conflict")
    ? SqlError.SerializationError
    : hasReason(cause, "Unavailable")
      ? SqlError.ConnectionError
      : SqlError.UnknownError
  return new SqlError.SqlError({ reason: new Reason({ cause, message: cause.message }) })
}
