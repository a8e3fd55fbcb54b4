import type { SqlError } from "effect/sql/SqlError"
import type { Diagnosis } from "../../sql/Dialect.ts"
import { advice, withoutQuoted } from "../../sql/statements/errors.ts"
import { unqualifiedName, type Description, type Index } from "../../table/Column.ts"
import { fromStored, toStored } from "./names.ts"

const errnos: { readonly [Reason in Diagnosis["reason"]]?: ReadonlyArray<number> } = {
  Unavailable: [
    // The connection broke, or the server is closing it.
    1053, 1077, 1080, 1152, 1154, 1155, 1156, 1157, 1158, 1159, 1160, 1161, 1927, 3032, 3169, 4031,
    // Limits that pass: on connections, threads, queries per hour, prepared statements and open transactions.
    1040, 1041, 1135, 1203, 1226, 1461, 1637,
    // A node that is not ready, or is cut off from its cluster.
    1047, 3781, 3782, 3783, 3796, 3797, 3798, 3799
  ],
  // With 1412 and 1615 a table changed under the transaction or its prepared statement. Galera reports its conflicts as 1213.
  Conflict: [1020, 1213, 1412, 1614, 1615, 1689, 3058, 3101, 3132],
  TimedOut: [1205, 1317, 1613, 1969, 3024, 3133],
  Locked: [3572],
  ReadOnly: [1207, 1290, 1792, 1836, 1874, 3989],
  CommitUnknown: [1180],
  Unsupported: [1399, 3098, 4091],
  Duplicate: [1062, 1169, 1586, 1859],
  BrokenReference: [1216, 1217, 1451, 1452],
  InvalidValue: [
    1048, 1153, 1264, 1265, 1292, 1366, 1367, 1406, 1416, 1441, 1690, 3140, 3157, 3751, 3752, 3819, 3907, 3988, 4025
  ]
}

const reasons = new Map(
  Object.entries(errnos).flatMap(([reason, list]) => list.map((errno) => [errno, reason as Diagnosis["reason"]]))
)

/** The errors whose messages name objects, never values. */
const quotable = new Set([
  1044, 1045, 1049, 1054, 1060, 1061, 1070, 1071, 1103, 1117, 1118, 1142, 1146, 1166, 1226, 1235, 1280, 1290, 1364,
  1036, 1050, 1051, 1052, 1091, 1093, 1109, 1114, 1143, 1227, 1267, 1270, 1271, 1305, 1348, 1356, 1369, 1370, 1442,
  1449, 1698, 3105, 1906
])

/** A SIGNAL, and an error of an engine or a plugin, may hold anything anywhere. So may the value that no partition takes. */
const unquotable = new Set([1105, 1296, 1429, 1430, 1526, 1642, 1643, 1644])

const advised: ReadonlyArray<readonly [string, ReadonlyArray<number>]> = [
  [advice.login, [1044, 1045, 1049, 1130, 1251, 1698, 1820, 1862, 3118, 4151]],
  [advice.raised, [1643, 1644]],
  [advice.view, [1288, 1348, 1393, 1394, 1395, 1471]],
  [advice.partition, [1526]]
]

export const implicitCommit = "on MySQL this statement would commit the transaction; run DDL outside it"

const details: Readonly<Record<number, string>> = {
  1399: implicitCommit,
  4091: "a temporary table in a transaction needs xa_detach_on_prepare = OFF on the server, or the privilege SESSION_VARIABLES_ADMIN",
  3098: 'Group Replication needs InnoDB and a primary key. With several primaries it also refuses cascades, and any isolation but "read committed"'
}

type Fields = {
  readonly errno?: number
  readonly code?: string
  readonly message?: string
  readonly fatal?: boolean
  readonly sqlMessage?: string
  readonly sqlState?: string
}

export const errnoOf = (error: SqlError): number => (error.reason.cause as Fields | undefined)?.errno ?? 0

/** A COMMIT that fails in one of these ways was refused or rolled back. After any other error, it may have happened. */
const uncommitted = new Set([1020, 1047, 1205, 1213, 1226, 1290, 1399, 1402, 1613, 1614, 1836, 3101])

/** A COMMIT that passes on InnoDB's deadlock, 149: the transaction was rolled back to make way for another node's. */
const wasDisplaced = ({ errno, sqlMessage = "" }: Fields): boolean => errno === 1180 && /^\D*149\b/.test(sqlMessage)

export const leavesNothing = (error: SqlError): boolean =>
  uncommitted.has(errnoOf(error)) || wasDisplaced(error.reason.cause ?? {})

