/** The standard way to run a table's operations. */
import * as Effect from "effect/Effect"
import type { Link, Syntax, TableOperation, Tables } from "../Engine.ts"
import { addsInClient, insert, update } from "./emulate.ts"
import { type Run, statement, type Step } from "./statement.ts"

/** Carries out an operation in as many statements as the syntax needs. `run` sends one of them. */
export const execute = (link: Link, syntax: Syntax, run: Run, operation: TableOperation): Step => {
  if (operation._tag === "Insert") return insert(link, syntax, run, operation)
  return operation._tag === "Update" ? update(syntax, run, operation) : run(operation)
}

/** The commonest cases that `execute` would only pass on. */
const isPlain = (syntax: Syntax, operation: TableOperation): boolean => {
  if (operation._tag === "Insert") return syntax.returning && operation.rows.length === 1 && !operation.onConflict
  return operation._tag !== "Update" || (syntax.returning && !addsInClient(syntax, operation))
}

export const runStandard = (link: Link, syntax: Syntax, operation: TableOperation): Step =>
  isPlain(syntax, operation)
    ? statement(link, syntax, operation)
    : execute(link, syntax, (step) => statement(link, syntax, step), operation)

export const standardTables: Tables = {
  run: (link, operation) => runStandard(link, link.client.engine.syntax, operation),
  customQuery: ({ client, connection }, text, params) =>
    Effect.map(connection.execute(text, params, undefined), (rows) => ({
      rows,
      isParsed: () => client.engine.syntax.parsesJson
    }))
}
