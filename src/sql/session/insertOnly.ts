/** A role may insert into a table that it may not read. An insert that gives every column then returns what it sent. */
import * as Effect from "effect/Effect"
import type { Insert, Operation, OperationError, Result } from "../../backend/Operation.ts"
import type { Link } from "../Engine.ts"
import { runStandard } from "../statements/execute.ts"
import { without } from "./without.ts"

export const needsNoRead = (operation: Operation): operation is Insert =>
  operation._tag === "Insert" &&
  operation.onConflict === undefined &&
  (!operation.returning || (!operation.omitted?.length && !operation.table.columns.some(({ generated }) => generated)))

/** It does without lists, which would take their types from a query on the table. */
export const insertUnread = (link: Link, operation: Insert): Effect.Effect<Result, OperationError> =>
  Effect.map(
    runStandard(link, without(link.client.engine.syntax, "fromLists"), { ...operation, returning: false }),
    ({ count }) => ({ count, rows: operation.returning ? operation.rows.slice(0, count) : [] })
  )
