import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Feature } from "../backend/features.ts"
import type { RowLock, Sort } from "../backend/Operation.ts"
import type { Access, Capabilities, Fate, Isolation, Signals } from "../backend/Published.ts"
import type { BeginOptions } from "../backend/Published.ts"
import type { PlainReason, StorageError } from "../errors/StorageError.ts"
import type { Column, Description, Value } from "../table/Column.ts"
import type { LiveTable } from "./schema/LiveTable.ts"

/** Runs a statement and returns its rows as arrays, in the driver's own types. */
export type Query = (
  text: string,
  params?: ReadonlyArray<unknown>
) => Effect.Effect<ReadonlyArray<ReadonlyArray<unknown>>, SqlError>

/** What a driver's error means. */
export interface Diagnosis {
  readonly reason: PlainReason | "InvalidValue" | "Duplicate" | "BrokenReference"
  /** For the message, so it must hold no row values. */
  readonly detail?: string | undefined
  /** The likely cause and the cure, where the usual ones for `reason` would mislead. */
  readonly advice?: string | undefined
  readonly table?: string | undefined
  readonly constraint?: string | undefined
  /** With `InvalidValue`: the name of the check that the row failed. */
  readonly check?: string | undefined
  /** The constraint is the primary key, whatever its name. */
  readonly isKey?: boolean | undefined
  /** The columns of the constraint, or the one that could not take its value. */
  readonly columns?: ReadonlyArray<string> | undefined
  /** The position, from 0, of the parameter that could not be used. */
  readonly parameter?: number | undefined
  /** The length that some text exceeded. */
  readonly length?: number | undefined
}

/** The statements that steer one transaction on one connection. */
export interface Control {
  /** Where the transaction's statements are sent, if not straight to the reserved connection. It keeps them in order. */
  readonly pipeline?: Connection | undefined
  readonly begin: Effect.Effect<unknown, SqlError | StorageError>
  /** A lost connection is taken to leave the outcome unknown, unless the error is an `Unavailable` of the dialect's own. */
  readonly commit: Effect.Effect<unknown, SqlError | StorageError>
  /** Also runs after a failed `begin` or `commit`. */
  readonly rollback: Effect.Effect<unknown, SqlError>
  /** Takes an advisory lock. */
  readonly lock: (name: string) => Effect.Effect<unknown, SqlError | StorageError>
  /** Restricts the savepoint that was just set. The result lifts that again, after the savepoint has ended. */
  readonly narrow: (access: Access) => Effect.Effect<Effect.Effect<unknown, SqlError>, SqlError | StorageError>
  /** Refuses a raw statement that the server itself would wrongly let through. */
  readonly vet?: ((text: string) => StorageError | undefined) | undefined
  /** The isolation of a transaction that the client opened itself. */
  readonly isolation: Effect.Effect<Isolation, SqlError>
  readonly proof?: Proof | undefined
  /** Closes the connection, so that the pool cannot hand it out in an unknown state. */
  readonly discard?: (() => void) | undefined
  /** All that the driver itself reads from the connection in a transaction. Without it, the real fields show through. */
  readonly standIn?: ((guard: Guard) => object) | undefined
}

/** How to find out what became of a COMMIT whose answer was lost. */
export interface Proof {
  /** Called before each write of a store, and with the text of each raw statement. */
  readonly note: (text: string | undefined) => void
  /** Gives the question to ask on other connections, until its answer is not `undefined`. */
  readonly inquiry: () => (query: Query) => Effect.Effect<Fate | undefined, SqlError>
}

/** Runs a driver's own statement as a step of the transaction. */
export type Guard = <A>(text: string, run: () => Effect.Effect<A, SqlError>) => Effect.Effect<A, SqlError>

/** The pieces of a `CREATE TABLE`, as SQL. */
export interface TableParts {
  readonly name: string
  readonly columns: ReadonlyArray<string>
  readonly key: string
  readonly unique: ReadonlyArray<string>
  readonly references: ReadonlyArray<string>
  readonly indexes: ReadonlyArray<{ readonly name: string; readonly columns: string }>
}

/** How an engine writes the parts of a table that `TableParts` has no place for. */
export interface Definitions {
  /** A constant, from what `bind` gave. DDL takes no parameters, so this must escape it. */
  readonly literal: (param: unknown, column: Column) => string
  /** `Dialect.sortable`, in a form that a check or an index may hold. */
  readonly sortable?: (expression: string, column: Column) => string
  /** The column's type ignores case, so a case-blind index holds it without `lower`. */
  readonly ignoresCase?: (column: Column) => boolean
  /** Creates a unique index unless it exists. `definition` is its list of expressions, and any `WHERE`. */
  readonly uniqueIndex?: (name: string, definition: string, table: Description) => string
  /** Adds a foreign key, for an engine that cannot refer to a table before that exists. All three are SQL. */
  readonly addReference?: (table: string, name: string, definition: string) => string
  /** Where the tables of a schema share the names of indexes: the other table that has this one, if any. */
  readonly indexOwner?: (query: Query, table: Description, index: string) => Effect.Effect<string | undefined, SqlError>
  /** `ON CONFLICT` finds a partial or case-blind index however its DDL was spelt. Otherwise it is emulated. */
  readonly infersIndexes?: boolean
}

