import * as Predicate from "effect/Predicate"
import type { SqlError } from "effect/sql/SqlError"
import type { Diagnosis } from "../../sql/Dialect.ts"
import { advice, withoutQuoted } from "../../sql/statements/errors.ts"
import { unqualifiedName, type Description, type Index } from "../../table/Column.ts"

/** By extended result code, or by its low byte. */
const reasons: Partial<Record<number, Diagnosis["reason"]>> = {
  5: "Conflict",
  6: "Conflict",
  8: "ReadOnly",
  14: "Unavailable",
  18: "InvalidValue",
  20: "InvalidValue",
  275: "InvalidValue",
  1299: "InvalidValue",
  1555: "Duplicate",
  2067: "Duplicate",
  3091: "InvalidValue"
}

/** The WebAssembly build has no extended codes: it gives this one for every kind of constraint. */
const anyConstraint = 19

const reasonOf = (code: number, message: string): Diagnosis["reason"] => {
  // ON DELETE RESTRICT has the code of a trigger.
  if (message === "FOREIGN KEY constraint failed") return "BrokenReference"
  if (code === anyConstraint && message.startsWith("UNIQUE constraint failed")) return "Duplicate"
  if (code === anyConstraint && /^((NOT NULL|CHECK) constraint failed|cannot store )/.test(message))
    return "InvalidValue"
  return reasons[code] ?? reasons[code & 0xff] ?? "Rejected"
}

/** Node's and Bun's own refusals of a parameter that SQLite has no type for. */
const unbindable = /^(ERR_INVALID_ARG|Binding expected)/

/** The messages that name objects, never values. */
const quotable =
  /^(no such (table|column|function)|database|disk|table .* has no column|foreign key mismatch|cannot (INSERT into|UPDATE) generated|near "[A-Za-z_(),;]+")/

const fieldOf = ({ reason: { cause } }: SqlError, name: string): unknown =>
  Predicate.hasProperty(cause, name) ? cause[name] : undefined

const messageOf = (error: SqlError): string =>
  [fieldOf(error, "message"), error.reason.cause].find(Predicate.isString) ?? ""

/** Names may hold dots and commas, so "table.a, table.b" cannot be split. Each constraint's own list is tried instead. */
export const identify = (error: SqlError, table: Description): Index | undefined =>
  // Ours that ignore case are on expressions, and are reported by name.
  [table.key, ...table.unique.toSorted((a, b) => Number(a.ignoreCase ?? false) - Number(b.ignoreCase ?? false))].find(
    ({ columns }) =>
      messageOf(error).endsWith(
        `constraint failed: ${columns.map(({ name }) => `${unqualifiedName(table)}.${name}`).join(", ")}`
      )
  )

export const diagnose = (error: SqlError): Diagnosis => {
  const field = (name: string): unknown => fieldOf(error, name)
  const message = messageOf(error)
  // Where Node, Bun and the WebAssembly build put SQLite's result code.
  const code = ["errcode", "errno", "code"].map(field).find(Predicate.isNumber) ?? 0
  if (code === 0 && [field("code"), message].some((text) => Predicate.isString(text) && unbindable.test(text)))
    return { reason: "InvalidValue", detail: "a parameter cannot be bound" }
  // SQLite names the columns of a constraint, as "table.a, table.b", but never the constraint.
  // The exception is an index on expressions.
  const index = /^UNIQUE constraint failed: index '(.*)'$/s.exec(message)?.[1]?.replaceAll("''", "'")
  const names = index ? undefined : /^(?:UNIQUE|NOT NULL) constraint failed: (.+)/s.exec(message)?.[1]?.split(", ")
  const reason = reasonOf(code, message)
  const isRaised = reason === "Rejected" && (code & 0xff) === anyConstraint
  // Without a code, it is the error of a driver or of the user's own function.
  const isUnclassified = reason === "Rejected" && code !== 0 && !isRaised
  const said = quotable.test(message) && !isRaised ? message : isUnclassified ? withoutQuoted(message) : undefined
  return {
    reason,
    detail: `SQLite code ${code}${said ? `: ${said}` : ""}`,
    advice: isRaised
      ? advice.raised
      : /^cannot modify .* because it is a view$/s.test(message)
        ? advice.view
        : undefined,
    constraint: index,
    check: /^CHECK constraint failed: (.+)/s.exec(message)?.[1],
    table: names?.[0]!.slice(0, names[0]!.indexOf(".")),
    columns: names?.map((name) => name.slice(name.indexOf(".") + 1))
  }
}
