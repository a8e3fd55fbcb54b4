/** SQLite through Bun's driver or the WebAssembly one. They open with foreign keys off, and count no changed rows. */
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { stateOf } from "../../backend/DatabaseState.ts"
import { storageError } from "../../errors/StorageError.ts"
import { surrounding } from "../../sql/client/surrounding.ts"
import type { Engine, EngineControl } from "../../sql/Engine.ts"
import { SqlState } from "../../sql/SqlState.ts"
import { sqlite } from "./index.ts"
import { droppedTable, newTableName, statementsOf, switches } from "./script.ts"
import { SqliteServer, type WatchedConnection } from "./server.ts"
import { makeTables } from "./tables.ts"

const serverOf = (id: object): SqliteServer => stateOf(id, SqlState).serverAs(SqliteServer)

/** Not sooner than our first BEGIN: migrations that run before it may count on the driver's default. */
const enableOnce = Effect.fnUntraced(function* (connection: WatchedConnection): Effect.fn.Return<void, SqlError> {
  if (connection.hasForeignKeysSet) return
  yield* connection.real.executeValuesUnprepared("PRAGMA foreign_keys = ON", [])
  const [row] = yield* connection.real.executeValuesUnprepared("PRAGMA foreign_keys", [])
  // The pragma has no effect in a transaction that the user began by hand.
  connection.hasForeignKeysSet = Boolean(row?.[0])
})

const setsChecks = (text: string): boolean =>
  /foreign_keys/i.test(text) && statementsOf(text).some((words) => switches(words, "foreign_keys") !== undefined)

/** SQLite cannot tell the user's OFF from its own default, so the only way to know is to see the pragma go by. */
const watchChecks = (sql: SqlClient, connection: WatchedConnection): void => {
  const note = Effect.withFiber(({ context }) => {
    if (!surrounding(sql, context)) connection.hasForeignKeysSet = true
    return Effect.void
  })
  connection.watch((text, sent) => (!connection.hasForeignKeysSet && setsChecks(text) ? Effect.tap(sent, note) : sent))
}

const setUp: EngineControl["setUp"] = (sql) =>
  Effect.withFiber(({ context }) => {
    const server = serverOf(sql.transactionService)
    if (server.watchesForeignKeys) return Effect.void
    const found = Effect.map(surrounding(sql, context) ?? sql.reserve, (connection) => {
      server.watchesForeignKeys = true
      watchChecks(sql, server.watched(connection))
    })
    // A connection that cannot be had is reported by the first statement.
    return Effect.ignore(Effect.scoped(found))
  })

const cascadingChild = `SELECT t.name FROM sqlite_schema AS t, pragma_foreign_key_list(t.name) AS r, pragma_foreign_keys AS p
  WHERE p.foreign_keys AND t.type = 'table' AND lower(r."table") = ? AND r.on_delete NOT IN ('NO ACTION', 'RESTRICT')`

const refuseCascade = Effect.fnUntraced(function* (connection: Connection, table: string) {
  const [child] = yield* connection.executeValuesUnprepared(cascadingChild, [table])
  if (child === undefined) return
  const message = `"${table}" was rebuilt with foreign keys on, which cascades to "${String(child[0])}", so nothing was committed. Send PRAGMA foreign_keys = OFF after SqlDatabase.layer is built, and before withTransaction.`
  return yield* storageError("Unsupported", message)
})

/** Checks that the user switched off before `setUp` look like the default. A rebuild that relied on that must not commit. */
const open: EngineControl["open"] = (connection, options) => {
  const base = sqlite.control.open(connection, options)
  const dropped = new Set<string | undefined>()
  const rebuilt = new Set<string>()
  return {
    ...base,
    begin: Effect.andThen(
      enableOnce(serverOf(options.client?.transactionService ?? connection).watched(connection)),
      base.begin
    ),
    vet: (text) => {
      for (const words of /drop|rename/i.test(text) ? statementsOf(text) : []) {
        dropped.add(droppedTable(words))
        const name = newTableName(words)
        if (name !== undefined && dropped.has(name)) rebuilt.add(name)
      }
      return base.vet?.(text)
    },
    commit: Effect.andThen(
      Effect.suspend(() => Effect.forEach(rebuilt, (table) => refuseCascade(connection, table))),
      base.commit
    )
  }
}

export const sqliteOnBunOrWasm: Engine = {
  ...sqlite,
  origin: sqlite,
  syntax: {
    ...sqlite.syntax,
    // The WebAssembly build would bind empty bytes as NULL, so they travel as empty text.
    bind: (value, column, table) =>
      value instanceof Uint8Array && value.length === 0 ? "" : sqlite.syntax.bind(value, column, table),
    placeholder: (_, column) => (column?.kind === "bytes" ? "CAST(? AS BLOB)" : "?")
  },
  tables: makeTables(() => true, false),
  control: { ...sqlite.control, setUp, open }
}