/** All that differs between SQL engines. Provide your own as `CurrentDialect`. */
export interface Dialect {
  /** For messages and logs only. */
  readonly name: string
  readonly capabilities: (sql: SqlClient) => Capabilities
  /**
   * `guest` is set inside a transaction that the client opened: `begin`, `commit` and `rollback` are then not used.
   * `portable` is set if the user has switched the accelerator off. `client` is where the connection comes from.
   */
  readonly control: (
    connection: Connection,
    options: BeginOptions & {
      readonly guest: boolean
      readonly portable?: boolean | undefined
      readonly client?: SqlClient | undefined
    }
  ) => Control
  readonly diagnose: (error: SqlError) => Diagnosis
  /** The diagnosis of a duplicate has its `columns`, so a unique constraint is recognised under any name. */
  readonly namesDuplicateColumns?: boolean | undefined
  readonly signals?: (sql: SqlClient) => Signals | undefined
  readonly replication?: {
    /** On the primary: a mark that is past every commit so far. */
    readonly position: (query: Query) => Effect.Effect<string, SqlError>
    /** On a replica: whether it answers, and shows all that was committed up to the mark, if one is given. */
    readonly hasReached: (query: Query, position: string | undefined) => Effect.Effect<boolean, SqlError>
  }

  /** Has `RETURNING` and `ON CONFLICT`. Without them, the same is done in several statements. */
  readonly returning: boolean
  /**
   * What follows the table in an insert that gives no column. Unless it is set, that is `DEFAULT VALUES`, or without
   * `returning`, `(key) VALUES (DEFAULT)`.
   */
  readonly defaultValues?: string | undefined
  /** Adds every kind of number exactly, and fails on overflow. Otherwise increments are worked out in the client. */
  readonly checksSums: boolean
  /** Uses an index for `(a, b) > (x, y)`. */
  readonly comparesRows?: boolean
  /** Has `DECLARE CURSOR`, with which a raw stream in a transaction takes constant memory. */
  readonly cursors: boolean
  /** The driver returns a JSON column parsed, not as text. */
  readonly parsesJson: boolean
  readonly maxParameters: number
  readonly quote: (name: string) => string
  /** `position` counts from 1. There is no column for a list. */
  readonly placeholder: (position: number, column: Column | undefined) => string
  /** An expression that compares and sorts as the value does, where the stored form does not. */
  readonly sortable?: (expression: string, column: Column) => string
  readonly orderBy: (expression: string, sort: Sort) => string
  readonly lockClause: (lock: RowLock) => string
  /**
   * Tests membership of a list of any length, not empty and without NULL. `add` gives a parameter's placeholder. `room`
   * is how many parameters the statement can spare; one is always allowed.
   */
  readonly inList: (
    expression: string,
    column: Column,
    params: ReadonlyArray<unknown>,
    add: (param: unknown) => string,
    room?: number
  ) => string
  /** A query that gives many rows from one list of parameters for each column, where that beats a long `VALUES`. */
  readonly fromLists?: (
    table: string,
    lists: ReadonlyArray<{
      readonly column: string
      readonly params: ReadonlyArray<unknown>
      readonly add: (param: unknown) => string
    }>
  ) => string
  /** The number of rows that a write matched, from the driver's raw result. */
  readonly matched: (raw: unknown) => number
  /** Without `returning`: the integer key that an insert was given, from the same. */
  readonly generatedKey?: (raw: unknown) => unknown

  /** From a stored value, never NULL, to a parameter. Throws `InvalidValue` for one that the engine cannot hold. */
  readonly bind: (value: NonNullable<Value>, column: Column, table: Description) => unknown
  /** The expression that reads a column without loss. */
  readonly select: (expression: string, column: Column) => string
  /** From what `select` gives, never NULL, to the stored value. */
  readonly parse: (raw: unknown, column: Column) => Value

  /** What follows a column's name in `CREATE TABLE`, but for `NOT NULL`. Throws for a column that cannot be made. */
  readonly columnType: (column: Column, table: Description) => string
  /** What it honours of a declaration. A table that asks for anything else is `Unsupported`. */
  readonly features?: ReadonlyArray<Feature> | undefined
  /** Needed for defaults, checks, and unique constraints with `where` or `ignoreCase`. */
  readonly definitions?: Definitions | undefined
  readonly createTable: (parts: TableParts, table: Description) => ReadonlyArray<string>
  /** The names, as `inspect` takes them, of the tables in a schema, or in the default one. Views and partitions are none. */
  readonly listTables?:
    | ((query: Query, schema: string | undefined) => Effect.Effect<ReadonlyArray<string>, SqlError>)
    | undefined
  readonly inspect: (query: Query, table: string) => Effect.Effect<LiveTable | undefined, SqlError>
}

/** Overrides the dialect that is chosen from the client. Provide it to the layers that take a `SqlClient`. */
export const CurrentDialect: Context.Reference<Dialect | undefined> = Context.Reference<Dialect | undefined>(
  "effect-transact/CurrentDialect",
  { defaultValue: () => undefined }
)
