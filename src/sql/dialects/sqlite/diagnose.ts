import type { SqlError } from "effect/sql/SqlError"
import type { Diagnosis } from "../../Dialect.ts"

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

export const diagnose = ({ reason }: SqlError): Diagnosis => {
  const {
    code = "",
    errcode = 0,
    message = ""
  } = (reason.cause ?? {}) as { code?: string; errcode?: number; message?: string }
  // Node's own refusal, of a parameter that SQLite has no type for.
  if (code.startsWith("ERR_INVALID_ARG")) return { reason: "InvalidValue", detail: "a parameter cannot be bound" }
  // SQLite names the columns of a constraint, as "table.a, table.b", but never the constraint.
  const names = /^(?:UNIQUE|NOT NULL) constraint failed: (.+)/s.exec(message)?.[1]?.split(", ")
  return {
    // ON DELETE RESTRICT has the code of a trigger.
    reason:
      message === "FOREIGN KEY constraint failed"
        ? "BrokenReference"
        : (reasons[errcode] ?? reasons[errcode & 0xff] ?? "Rejected"),
    detail: `SQLite code ${errcode}${/^(no such (table|column|function)|database|disk|table .* has no column)/.test(message) ? `: ${message}` : ""}`,
    table: names?.[0]!.slice(0, names[0]!.indexOf(".")),
    columns: names?.map((name) => name.slice(name.indexOf(".") + 1))
  }
}
