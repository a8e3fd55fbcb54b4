import type * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Wait } from "../../backend/CommitWithWrites.ts"
import type { QueryTextValues } from "../../interop/sql-pg/connection.ts"
import type { CommitProof } from "./commitProof.ts"

/** What the optional `accelerator` folder offers. The dialect keeps every guarantee without it. */
export interface Accelerator {
  /** Whether the driver is of a minor version that it was tested with, and its internals do what it expects. */
  readonly accepts: (connection: Connection) => boolean
  /** What to tell the user about a connection that it does not accept: the reason and the cure. */
  readonly refusal: () => string
  /** For a connection that it accepts. `begin` is sent with the first statement. */
  readonly pipeline: (connection: Connection, begin: string, proof: CommitProof | undefined) => Pipeline
}

/** What `installed.ts` falls back on. */
export const accelerator: Accelerator | undefined = undefined

export interface Statement {
  readonly text: string
  readonly params: ReadonlyArray<unknown>
}

/** What the server made of one statement. */
export interface Reply {
  readonly error: SqlError | undefined
  readonly rows: ReadonlyArray<ReadonlyArray<unknown>>
  /** What the server did, such as `UPDATE 3`. For a failed transaction's COMMIT, that is `ROLLBACK`. */
  readonly command: string
  readonly count: number
}

export interface Receiver {
  /** Called once the statement's whole batch has been answered, and never at once. */
  receive(reply: Reply): void
}

/** One transaction's connection. Statements that are made together share a round trip, with the proof's query. */
export interface Pipeline extends Connection {
  /** Whether anything has been sent. */
  readonly started: boolean
  /** The error that closed the connection, if it is closed. */
  readonly closedBy: SqlError | undefined
  /** Whether the server has warned that it gave up waiting for a standby. */
  readonly wasWarned: boolean
  close(): void
  submit(text: string, params: ReadonlyArray<unknown>, receiver: Receiver): void
  /** Takes a statement back if it has not left, and tells its receiver. Otherwise the server is asked to stop. */
  cancel(receiver: Receiver): void
  end(text: "COMMIT" | "ROLLBACK"): Effect.Effect<Reply, SqlError>
  /**
   * Sends them and COMMIT in one batch. The server skips all that follow a failure, which then fail with 25P02.
   * Cancelling may cost the connection.
   */
  commitWithWrites(statements: ReadonlyArray<Statement>, wait: Wait): Effect.Effect<ReadonlyArray<Reply>, SqlError>
  queryTextValues(...args: Parameters<QueryTextValues>): ReturnType<QueryTextValues>
}
