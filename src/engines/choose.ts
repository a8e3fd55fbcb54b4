/** Which engine is used: the one for a client's driver, or the one that the user names or provides. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { SqlClient } from "effect/sql/SqlClient"
import type { Backend } from "../backend/Backend.ts"
import { stateOf } from "../backend/DatabaseState.ts"
import { requireEffect } from "../errors/requireEffect.ts"
import { storageError } from "../errors/StorageError.ts"
import { make } from "../sql/backend.ts"
import { CurrentDialect, type Dialect } from "../sql/Dialect.ts"
import type { Client } from "../sql/Engine.ts"
import { ddl as statements } from "../sql/schema/ddl.ts"
import { SqlState } from "../sql/SqlState.ts"
import type { Table } from "../table/Table.ts"
import { dialects, engineFor, whyUnsupported } from "./builtIn.ts"
import { fromDialect } from "./fromDialect.ts"

/** The user has switched the accelerator off. */
export const Portable = Context.Reference<boolean>("effect-transact/Portable", { defaultValue: () => false })

export const currentClient: Effect.Effect<Client, never, SqlClient> = Effect.gen(function* () {
  requireEffect()
  const sql = yield* SqlClient
  const dialect = yield* CurrentDialect
  const engine = dialect ? fromDialect(dialect) : engineFor(sql)
  if (engine === undefined) return yield* Effect.die(storageError("Unsupported", whyUnsupported(sql)))
  if (engine.control.setUp) yield* engine.control.setUp(sql)
  return { sql, engine, state: stateOf(sql.transactionService, SqlState), portable: yield* Portable }
})

export const sqlBackend: Effect.Effect<Backend, never, SqlClient> = Effect.map(currentClient, (client) => make(client))

/** The statements that create a table, to paste into a migration. PostgreSQL's, unless another dialect is named. */
export const ddl = (table: Table, dialect: keyof typeof dialects | Dialect = "pg"): ReadonlyArray<string> => {
  if (typeof dialect !== "string") return statements(fromDialect(dialect), table)
  if (Object.hasOwn(dialects, dialect)) return ddl(table, dialects[dialect])
  throw new Error(
    `Table.ddl knows no dialect "${dialect}". Pass one of ${Object.keys(dialects).join(", ")}, or a Dialect.`
  )
}
