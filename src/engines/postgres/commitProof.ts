/**
 * Proving what became of a COMMIT whose answer was lost.
 *
 * The transaction's id is fetched before COMMIT: in the row that its first write returns, or else by a query of its
 * own. `pg_xact_status` later tells its fate. But after a crash or a failover, an id that never reached the log
 * is given out again, and "committed" may be about another transaction. So "committed" counts only from the same run
 * of the same server. Any other answer from the same cluster means that our work is not there.
 */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Operation } from "../../backend/Operation.ts"
import { realNow } from "../../backend/realTime.ts"
import type { Proof, Query } from "../../sql/Dialect.ts"
import { firstWord, isQuery } from "../../sql/statements/text.ts"
import { isReplicated, standbyLevel } from "./durability.ts"
import { readings } from "./lexicalRules.ts"
import type { Server as Abilities } from "./Server.ts"

/** A crash of one backend restarts the server without a new start time, but it does reset the statistics. */
const server = `(SELECT system_identifier::text FROM pg_control_system()),
  concat(extract(epoch FROM pg_postmaster_start_time()), ' ', extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time()))`

/** Tells which server process answers, and costs far less than `server`. */
const backend = "pg_backend_pid(), ' ', date_part('epoch', pg_postmaster_start_time())"

/** How the transaction waits for standbys, and whether it would be warned if that wait were cut short. */
const waiting = `${standbyLevel}, '/', current_setting('client_min_messages')`

const idColumn = (id: string): string => `concat(${id}(), '/', ${backend}, '/', ${waiting})`

const writtenId = idColumn("pg_current_xact_id")
const assignedId = idColumn("pg_current_xact_id_if_assigned")
/**
 * A standby has none to give. And a COMMIT with an id waits for synchronous standbys if anything was logged, as when a
 * read prunes a page. The server cannot tell us later that nothing else was, so there an id is never taken early.
 */
const earlyId = `CASE WHEN pg_is_in_recovery() OR (${standbyLevel}) IS NOT NULL THEN ${assignedId} ELSE ${writtenId} END`
/** Where the id cannot be had, the transaction is taken to have one. */
const unknownId = `concat('unknown//', ${waiting})`

/** A long text that is joined anew has to be copied and hashed before its prepared statement can be found. */
const joined = new Map<string, string>()
const maxJoined = 1000

const returningId = (text: string): string => {
  const known = joined.get(text)
  if (known !== undefined) return known
  if (joined.size >= maxJoined) joined.clear()
  const longer = `${text}, ${writtenId}`
  joined.set(text, longer)
  return longer
}

type Server = readonly [cluster: unknown, run: unknown]

/** Asked once for each server process. If a later one gets the same pid, that only turns a proof into no proof. */
const servers = new Map<string, Server>()
const maxServers = 10_000

/** These write nothing, and some of them must come before the transaction's first query. */
const inert = new Set(["set", "show", "reset", "lock"])

const idleMillis = 1000

/** A query to run before COMMIT, and what takes its row. */
export interface IdQuery {
  readonly text: string
  readonly receive: (row: ReadonlyArray<unknown>) => void
}

export class CommitProof implements Proof {
  private id: string | undefined
  private server: Server | undefined
  /** It is known to have written, perhaps only to another server, and so needs an id whether it has one or not. */
  private isWritten = false
  /** A store has sent a write, which may match no row. */
  private mayHaveWritten = false
  /** The id was asked for ahead of any write, and nothing has been sent since that may write. */
  private isEarly = false
  /** How many statements may have written, and how many of those are known not to have. */
  private noted = 0
  private cleared = 0
  /** A write that will return the id is under way. */
  private isFetching = false

  private readonly abilities: Abilities
  /** The transaction's `synchronous_commit`, if it waits for a standby. */
  private level = ""
  private getsWarnings = false
  private mustConfirm = false

  constructor(abilities: Abilities) {
    this.abilities = abilities
  }

  confirmDurable(): void {
    this.mustConfirm = true
  }

  /** After a COMMIT that succeeded. `wasWarned` is `undefined` if the driver hides the server's warnings. */
  confirm(query: Query, wasWarned: boolean | undefined): Effect.Effect<boolean, SqlError> | undefined {
    const hasWaited = wasWarned === false && this.getsWarnings
    const isSure = this.level === "" || (!this.mustConfirm && (this.isEmpty || hasWaited))
    return isSure ? undefined : isReplicated(query, this.level)
  }

  private get column(): string {
    if (!this.abilities.hasProof) return unknownId
    return this.isWritten ? writtenId : this.isEarly || this.mayHaveWritten ? earlyId : assignedId
  }

