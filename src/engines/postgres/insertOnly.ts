/** A role may insert into a table that it may not read. An insert that gives every column then returns what it sent. */
import type { SqlError } from "effect/sql/SqlError"
import type { Access } from "../../backend/Backend.ts"
import type { Insert, Operation } from "../../backend/Operation.ts"
import type { SessionLink } from "../../sql/Engine.ts"
import { fieldsOf } from "./diagnose.ts"
import type { Server } from "./Server.ts"

export const needsNoRead = (operation: Operation): operation is Insert =>
  operation._tag === "Insert" &&
  operation.onConflict === undefined &&
  (!operation.returning || (!operation.omitted?.length && !operation.table.columns.some(({ generated }) => generated)))

const keyOf = ({ settings }: Access, { table }: Insert): string => `${settings["role"] ?? ""}.${table.name}`

/** Whether this is an insert that has to do without reading. */
export const isInsertOnly = ({ unreadable }: Server, access: Access, operation: Operation): operation is Insert =>
  unreadable.size > 0 && needsNoRead(operation) && unreadable.has(keyOf(access, operation))

/** Takes the error of any operation. `wasRead` unless it was sent as `isInsertOnly` asks. */
export const learnInsertOnly = (
  { unreadable }: Server,
  link: SessionLink,
  operation: Operation,
  error: SqlError,
  wasRead: boolean
): void => {
  if (!needsNoRead(operation) || fieldsOf(error).code !== "42501") return
  if (wasRead) {
    unreadable.add(keyOf(link.options, operation))
    link.noteOutdated()
  } else {
    // It is refused without a read too, so the read was not the trouble.
    unreadable.delete(keyOf(link.options, operation))
  }
}