// Messages come in the language of `lc_messages`. All languages quote the same things in the same order, so only the
// quotes are read. A value comes first and may hold anything, so they are read from the end.

/** MariaDB quotes the key's name last, and MySQL "table.name". Either part may hold dots and quotes. */
const duplicated = (message: string, table: Description): Index | undefined => {
  const head = message.slice(0, message.lastIndexOf("'"))
  const longestFirst = table.unique.toSorted((a, b) => b.name.length - a.name.length)
  const named = (prefix: string): Index | undefined =>
    longestFirst.find(({ name }) => head.endsWith(`'${prefix}${toStored(name)}`))
  return named("") ?? named(`${unqualifiedName(table)}.`)
}

/** Only known words around a name can tell the quotes in it from those around it. */
const keyIn = (message: string): string | undefined =>
  (/^Duplicate entry .*' for key '(.*)'$/s.exec(message) ?? /'([^']*)'[^']*$/.exec(message))?.[1]?.replace(
    /^[^.]*\./,
    ""
  )

const columnIn = (errno: number, message: string): string | undefined => {
  if ([1048, 1264, 1265, 1406].includes(errno)) return /'([^']+)'[^']*$/.exec(message)?.[1]
  // Without a row's number after it, the last thing in quotes is the value.
  return errno === 1292 || errno === 1366 ? /['`]([^'`]+)['`][^'`]*\d[^'`]*$/.exec(message)?.[1] : undefined
}

const unquote = (name: string): string => name.slice(1, -1).replaceAll("``", "`")

const quoted = /`(?:[^`]|``)+`/g
/** The server cuts this message short, so the columns may be missing. */
const foreignKey = new RegExp(
  `\\(${quoted.source}\\.${quoted.source}, CONSTRAINT (${quoted.source}) (?:FOREIGN KEY \\(((?:${quoted.source}(?:, )?)+)\\))?`
)

/** 1290 also refuses what other options forbid, and MariaDB's 4091 is about a missing sequence. */
const isNamesake = (errno: number, message: string): boolean =>
  (errno === 1290 && !/read.only/.test(message)) || (errno === 4091 && !message.includes("XA"))

export const diagnose = (error: SqlError): Diagnosis => {
  const { code, errno = 0, fatal, message, sqlMessage, sqlState } = (error.reason.cause ?? {}) as Fields
  // The driver closes the connection over it, but another attempt would fare no better.
  if (sqlMessage === undefined && message?.includes("an object's private property"))
    return { reason: "Rejected", detail: "the driver cannot return a column with a name like __proto__" }
  if (sqlMessage === undefined)
    return { reason: fatal || error.reason._tag === "ConnectionError" ? "Unavailable" : "Rejected", detail: code }
  if (wasDisplaced({ errno, sqlMessage })) return { reason: "Conflict", detail: "MySQL error 1180" }
  const reason = isNamesake(errno, sqlMessage) ? "Rejected" : (reasons.get(errno) ?? "Rejected")
  const key = reason === "Duplicate" ? keyIn(sqlMessage) : undefined
  const reference = reason === "BrokenReference" ? foreignKey.exec(sqlMessage) : null
  const column = columnIn(errno, sqlMessage)
  const check =
    errno === 4025
      ? /CONSTRAINT `((?:[^`]|``)+)`/.exec(sqlMessage)?.[1]?.replaceAll("``", "`")
      : errno === 3819
        ? /'(.*)'/s.exec(sqlMessage)?.[1]
        : undefined
  const isUnclassified = reason === "Rejected" && !unquotable.has(errno) && errno < 5000
  const said =
    sqlState === "45000"
      ? undefined
      : quotable.has(errno)
        ? sqlMessage
        : isUnclassified
          ? withoutQuoted(sqlMessage)
          : undefined
  return {
    check: check && fromStored(check),
    reason,
    detail: (reason === "Unsupported" ? details[errno] : undefined) ?? `MySQL error ${errno}${said ? `: ${said}` : ""}`,
    advice: advised.find(([, list]) => list.includes(errno))?.[0],
    constraint: key ?? (reference ? fromStored(unquote(reference[1]!)) : undefined),
    isKey: key === "PRIMARY",
    columns: column ? [column] : reference?.[2]?.match(quoted)?.map(unquote)
  }
}

export const identify = (error: SqlError, table: Description): Index | undefined => {
  const { errno = 0, sqlMessage = "" } = (error.reason.cause ?? {}) as Fields
  const namesKey = reasons.get(errno) === "Duplicate" && keyIn(sqlMessage) !== undefined
  return namesKey ? duplicated(sqlMessage, table) : undefined
}