  /** Has the id fetched with the next statement, although that only reads. */
  fetchEarly(): void {
    if (this.noted > 0) return
    this.isEarly = true
    this.noted++
  }

  /** Whether a COMMIT that is lost now could be asked after, whatever is written with it. */
  get isComplete(): boolean {
    return this.id !== undefined && this.nextQuery() === undefined
  }

  note(text: string | undefined): void {
    // A raw statement may change how the commit waits for standbys, so the question is put again.
    if (this.isEarly && text !== undefined) [this.id, this.noted] = [undefined, this.noted + 1]
    this.isEarly = false
    if (this.isWritten || (text !== undefined && inert.has(firstWord(text)))) return
    if (text === undefined) this.mayHaveWritten = true
    else this.isWritten = !isQuery(text, readings)
    this.noted++
  }

  /** A store's write has matched rows. */
  noteRows(): void {
    if (!this.isWritten) this.noted++
    this.isWritten = true
  }

  /**
   * The text of a write, with the id at the end of each row, if that is still wanted and the write seldom comes back
   * empty. `takeId` must follow.
   */
  withId(operation: Operation, text: string): string | undefined {
    const returnsRows =
      (operation._tag === "Update" || (operation._tag === "Insert" && !operation.onConflict)) && operation.returning
    if (!returnsRows || this.id !== undefined || this.isFetching || !this.abilities.returnsVolatile) return undefined
    this.isFetching = true
    return this.abilities.hasProof ? returningId(text) : `${text}, ${unknownId}`
  }

  /** Takes the id off the rows again. It is given none if the write failed. */
  takeId(rows: ReadonlyArray<ReadonlyArray<unknown>>): void {
    this.isFetching = false
    for (const row of rows) this.receive([(row as Array<unknown>).pop()])
  }

  /**
   * The query for what is still unknown, if anything is. A caller who knows that the connection is new says so, which
   * saves asking a second time.
   */
  nextQuery(isNewConnection = false): IdQuery | undefined {
    const { id, noted } = this
    const needsId = id === undefined && noted > this.cleared
    const needsServer =
      this.abilities.hasProof && (id === undefined ? needsId && isNewConnection : this.server === undefined)
    if (!needsServer && (!needsId || this.isFetching)) return undefined
    return {
      text: `SELECT ${this.column}${needsServer ? `, ${server}` : ""}`,
      receive: (row) => {
        this.cleared = noted
        this.receive(row)
      }
    }
  }

  /** A transaction that wrote nothing has no id, or only an early one, so running it again is safe whatever became of it. */
  get isEmpty(): boolean {
    return this.id === undefined || this.isEarly
  }

  private receive([column, cluster, run]: ReadonlyArray<unknown>): void {
    const [id, backend, level, messages] = (column as string).split("/") as [string, string, string, string]
    if (cluster !== undefined) {
      if (servers.size >= maxServers) servers.clear()
      servers.set(backend, [cluster, run])
    }
    this.level = level
    this.getsWarnings = messages !== "error"
    this.id = id || undefined
    this.server = servers.get(backend)
  }

  /** Asks on another connection. `undefined` means that it is too early to tell. */
  inquiry(): ReturnType<Proof["inquiry"]> {
    const { id, level } = this
    if (this.server === undefined) return () => Effect.succeed("unknown")
    const [ourCluster, ourRun] = this.server
    const since = realNow()
    return Effect.fnUntraced(function* (query) {
      // `pg_xact_status` fails for an id that has not been given out.
      const [[status, cluster, run] = []] = yield* query(
        `SELECT CASE WHEN pg_is_in_recovery() THEN 'standby' WHEN pg_current_xact_id() <= $1::xid8 THEN 'aborted'
           ELSE pg_xact_status($1::xid8) END, ${server}`,
        [id]
      )
      if (cluster !== ourCluster || status === null) return "unknown"
      if (status === "standby") return undefined
      if (status === "aborted") return "aborted"
      // The statistics can also be reset by hand, so a transaction in progress may still be ours.
      if (status === "committed") {
        if (run !== ourRun) return "unknown"
        return level === "" || (yield* isReplicated(query, level)) ? "committed" : undefined
      }
      // A session that never got the COMMIT, and has not noticed that we are gone, would hold its locks for hours.
      // One that got it behind a write which waits for a lock would leave the outcome open for as long.
      if (run === ourRun && realNow() - since > idleMillis) {
        yield* query(
          "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_xid = $1::xid8::xid AND (state = 'idle in transaction' OR wait_event = 'ClientRead' OR wait_event_type = 'Lock')",
          [id]
        )
      }
      return undefined
    })
  }
}
