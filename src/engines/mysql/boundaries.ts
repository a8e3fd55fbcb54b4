/**
 * The statements that start and end a transaction. In an ordinary one, DDL commits the work so far, and after a deadlock
 * each later statement commits by itself. In an XA transaction the server refuses both, so that is used where it is safe.
 */
import * as Hex from "effect/encoding/Hex"
import type { Node } from "./server.ts"

export interface Boundaries {
  /** The server itself refuses a statement that would commit. */
  readonly isGuarded: boolean
  readonly start: string
  readonly commit: string
  /** Comes before `rollback`, and may fail. */
  readonly end?: string
  readonly rollback: string
  /** An assignment that undoes what `start` did to the session. */
  readonly restore?: string | undefined
}

const xa = ({ detachesXa }: Node): Boundaries => {
  const id = `'effect_transact_${Hex.random(32)}'`
  return {
    isGuarded: true,
    start: `${detachesXa ? "SET xa_detach_on_prepare = OFF; " : ""}XA START ${id}`,
    commit: `XA END ${id}; XA COMMIT ${id} ONE PHASE`,
    end: `XA END ${id}`,
    rollback: `XA ROLLBACK ${id}`,
    restore: detachesXa ? "xa_detach_on_prepare = ON" : undefined
  }
}

/** `completion_type` could otherwise start another transaction, or close the connection. */
export const andNoMore = "AND NO CHAIN NO RELEASE"

/** The savepoint lasts as long as its transaction, so a COMMIT cannot pass for that of work which had already ended. */
const ordinary = ({ isMariaDb, severalPrimaries }: Node): Boundaries => ({
  isGuarded: false,
  // A node of Galera first catches up with what the others have committed.
  start: `${isMariaDb && severalPrimaries ? "SET STATEMENT wsrep_sync_wait = 1 FOR " : ""}START TRANSACTION; SAVEPOINT effect_transact_0`,
  commit: `RELEASE SAVEPOINT effect_transact_0; COMMIT ${andNoMore}`,
  rollback: `ROLLBACK ${andNoMore}`
})

export const boundariesOf = (server: Node): Boundaries => (server.hasSafeXa ? xa(server) : ordinary(server))
