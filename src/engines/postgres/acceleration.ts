import type * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { QueryTextValues } from "../../sql/client/pgFields.ts"
import type { Answer, Statement } from "../../sql/Dialect.ts"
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

/** `command` is what the server did, such as UPDATE. */
export type TaggedAnswer = Answer & { readonly command: string }

/** One transaction's connection. Statements that are made together share a round trip, with the proof's query. */
export interface Pipeline extends Connection {
  /** Whether anything has been sent. */
  readonly started: boolean
  /** The error that closed the connection, if it is closed. */
  readonly closedBy: SqlError | undefined
  /** Whether the server has warned that it gave up waiting for a standby. */
  readonly wasWarned: boolean
  readonly close: () => void
  /** Gives what the server did, which for a failed transaction is always ROLLBACK. */
  readonly end: (text: "COMMIT" | "ROLLBACK") => Effect.Effect<unknown, SqlError>
  /** Sends them and COMMIT in one batch. The server skips all that follow a failure, which then fail with 25P02. */
  readonly commitAfter: (statements: ReadonlyArray<Statement>) => Effect.Effect<ReadonlyArray<TaggedAnswer>, SqlError>
  /** Brings the batch that is under way to an end, which may cost the connection. */
  readonly cancelBatch: () => Effect.Effect<void>
  readonly queryTextValues: QueryTextValues
}
