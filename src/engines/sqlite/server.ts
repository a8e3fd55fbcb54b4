/** What is known of one SQLite database. */
import type { Connection } from "effect/sql/SqlConnection"
import { type Around, intercept } from "../../interop/sql-sqlite/connection.ts"
import { KnownTables } from "../../sql/statements/KnownTables.ts"
import type { Sender } from "../../sql/statements/statement.ts"
import type { Column } from "../../table/Column.ts"

/** What a column's values were like when they were last read. */
export interface Sample {
  readonly stamp: unknown
  readonly schemaVersion: unknown
  readonly isUniform: boolean
  readonly isLarge: boolean
  readonly isIndexed: boolean
  readonly hasRowIds: boolean
  /** The greatest row id, as text. */
  readonly end: unknown
}

/** A connection whose raw statements we can see, although outside a transaction they do not pass through us. */
export class WatchedConnection {
  readonly real: Connection
  /** For the statements of stores. */
  unwatched: Sender
  readonly samples = new WeakMap<Column, Sample>()
  /** The columns of which only new rows are read, and their tables' names. */
  followed: Map<Column, string> | undefined
  /** `foreign_keys` has been set, by the user or by us. From then on it is left alone. */
  hasForeignKeysSet = false

  constructor(real: Connection) {
    this.real = real
    this.unwatched = real
  }

  watch(around: Around): void {
    const { real } = this
    if (this.unwatched === real)
      this.unwatched = { executeRaw: real.executeRaw.bind(real), executeValues: real.executeValues.bind(real) }
    intercept(real, around)
  }
}

export class SqliteServer {
  /** Whether each is a view. */
  readonly kinds = new KnownTables<TableKind>()
  watchesForeignKeys = false
  private readonly connections = new WeakMap<Connection, WatchedConnection>()

  watched(connection: Connection): WatchedConnection {
    const watched = this.connections.get(connection) ?? new WatchedConnection(connection)
    this.connections.set(connection, watched)
    return watched
  }
}

/** A "replacing" table has a constraint with `ON CONFLICT REPLACE`. */
export type TableKind = "table" | "view" | "replacing"
