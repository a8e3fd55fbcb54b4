import type { SqlError } from "effect/sql/SqlError"
import type { Diagnosis } from "../../Dialect.ts"

const errnos: { readonly [Reason in Diagnosis["reason"]]?: ReadonlyArray<number> } = {
  Unavailable: [1040, 1053, 1152, 1158, 1159, 1160, 1161, 1203, 1927, 4031],
  // With 1412 and 1615 a table changed under the transaction or its prepared statement.
  Conflict: [1020, 1213, 1412, 1614, 1615, 3058],
  TimedOut: [1205, 1317, 1969, 3024],
  Locked: [3572],
  ReadOnly: [1290, 1792, 1836],
  CommitUnknown: [1180],
  Unsupported: [1399],
  Duplicate: [1062, 1586],
  BrokenReference: [1216, 1217, 1451, 1452],
  InvalidValue: [1048, 1264, 1265, 1292, 1366, 1406, 1690, 3140, 3819, 4025]
}

/** The errors whose messages name objects, never values. */
const quotable = new Set([1044, 1045, 1049, 1054, 1071, 1142, 1146, 1364])

export const implicitCommit = "on MySQL this statement would commit the transaction; run DDL outside it"

type Fields = {
  readonly errno?: number
  readonly code?: string
  readonly fatal?: boolean
  readonly sqlMessage?: string
}

export const errnoOf = (error: SqlError): number => (error.reason.cause as Fields | undefined)?.errno ?? 0

export const diagnose = (error: SqlError): Diagnosis => {
  const { code, errno = 0, fatal, sqlMessage } = (error.reason.cause ?? {}) as Fields
  if (sqlMessage === undefined)
    return { reason: fatal || error.reason._tag === "ConnectionError" ? "Unavailable" : "Rejected", detail: code }
  // The value comes first in these messages and may hold anything, so they are read from the end.
  const key = /for key '(?:[^']*\.)?([^']*)'$/.exec(sqlMessage)?.[1]
  const reference = /CONSTRAINT `(.+?)` FOREIGN KEY \(`(.+?)`\)/.exec(sqlMessage)
  const column = /column (?:`.*`\.)?['`]([^'`]+)['`](?: at row \d+| cannot be null)$/i.exec(sqlMessage)?.[1]
  return {
    reason: (Object.entries(errnos).find(([, list]) => list.includes(errno))?.[0] ?? "Rejected") as Diagnosis["reason"],
    detail: errno === 1399 ? implicitCommit : `MySQL error ${errno}${quotable.has(errno) ? `: ${sqlMessage}` : ""}`,
    constraint: key ?? reference?.[1],
    isKey: key === "PRIMARY",
    columns: column ? [column] : reference?.[2]!.split("`, `")
  }
}
