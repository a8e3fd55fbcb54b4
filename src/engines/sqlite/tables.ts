/** How an operation runs on SQLite: on a table or through a view, and for the way in which its values are spelt. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { describe } from "../../backend/Operation.ts"
import { attempt } from "../../errors/attempt.ts"
import type { Query } from "../../sql/Dialect.ts"
import { type Keeps, type Link, type TableOperation, type Tables, valueMembers } from "../../sql/Engine.ts"
import { namingReferences } from "../../sql/statements/brokenReference.ts"
import { compile } from "../../sql/statements/compile.ts"
import { eachRow } from "../../sql/statements/emulate.ts"
import { fromControl } from "../../sql/statements/errors.ts"
import { execute, standardTables } from "../../sql/statements/execute.ts"
import { quote } from "../../sql/statements/standard.ts"
import { givesRows, type Run, send, type Step } from "../../sql/statements/statement.ts"
import { type Description, pathOf } from "../../table/Column.ts"
import { adapt, type Adapted } from "./adapt.ts"
import { tableDefinition } from "./definition.ts"
import { identify } from "./diagnose.ts"
import { SqliteServer, type TableKind } from "./server.ts"
import { throughView } from "./view.ts"

/** In the order in which SQLite looks for a name. */
const typeQuery = `SELECT type, schema, name FROM pragma_table_list(?) WHERE schema = coalesce(?, schema) COLLATE NOCASE
    ORDER BY schema <> 'temp', schema <> 'main'`

const learnKind = Effect.fnUntraced(function* (
  query: Query,
  table: Description
): Effect.fn.Return<TableKind | undefined, SqlError> {
  const [given, within = null] = pathOf(table.name).reverse()
  const [[type, schema, name] = []] = yield* query(typeQuery, [given, within])
  if (type !== "table") return type === undefined ? undefined : type === "view" ? "view" : "table"
  const [row] = yield* query(`SELECT sql FROM ${quote(schema as string)}.sqlite_master WHERE name = ?`, [name])
  return tableDefinition(String(row?.[0])).replacesRows ? "replacing" : "table"
})

/** A collision must be a `Duplicate`, and not delete a row that may be another tenant's. */
const aborting = (text: string): string => text.replace(/^(INSERT|UPDATE) /, "$1 OR ABORT ")

const countReturned = (raw: unknown): number => (raw as ReadonlyArray<unknown>).length

/** Some drivers count no changed rows. Nor does SQLite for a write to a view, whatever its triggers did. */
export const makeTables = (keeps: Keeps, driverCounts = true): Tables => {
  const adapts = keeps(...valueMembers, "quote")
  const findsViews = keeps("inspect")

  const run = (link: Link, operation: TableOperation, kind: TableKind = "table"): Step => {
    const isView = kind === "view"
    const { engine, state } = link.client
    const { syntax } = engine
    const connection = state.serverAs(SqliteServer).watched(link.connection)
    const sendAs = (operation: TableOperation, adapted: Adapted): Step => {
      const { owners, params: own, text: plain } = compile(syntax, adapted.operation)
      const text = kind === "replacing" ? aborting(plain) : plain
      const params = adapted.params ? own.map((param, at) => adapted.params?.get(owners[at]!) ?? param) : own
      if (givesRows(operation) || (driverCounts && !isView))
        return send(link, syntax, operation, { owners, params, text }, connection.unwatched)
      const counted = { owners, params, text: `${text} RETURNING 1` }
      return send(link, { ...syntax, matched: countReturned }, operation, counted, connection.unwatched)
    }
    const statement: Run = (operation) =>
      attempt(() => {
        const adapted = adapts && !link.halted ? adapt(connection, operation) : undefined
        if (adapted === undefined) return sendAs(operation, { operation })
        return Effect.matchEffect(adapted, {
          onFailure: (error) => Effect.fail(fromControl(engine, describe(operation), error)),
          // Each row of an upsert needs the spelling of its own key.
          onSuccess: (adapted) =>
            adapted.params && operation._tag === "Insert" && operation.rows.length > 1
              ? eachRow(operation, statement)
              : attempt(() => sendAs(operation, adapted))
        })
      })
    const direct = namingReferences(engine, statement)
    return execute(link, syntax, isView ? throughView(engine, direct) : direct, operation)
  }

  return {
    ...standardTables,
    identify,
    forget: (state) => state.serverAs(SqliteServer).kinds.forget(),
    run: (link, operation) => {
      if (!findsViews) return run(link, operation)
      const { kinds } = link.client.state.serverAs(SqliteServer)
      return kinds.use(link, operation.table, learnKind, (kind) => run(link, operation, kind))
    }
  }
}
