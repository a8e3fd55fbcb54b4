/** SQLite through Bun's driver or the WebAssembly one. They open with foreign keys off, and count no changed rows. */
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import { surrounding } from "../../sql/client/surrounding.ts"
import type { Dialect } from "../../sql/Dialect.ts"
import { countsReturned } from "./forTable.ts"
import { sqlite } from "./index.ts"
import { droppedTable, newTableName, statementsOf, switches } from "./script.ts"
import { watch } from "./watch.ts"

/** The connections whose `foreign_keys` has been set, by the user or by us. From then on it is left alone. */
const decided = new WeakSet<Connection>()
const watchedClients = new WeakSet<object>()

/** Not sooner than our first BEGIN: migrations that run before it may count on the driver's default. */
const enableOnce = (connection: Connection): Effect.Effect<void, SqlError> =>
  Effect.gen(function* () {
    if (decided.has(connection)) return
    yield* connection.executeValuesUnprepared("PRAGMA foreign_keys = ON", [])
    const [row] = yield* connection.executeValuesUnprepared("PRAGMA foreign_keys", [])
    // The pragma has no effect in a transaction that the user began by hand.
    if (row![0]) decided.add(connection)
    else decided.delete(connection)
  })

const setsChecks = (text: string): boolean =>
  /foreign_keys/i.test(text) && statementsOf(text).some((words) => switches(words, "foreign_keys") !== undefined)

/** SQLite cannot tell the user's OFF from its own default, so the only way to know is to see the pragma go by. */
const watchChecks = (sql: SqlClient, connection: Connection): void => {
  const note = Effect.withFiber(({ context }) =>
    surrounding(sql, context) ? Effect.void : Effect.sync(() => decided.add(connection))
  )
  watch(connection, (text, sent) => (!decided.has(connection) && setsChecks(text) ? Effect.tap(sent, note) : sent))
}

const setUp: Dialect["setUp"] = (sql) =>
  Effect.withFiber(({ context }) => {
    if (watchedClients.has(sql.transactionService)) return Effect.void
    const found = Effect.map(surrounding(sql, context) ?? sql.reserve, (connection) => {
      watchedClients.add(sql.transactionService)
      watchChecks(sql, connection)
    })
    // A connection that cannot be had is reported by the first statement.
    return Effect.ignore(Effect.scoped(found))
  })

const cascadingChild = `SELECT t.name FROM sqlite_schema AS t, pragma_foreign_key_list(t.name) AS r, pragma_foreign_keys AS p
  WHERE p.foreign_keys AND t.type = 'table' AND lower(r."table") = ? AND r.on_delete NOT IN ('NO ACTION', 'RESTRICT')`

const refuseCascade = (connection: Connection, table: string): Effect.Effect<void, SqlError | StorageError> =>
  Effect.flatMap(connection.executeValuesUnprepared(cascadingChild, [table]), ([child]) =>
    child === undefined
      ? Effect.void
      : Effect.fail(
          storageError(
            "Unsupported",
            `"${table}" was rebuilt with foreign keys on, which cascades to "${String(child[0])}", so nothing was committed. Send PRAGMA foreign_keys = OFF after SqlDatabase.layer is built, and before withTransaction.`
          )
        )
  )

/** Checks that the user switched off before `setUp` look like the default. A rebuild that relied on that must not commit. */
const control: Dialect["control"] = (connection, options) => {
  const base = sqlite.control(connection, options)
  const dropped = new Set<string | undefined>()
  const rebuilt = new Set<string>()
  return {
    ...base,
    begin: Effect.andThen(enableOnce(connection), base.begin),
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

export const bareSqlite: Dialect = {
  ...sqlite,
  setUp,
  control,
  ...countsReturned,
  // The WebAssembly build would bind empty bytes as NULL, so they travel as empty text.
  bind: (value, column, table) =>
    value instanceof Uint8Array && value.length === 0 ? "" : sqlite.bind(value, column, table),
  placeholder: (_, column) => (column?.kind === "bytes" ? "CAST(? AS BLOB)" : "?")
}
