/** How one SQL database does things. A member that is picked from `Dialect` is described there. */
import type * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Access, BeginOptions } from "../backend/Backend.ts"
import type { Call, Running } from "../backend/Call.ts"
import type { CommitWithWrites, LastWrite } from "../backend/CommitWithWrites.ts"
import type { TextSearch } from "../backend/Condition.ts"
import type { AnyFeature } from "../backend/features.ts"
import type { Delete, Insert, OperationError, Read, Result, Update } from "../backend/Operation.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Column, Description, Index } from "../table/Column.ts"
import type { Control as PublishedControl, Diagnosis, Dialect, Proof, Query } from "./Dialect.ts"
import type { LexicalRules } from "./lexer.ts"
import type { SqlState } from "./SqlState.ts"

export interface Engine {
  /** For messages and logs only. */
  readonly name: string
  /** The built-in engine that this one is a variant of. */
  readonly origin?: Engine | undefined
  readonly features: ReadonlyArray<AnyFeature> | undefined
  readonly diagnose: (error: SqlError) => Diagnosis
  readonly syntax: Syntax
  readonly tables: Tables
  readonly catalog: Catalog
  readonly control: EngineControl
}

/** The user's client, and how we speak to it. */
export interface Client {
  readonly sql: SqlClient
  readonly engine: Engine
  readonly state: SqlState
  /** The user has switched the accelerator off. */
  readonly portable: boolean
}

/** Where an operation's statements go. All but the first two members are for a transaction. */
export interface Link {
  readonly client: Client
  readonly connection: Connection
  readonly proof?: Proof | undefined
  /** The connection takes a statement while others are under way. */
  readonly pipelined?: boolean
  /** No further statement may be sent. It is read before each one. */
  readonly halted?: boolean
}

/** The link of a transaction. */
export interface SessionLink extends Link {
  readonly options: Access
  /** The connection as the driver gave it. */
  readonly reserved: Connection
  /** Must hear of a failure that does not come back through `tables.run`. */
  noteFailure(error: unknown): void
  /** A failure came from something that the engine assumed and has now let go, so another attempt may pass. */
  noteOutdated(): void
}

export const isInSession = (link: Link): link is SessionLink => "options" in link

export const syntaxMembers = [
  "returning",
  "defaultValues",
  "checksSums",
  "comparesRows",
  "cursors",
  "parsesJson",
  "maxParameters",
  "quote",
  "placeholder",
  "sortable",
  "orderBy",
  "lockClause",
  "inList",
  "fromLists",
  "matched",
  "generatedKey",
  "bind",
  "select",
  "parse",
  "definitions"
] as const

/** What the shared writer asks. Texts are cached for each syntax, so a member must always give the same result. */
export interface Syntax extends Pick<Dialect, (typeof syntaxMembers)[number]> {
  /** Each way in which the server may read a raw text. */
  readonly readings: ReadonlyArray<LexicalRules>
  /** What conditions and orders use in place of a column whose own type cannot be compared. */
  readonly compared?: ((expression: string, column: Column) => string) | undefined
  /** What an update sets a column to, so that it keeps what is `stored` if `value` is only another spelling of that. */
  readonly assigned?: ((stored: string, value: string, column: Column) => string) | undefined
  /** `assigned` also keeps the microseconds that a model does not see. Otherwise a range is used for that. */
  readonly assignsTimes?: boolean | undefined
  /** `select`, for a timestamp that an insert has left to its default. */
  readonly selectDefault?: ((expression: string, column: Column) => string) | undefined
  /** A list of times is a range for each. For a longer one than `maxRanges`, `of` cuts a column to its millisecond. */
  readonly milliseconds?:
    | { readonly maxRanges: number; readonly of: (expression: string, column: Column) => string }
    | undefined
  /** Needed for the feature "aggregates". */
  readonly aggregates?: Aggregates | undefined
  /** Needed for the feature "text search". `add` gives a parameter's placeholder. */
  readonly textSearch?:
    | ((expression: string, search: TextSearch, add: (text: string) => string, collation: string | undefined) => string)
    | undefined
  /** Needed for the feature "subqueries". */
  readonly subqueries?: Subqueries | undefined
}

/** How an engine adds and compares a column. Where it has no exact way, `sum` and `extreme` give nothing. */
export interface Aggregates {
  /** The value as far as the model sees it. */
  readonly groupable: (expression: string, column: Column) => string
  /** Parts that add up to the sum, each after it is multiplied by its weight. Each gives a number as text, or NULL. */
  readonly sum: (
    expression: string,
    column: Column
  ) => ReadonlyArray<{ readonly expression: string; readonly weight?: bigint }> | undefined
  readonly extreme: (end: "min" | "max", expression: string, column: Column) => string | undefined
}

/** One side of a comparison between two columns. */
export interface Operand {
  readonly expression: string
  readonly column: Column
  readonly collation: string | undefined
}

