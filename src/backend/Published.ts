/** What the author of an engine without a `SqlClient` implements. These types only ever gain optional members. */
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { StorageError } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"
import type { Feature } from "./features.ts"
import type { Count, Operation, OperationError, Result, Select } from "./PublishedOperation.ts"

/** An isolation level. A backend may give a stronger one than was asked for. */
export type Isolation = "read committed" | "repeatable read" | "serializable"

/** What an engine can do. */
export interface Capabilities {
  /** How many transactions can be open at once. */
  readonly connections: number
  /** Writers never wait for plain readers, and a transaction that meets a newer row conflicts instead of waiting. */
  readonly snapshots: boolean
  /** A locking read holds rows, not the whole database. */
  readonly rowLocks: boolean
  readonly deferrable: boolean
  /** Floats hold NaN, the infinities and negative zero, and decimals any number of digits, trailing zeros included. */
  readonly unboundedNumbers: boolean
  /** Creating a table can be rolled back. */
  readonly transactionalDdl: boolean
  /** It takes transaction-local `settings`. */
  readonly settings: boolean
  /** It takes the `replica` option. */
  readonly replicas: boolean
  /** Other servers take writes too. Locks and serializable then hold only among the transactions of one server. */
  readonly severalPrimaries?: boolean
  /**
   * Rows may be on several servers, and snapshots and serializability hold only within one shard. PostgreSQL learns
   * this in its first transaction that may write, and leaves it undefined until then.
   */
  readonly sharded?: boolean | undefined
}

/** What a transaction or a savepoint may do. */
export interface Access {
  readonly readOnly: boolean
  readonly settings: Readonly<Record<string, string>>
}

/** What a backend is told when a transaction starts. Options that it lacks the capability for never reach it. */
export interface BeginOptions extends Access {
  readonly name: string | undefined
  readonly isolation: Isolation
  readonly deferrable: boolean
  /** The transaction must not become part of one that the engine's own client has open. */
  readonly independent: boolean
  /** It may run on a replica, provided that this has reached the position `after`. */
  readonly replica: { readonly after?: string | undefined } | undefined
  /** Counts from 1. */
  readonly attempt: number
  /** Whether a conflict at this moment would run the body again. */
  readonly retries: () => boolean
  /** How long to wait for the server, in milliseconds, where the wait cannot be interrupted. */
  readonly patience: number
}

/** One way in which a live table differs from its declaration. */
export interface Difference {
  readonly table: string
  /** The column, constraint or index, unless the whole table is missing. */
  readonly name?: string
  readonly message: string
}

/**
 * What an engine implements. Retry, hooks, nesting, aborting and timeouts are written once above it.
 * A SQL engine needs only a `Dialect`.
 */
export interface Backend {
  readonly name: string
  /** The identity of the database. A backend that wraps another passes it on. */
  readonly id: object
  readonly capabilities: Capabilities
  /** What it honours of a declaration. A table that asks for anything else is `Unsupported`. */
  readonly features?: ReadonlyArray<Feature> | undefined
  /** Starts a transaction. Closing the scope must roll back whatever was not committed, and free the connection. */
  readonly begin: (options: BeginOptions) => Effect.Effect<Session, StorageError, Scope.Scope>
  /** Takes a connection for reads outside any transaction. */
  readonly reader: Effect.Effect<Reader, StorageError, Scope.Scope>
  /** A mark that is past every commit so far. Only for a backend that has replicas. */
  readonly position?: Effect.Effect<string, StorageError> | undefined
  /** Whether the engine's own client is in a transaction, in a fiber with this context. */
  readonly inTransaction?: ((context: Context.Context<never>) => boolean) | undefined
  /**
   * The context, without a transaction of the engine's own client. `isHeld` tells whether one of ours is still open.
   * `mayWait` is set for a fiber that no transaction waits for, and which can therefore wait for the only connection.
   */
  readonly leave?:
    | (<R>(context: Context.Context<R>, isHeld: () => boolean, mayWait?: boolean) => Context.Context<R>)
    | undefined
  /** Hints to the database's other processes, which may be lost. `receive` fails when its connection does. */
  readonly signals?: Signals | undefined
  /** Creates a table unless it exists. */
  readonly create: (table: Description) => Effect.Effect<void, StorageError>
  readonly verify: (table: Description) => Effect.Effect<ReadonlyArray<Difference>, StorageError>
}

/** A way for processes to wake each other. */
export interface Signals {
  readonly send: (topic: string) => Effect.Effect<void, unknown>
  readonly receive: Stream.Stream<string, unknown>
}

/** Reads the latest committed rows. */
export type Reader = (operation: Select | Count) => Effect.Effect<Result, OperationError>

/** One open transaction. A serialization failure or deadlock must be `Conflict`, and a lost connection `Unavailable`. */
export interface Session {
  /**
   * Calls may overlap, and take effect in the order that they were made. Once one has failed or was interrupted, the
   * others must write nothing. Interruption cancels the operation, and ends when the session is usable again.
   */
  readonly execute: (operation: Operation) => Effect.Effect<Result, OperationError>
  /** Called only while nothing else is running. `access` holds what differs from the transaction or savepoint around it. */
  readonly savepoint: (access: Access) => Effect.Effect<Savepoint, StorageError>
  /** Must fail with `CommitUnknown` if the engine may have committed. */
  readonly commit: Effect.Effect<void, OperationError>
  /** After a `CommitUnknown`, and once the scope has closed: finds out what happened, within a bounded time. */
  readonly inquire?: Effect.Effect<Fate> | undefined
  /** Present when the session is itself a savepoint in a transaction that the engine's own client opened. */
  readonly guest?: Guest | undefined
  /** Present when the engine's own client can take part in the transaction. */
  readonly attach?: ((host: Host, nested: boolean, context: Context.Context<never>) => Attachment) | undefined
}

/** What became of a COMMIT whose answer was lost. Anything short of proof is "unknown". */
export type Fate = "committed" | "aborted" | "unknown"

/** The client's own transaction, around one of ours. */
export interface Guest {
  /** The least that it is known to give. */
  readonly isolation: Isolation
  /** Holds effects back until it commits. */
  readonly afterCommit: (hooks: Effect.Effect<void>) => Effect.Effect<void>
}

/** An open savepoint. Exactly one of the two is run, and either ends it. */
export interface Savepoint {
  readonly release: Effect.Effect<void, StorageError>
  readonly rollback: Effect.Effect<void, StorageError>
}

/** A transaction or savepoint, as the engine's own client sees it. */
export interface Host {
  readonly execute: (operation: Operation) => Effect.Effect<Result, OperationError>
  /** Opens a savepoint that the client asked for. */
  readonly nest: (
    access: Access
  ) => Effect.Effect<{ readonly host: Host; readonly end: (keep: boolean) => Effect.Effect<void> }, StorageError>
}

/** The engine's own client, joined to one `Host`. */
export interface Attachment {
  /** Adds the services that send the client's statements to the host. */
  readonly enter: <R>(context: Context.Context<R>) => Context.Context<R>
  /** Takes them away again. */
  readonly leave: <R>(context: Context.Context<R>) => Context.Context<R>
  /** The host that a fiber with this context works in: the client may have nested, or left. */
  readonly locate: (context: Context.Context<never>) => Host | undefined
  /** Tells the client that the work was kept or undone, and waits for the client's own hooks, which run in `home`. */
  readonly end: (kept: boolean, home?: Context.Context<never>) => Effect.Effect<void>
}
