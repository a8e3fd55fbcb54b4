import type { SqlError } from "effect/sql/SqlError"
import type { Diagnosis } from "../../sql/Dialect.ts"
import { advice, withoutQuoted } from "../../sql/statements/errors.ts"

type Fields = Partial<
  Record<
    "code" | "message" | "detail" | "table" | "column" | "constraint" | "where" | "routine" | "severityUnlocalized",
    string
  >
>

/** By SQLSTATE, or by its class. */
const reasons: Partial<Record<string, Diagnosis["reason"]>> = {
  "08": "Unavailable",
  "08007": "CommitUnknown",
  "22": "InvalidValue",
  "23502": "InvalidValue",
  "23503": "BrokenReference",
  "23001": "BrokenReference",
  "23505": "Duplicate",
  "23514": "InvalidValue",
  "25006": "ReadOnly",
  "25P02": "Aborted",
  "25P03": "Unavailable",
  // It ends the session, but another attempt would take as long.
  "25P04": "TimedOut",
  // A prepared statement that a pooler or a migration has outdated. The driver prepares it again next time.
  "26000": "Conflict",
  "40000": "Conflict",
  "40001": "Conflict",
  "40003": "CommitUnknown",
  "40P01": "Conflict",
  // Memory and connections are freed as other sessions end. A full disk or a configured limit stays.
  "53000": "Unavailable",
  "53200": "Unavailable",
  "53300": "Unavailable",
  "54000": "InvalidValue",
  "55P03": "TimedOut",
  "57014": "TimedOut",
  "57": "Unavailable",
  // The database was dropped.
  "57P04": "Rejected",
  // The snapshot is too old.
  "72000": "Conflict"
}

/** The codes whose messages name objects and settings, never values, unless a function raised them. */
const quotable = /^(2[1358B]|3[BDF]|44|5[3-5]|42(501|611|7|8|P))/

/** A function's own errors, and the server's internal ones, may hold anything anywhere. */
const isRaised = ({ code = "", routine = "" }: Fields): boolean =>
  /^(P0|38)/.test(code) || /^(exec_stmt_raise|PLy_|plperl_|pltcl_|pgfdw_|dblink_)/.test(routine)

/** As much of the server's message as surely holds no values. */
const reasonIn = (fields: Fields): string | undefined => {
  const { code = "", message = "", routine } = fields
  if (isRaised(fields) || code.startsWith("40")) return undefined
  if (quotable.test(code) || (routine === "scanner_yyerror" && /^[^"]*"[a-z_(),;]+"[^"]*$/i.test(message)))
    return message
  // These also give values without quotes.
  if (/^(22|XX|HV|39)/.test(code))
    return /[\d:]/.test(withoutQuoted(message).replace(/: …$|\(\d+\)$/, "")) ? undefined : withoutQuoted(message)
  return withoutQuoted(message)
}

const adviceFor = (fields: Fields): string | undefined => {
  const { code = "", constraint, routine = "" } = fields
  if (/^(28|3D000)/.test(code) || routine === "CheckMyDatabase") return advice.login
  if (isRaised(fields)) return code in reasons || code.slice(0, 2) in reasons ? undefined : advice.raised
  if (code === "23514" && constraint === undefined) return advice.partition
  if (code === "23P01")
    return "the row conflicts with another under an exclusion constraint, which no declaration can say"
  return /^(error_view_not_updatable|rewriteTargetView|CheckValidResultRel)$/.test(routine) ? advice.view : undefined
}

/** Where the server itself reports a conflict. A function, or a relative of PostgreSQL, may quote values in one. */
const reportsConflict =
  /Serializ|^(Exec(Update|Delete|LockRows|CheckTupleVisible|OnConflictUpdate|Merge\w+)|GetTupleForTrigger|DeadLockReport|Process\w*Interrupts?)$/

/** Its message, and the step of the check for serializability that refused. */
const conflictIn = ({ code = "", detail = "", message, routine = "" }: Fields): string | undefined => {
  if (reasons[code] !== "Conflict" || !reportsConflict.test(routine)) return undefined
  const step = /^Reason code: (.*)\.$/.exec(detail)?.[1]
  return `SQLSTATE ${code}: ${message}${step ? `. ${step}` : ""}`
}