export interface Subqueries {
  /** Both sides, in a form in which equal values are equal. Times are then as in a column without a format. */
  readonly comparable: (outer: Operand, inner: Operand) => readonly [string, string]
  /** `NOT IN` would read the subquery again for each row, once it outgrows the working memory. */
  readonly prefersNotExists?: boolean
  /** A write may read its own table only through a copy. */
  readonly copiesWrittenTable?: boolean
}

export type TableOperation = Read | Insert | Update | Delete

export interface CustomResult {
  readonly rows: ReadonlyArray<Record<string, unknown>>
  /** The driver has parsed this column's JSON. */
  readonly isParsed: (column: string) => boolean
}

/** A table's own way to run an operation. It calls the shared writer for what is standard. */
export interface Tables {
  readonly run: (link: Link, operation: TableOperation) => Effect.Effect<Result, OperationError>
  readonly customQuery: (
    link: Link,
    text: string,
    params: ReadonlyArray<unknown>
  ) => Effect.Effect<CustomResult, SqlError>
  /** For the error of a duplicate that is ambiguous on its own: which of a table's declared constraints it names. */
  readonly identify?: ((error: SqlError, table: Description) => Index | undefined) | undefined
  /** Drops what was learnt of the tables, which may have changed. */
  readonly forget?: ((state: SqlState) => void) | undefined
}

/** Whether a dialect that was derived from a built-in one still has all of these members as they were. */
export type Keeps = (...members: ReadonlyArray<keyof Dialect>) => boolean

/** These decide the form in which a value is stored and read. */
export const valueMembers = ["bind", "placeholder", "select", "parse"] as const

export const catalogMembers = ["columnType", "createTable", "listTables", "inspect", "namesDuplicateColumns"] as const

/** Creating tables, and reading what the database says of them. */
export interface Catalog extends Pick<Dialect, (typeof catalogMembers)[number]> {
  /** The name under which a constraint or an index is created, if the engine reserves some. */
  readonly indexName?: ((declared: string) => string) | undefined
  /** As `listTables`, for whatever else can be read like a table. */
  readonly listViews?: Dialect["listTables"]
  /** The schemas that have tables, but for the system's own. */
  readonly listSchemas?: ((query: Query) => Effect.Effect<ReadonlyArray<string>, SqlError>) | undefined
}

export const controlMembers = ["capabilities", "signals", "replication"] as const

export interface ControlOptions extends Omit<BeginOptions, "id" | "callers"> {
  /** The client has opened the transaction, so `begin`, `commit` and `rollback` are not used. */
  readonly joinsClientTransaction: boolean
  readonly portable?: boolean | undefined
  readonly client?: SqlClient | undefined
}

/** Connections and transactions. */
export interface EngineControl extends Pick<Dialect, (typeof controlMembers)[number]> {
  /** Prepares the client, each time that a layer is built on it. */
  readonly setUp?: ((sql: SqlClient) => Effect.Effect<void>) | undefined
  readonly open: (connection: Connection, options: ControlOptions) => Control
  /** What the driver needs beside a control that a user wrote from scratch. */
  readonly besideControl?:
    | ((control: Control, connection: Connection, options: ControlOptions) => Partial<Control>)
    | undefined
  /** What a read needs around it, on a connection that is in no transaction. */
  readonly readAlone?: (<A>(link: Link, read: Reading<A>) => Effect.Effect<A, OperationError>) | undefined
  /** Tells whether the pool has a free connection. A statement that follows without a pause gets it. */
  readonly hasFreeConnection?: ((sql: SqlClient) => Effect.Effect<boolean> | undefined) | undefined
  /** Whether `open` would use the internals of this connection's driver. */
  readonly canAccelerate?: ((connection: Connection) => boolean) | undefined
  /** Whether a text has the form of the positions of `replication`. */
  readonly isPosition?: ((text: string) => boolean) | undefined
}

export type Reading<A> = (link: Link) => Effect.Effect<A, OperationError>

/** Steers one transaction on one connection. */
export interface Control extends PublishedControl {
  /** Where statements are sent, if that is neither `pipeline` nor the reserved connection as it is. */
  readonly connection?: Connection | undefined
  /** What takes its place if a user's dialect sends statements to a connection of its own. */
  through?(connection: Connection): Connection
  /** Sends a call as data and a callback. It gives nothing for one that `tables` has to run. */
  start?(call: Call, link: SessionLink): Running | undefined
  commitWithWrites?(
    writes: ReadonlyArray<LastWrite>,
    link: SessionLink
  ): CommitWithWrites<SqlError | StorageError> | undefined
  /** See `Session.confirmDurable`. */
  confirmDurable?(): void
  /** True if the error is one for `SessionLink.noteOutdated`. */
  learnFrom?(error: SqlError): boolean
  /**
   * For a server that a failover can make read-only: if the error shows that, the step that keeps the pool from using
   * the connection again. It is asked only if the user has not made the transaction or savepoint read-only.
   */
  dropIfDemoted?(error: SqlError): Effect.Effect<unknown, SqlError> | undefined
}
