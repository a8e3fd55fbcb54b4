/** What transactions and stores ask of an engine. `fromPublished.ts` makes one of a user's `Backend`. */
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { StorageError } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"
import type { Call, Execute, Running } from "./Call.ts"
import type { CommitWithWrites, LastWrite } from "./CommitWithWrites.ts"
import type { DatabaseState } from "./DatabaseState.ts"
import type { AnyFeature } from "./features.ts"
import type { OperationError, Read, Result } from "./Operation.ts"
import type * as Published from "./Published.ts"

export type { Access, Capabilities, Difference, Fate, Isolation, Savepoint } from "./Published.ts"

export interface BeginOptions extends Omit<Published.BeginOptions, "patience"> {
  /** In milliseconds. It also bounds a wait for the server that cannot be interrupted. */
  readonly connectionTimeout: number
  /** Identifies this attempt among the `callers` of others. */
  readonly id: object
  /** The open transactions on this database that it was started from, by propagation "new" or `Transaction.outside`. */
  readonly callers: ReadonlyArray<Caller>
  /** The option of that name. */
  readonly preferIndexes?: boolean | undefined
}

/** A transaction whose body has started an independent one. */
export interface Caller {
  readonly id: object
  /** Its body's own fiber made the call, so it cannot go on first. From another fiber, it may or may not be waiting. */
  readonly isWaiting: boolean
}

/** Always a plain record, so a wrapper spreads it. `Published.ts` describes the members that are not here. */
export interface Backend extends Omit<Published.Backend, "id" | "begin" | "features" | "reader" | "signals"> {
  readonly features?: ReadonlyArray<AnyFeature> | undefined
  readonly state: DatabaseState
  /** The engine's own object, for the few who know that engine: custom queries, and the entries. */
  readonly client?: object | undefined
  /** Only the memory database has it: every table that has a store or has been used. */
  readonly tables?: Set<Description> | undefined
  /** The one that a repository's layer was given. */
  readonly sqlStandIn?: SqlStandIn | undefined
  /** An upsert may have several rows, and a condition. A user's own backend would not know of either. */
  readonly hasFullUpsert?: boolean | undefined
  readonly begin: (options: BeginOptions) => Effect.Effect<Session, StorageError, Scope.Scope>
  readonly reader: Effect.Effect<Reader, StorageError, Scope.Scope>
  /**
   * Reads on a connection that is free at this moment, and gives nothing if there is none. That needs no bound on the
   * wait, and so no fiber. A wrapper that replaces `reader` takes this away.
   */
  readonly readIfFree?:
    | ((operation: Read, fiber: Fiber.Fiber<unknown, unknown>) => Effect.Effect<Result | undefined, OperationError>)
    | undefined
  /** Whether a text has the form of a `position`. Without it, any text is passed on. */
  readonly isPosition?: ((text: string) => boolean) | undefined
  readonly signals?: Signals | undefined
}

/** Whether a text is a position in the form that PostgreSQL gives, and the memory database after it. */
export const isLogPosition = (text: string): boolean => /^[\da-f]{1,8}\/[\da-f]{1,8}$/i.test(text)

/** A custom query, on a database without SQL. */
export interface StandInQuery {
  readonly backend: Backend
  readonly table: Description
  readonly name: string
  readonly writes: boolean | undefined
  /** Takes a `SqlClient`, which this folder does not know. */
  readonly statement: (sql: never) => { readonly compile: () => readonly [string, ReadonlyArray<unknown>] }
}

/** Gives the rows as PostgreSQL's driver would. */
export type SqlStandIn = (query: StandInQuery) => Effect.Effect<ReadonlyArray<Record<string, unknown>>, OperationError>

/** Reads the latest committed rows. */
export type Reader = (operation: Read) => Effect.Effect<Result, OperationError>

export interface Signals extends Published.Signals {
  /** How many of the database's connections `receive` holds or waits for at this moment. */
  readonly connections?: (() => number) | undefined
}

/** One open transaction on one connection. To change what one does, see `wrap.ts`. */
export interface Session {
  /** Calls may overlap, and take effect in order. Once one has failed or was cancelled, the others write nothing. */
  start(call: Call): Running
  /** Called only while nothing else is running. `access` holds what differs from the frame around it. */
  savepoint(access: Published.Access): Effect.Effect<Published.Savepoint, StorageError>
  /** Fails with `CommitUnknown` if the engine may have committed. */
  commit(): Effect.Effect<void, OperationError>
  /** Gives a way to send these writes and COMMIT in one round trip, if there is one. */
  commitWithWrites?(writes: ReadonlyArray<LastWrite>): CommitWithWrites | undefined
  /** After a `CommitUnknown`, and once the scope has closed: finds out what happened, within a bounded time. */
  inquire?(): Effect.Effect<Published.Fate>
  /** The caller will be told that another transaction has committed, so `commit` must see that this is durable. */
  confirmDurable?(): void
  /**
   * Fails all that has not been sent yet, until a savepoint is rolled back. It is for a session that may lose its
   * connection by cancelling: calls then get time to finish before they are cancelled.
   */
  halt?(): void
  /** Closes the connection, because a call that was cancelled does not end. */
  disconnect?(): void
  /** Lets the engine's own client take part in the transaction. */
  attach?: ((host: Host, nested: boolean, context: Context.Context<never>) => Attachment) | undefined
  /**
   * After a failed attempt: how many more may pass, if the cause was a connection or a prepared statement that is now
   * gone. If they fail too, the caller gets the error as it is.
   */
  furtherAttempts?(): number
  /** Present when the session is a savepoint in a transaction that the engine's own client opened. */
  readonly outer?: Outer | undefined
}

/** The client's own transaction, around one of ours. */
export interface Outer extends Published.Guest {
  /** Whatever part of `commit` has to wait for the server. A rollback may still follow it. */
  readonly prepare?: Effect.Effect<void, StorageError> | undefined
}

/** A transaction or savepoint, as the engine's own client sees it. */
export interface Host {
  readonly execute: Execute
  /** Opens a savepoint that the client asked for. */
  readonly nest: (
    access: Published.Access
  ) => Effect.Effect<{ readonly host: Host; readonly end: (keep: boolean) => Effect.Effect<void> }, StorageError>
}

/** The engine's own client, joined to one `Host`. */
export interface Attachment extends Published.Attachment {
  readonly locate: (context: Context.Context<never>) => Host | undefined
}