const incomparable =
  /^(operator does not exist: .* unknown$|could not identify an \w+ (operator|function)|could not find array type|input of anonymous composite)/

const compareAsText = 'If a store compared a column of such a type, declare the column with { format: "text" }'

export const fieldsOf = ({ reason }: SqlError): Fields => (reason.cause ?? {}) as Fields

/** The position of the parameter that the server could not read. Its number is all that each translation keeps. */
const parameterOf = ({ where = "" }: Fields): string | undefined => /\$(\d+)/.exec(where.split("\n").at(-1)!)?.[1]

/** A value that a parameter's old type cannot hold, types that no longer match, or a type that is gone. */
export const mayBeStale = (error: SqlError): boolean => {
  const fields = fieldsOf(error)
  const { code = "" } = fields
  return code.startsWith("22") ? parameterOf(fields) !== undefined : /^(42(804|883|846|704|725|P08)|XX000)$/.test(code)
}

export const diagnose = (error: SqlError): Diagnosis => {
  const { reason } = error
  const { code = "", column, constraint, detail, message = "", routine, table } = fieldsOf(error)
  if (!/^\d[\dA-Z]{4}$|^(P0|XX|F0|HV)\d{3}$/.test(code)) {
    // The driver closes the connection over it, but another attempt would fare no better.
    if (message.includes("exceeds maxMessageSize"))
      return { reason: "Rejected", detail: "a row is larger than the client's maxMessageSize" }
    if (reason._tag === "AuthenticationError")
      return { reason: "Rejected", detail: reason.message, advice: advice.login }
    // `code` is then Node's, such as ECONNREFUSED.
    return { reason: reason._tag === "ConnectionError" ? "Unavailable" : "Rejected", detail: code || reason.message }
  }
  // A pooler reports its own troubles under this code too, but names no routine.
  if (code === "08P01" && routine !== undefined && fieldsOf(error).severityUnlocalized === "ERROR")
    return { reason: "Rejected", detail: `SQLSTATE ${code}: the parameters do not match the statement` }
  if (/^(42883|42704|0A000)$/.test(code) && incomparable.test(message))
    return { reason: "Rejected", detail: `SQLSTATE ${code}: ${message}. ${compareAsText}` }
  const conflict = conflictIn(fieldsOf(error))
  if (conflict !== undefined) return { reason: "Conflict", detail: conflict }
  const key = /^[^(]*\(((?:"[^"]*"|[^"])+?)\)=\(/.exec(detail ?? "")?.[1]
  const parameter = parameterOf(fieldsOf(error))
  const length = code === "22001" ? /\((\d+)\)/.exec(message)?.[1] : undefined
  // A standby refuses serializable before it sees any write.
  const isStandby =
    code === "0A000" && /^(call_enum_check_hook|GetSerializableTransactionSnapshot)$/.test(routine ?? "")
  // Only a statement that was prepared before a migration fails so, however many migrations follow each other.
  const isOutdated =
    routine === "RevalidateCachedQuery" || (code === "XX000" && message.startsWith("cache lookup failed"))
  const said = isStandby ? message : reasonIn(fieldsOf(error))
  return {
    reason: isOutdated
      ? "Conflict"
      : isStandby
        ? "ReadOnly"
        : (reasons[code] ?? reasons[code.slice(0, 2)] ?? "Rejected"),
    detail: `SQLSTATE ${code}${said ? `: ${said}` : constraint ? `, "${constraint}"` : ""}`,
    advice: adviceFor(fieldsOf(error)),
    table,
    constraint,
    check: code === "23514" ? (constraint ?? (isRaised(fieldsOf(error)) ? "unknown" : undefined)) : undefined,
    columns: column
      ? [column]
      : key?.match(/"(?:[^"]|"")+"|[^\s,]+/g)?.map((name) => name.replace(/^"|"$/g, "").replaceAll('""', '"')),
    parameter: parameter === undefined ? undefined : Number(parameter) - 1,
    length: length === undefined ? undefined : Number(length)
  }
}
