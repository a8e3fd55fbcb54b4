/** One transaction on one connection, which goes back to the pool as it came. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Isolation } from "../../backend/Backend.ts"
import { failure } from "../../backend/failure.ts"
import type { OperationError } from "../../backend/Operation.ts"
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import { destroy, identityOf } from "../../interop/sql-mysql2/connection.ts"
import type { Query } from "../../sql/Dialect.ts"
import type { Control, EngineControl, Link, Reading } from "../../sql/Engine.ts"
import { fromControl } from "../../sql/statements/errors.ts"
import { boundaryError, firstWord, isQuery, isSavepoint } from "../../sql/statements/text.ts"
import { andNoMore, type Boundaries, boundariesOf } from "./boundaries.ts"
import { diagnose, errnoOf, implicitCommit, leavesNothing } from "./diagnose.ts"
import { inAnyMode } from "./lexicalRules.ts"
import { cannotCommit, statementsOf } from "./rawStatements.ts"
import { MysqlServer, serverOf } from "./server.ts"

/** XAER_NOTA and the XA_RB errors: there is nothing left to roll back. */
const rolledBack = new Set([1397, 1402, 1613, 1614])

/** A lock belongs to the whole server, and its name holds 64 characters. */
const lockName = "SHA2(CONCAT(COALESCE(DATABASE(), ''), ?), 256)"

const mayCommit = (server = "this server"): string =>
  `${server} cannot keep a statement from committing the transaction, so run DDL, CALL and the like outside it`

const leftOpen =
  "its connection came from the pool with a transaction open. Switch autocommit on, and start transactions only with withTransaction"

export const control: EngineControl["open"] = (
  connection,
  { client, joinsClientTransaction, isolation, readOnly }
): Control => {
  const send = (text: string): Effect.Effect<unknown, SqlError> => connection.executeUnprepared(text, [], undefined)
  const query: Query = (text, params = []) => connection.executeValues(text, params)
  const locks = new Set<string>()
  /** Set once the transaction has started. */
  let boundaries: Boundaries | undefined
  let relative: string | undefined
  /** The session's `sql_mode`. */
  let mode = ""
  /** Assignments that put the session back as it was. */
  const restore: Array<string> = []
  let narrowed = 0

  const discard = (): void => destroy(connection)
  const release = (name: string): Effect.Effect<unknown, SqlError> => query(`DO RELEASE_LOCK(${lockName})`, [name])
  // InnoDB's repeatable read lets a write overwrite a row that changed after the snapshot; PostgreSQL's does not.
  const level = isolation === "repeatable read" && !readOnly ? "serializable" : isolation

  const change = (assignments: ReadonlyArray<string>): Effect.Effect<unknown, SqlError> =>
    assignments.length === 0 ? Effect.void : send(`SET ${assignments.join(", ")}`)
  const tidy = Effect.suspend(() => Effect.andThen(change(restore), () => Effect.forEach(locks, release)))

  const begin = Effect.gen(function* () {
    const server = yield* serverOf(client?.transactionService ?? identityOf(connection)).nodeOf(connection)
    const chosen = boundariesOf(server)
    relative = server.relative
    const results = yield* connection.executeValuesUnprepared(
      `SET TRANSACTION ISOLATION LEVEL ${level}${readOnly ? ", READ ONLY" : ""}; ${chosen.start}; SELECT @@sql_mode, @@autocommit + 0 LIMIT 1`,
      []
    )
    const [found, autocommit] = results.at(-1)![0] as [string | null, unknown]
    mode = found ?? ""
    const changes: Array<string> = []
    if (chosen.restore) restore.push(chosen.restore)
    if (!readOnly && !mode.includes("STRICT_")) {
      changes.push(`sql_mode = '${mode === "" ? "" : `${mode},`}STRICT_ALL_TABLES'`)
      restore.push(`sql_mode = '${mode}'`)
    }
    // Should the transaction end unnoticed, what follows must not commit by itself.
    if (!chosen.isGuarded && !readOnly && Number(autocommit) === 1) {
      changes.push("autocommit = 0")
      restore.push("autocommit = 1")
    }
    yield* change(changes)
    boundaries = chosen
  })

  const fromCommit = (error: SqlError): SqlError | StorageError => {
    const { detail, reason } = diagnose(error)
    const isHarmless = readOnly || leavesNothing(error) || /closed state/.test(String(error.reason.cause))
    if (reason === "Unavailable" && relative !== undefined && !isHarmless)
      return failure("COMMIT", "CommitUnknown", `${relative} cannot be asked what became of it`, error)
    if (reason === "Unavailable")
      return isHarmless ? failure("the transaction", "Unavailable", "before it committed anything", error) : error
    return isHarmless ? error : failure("COMMIT", "CommitUnknown", detail, error)
  }

  return {
    begin: Effect.mapError(begin, (error) =>
      errnoOf(error) === 1568 ? failure("starting a transaction", "Rejected", leftOpen, error) : error
    ),
    commit: Effect.suspend(() => send(boundaries!.commit)).pipe(
      Effect.mapError(fromCommit),
      Effect.andThen(Effect.catch(tidy, () => Effect.sync(discard)))
    ),
    rollback: Effect.suspend(() => {
      // If only part of `begin` ran, its settings would go to the connection's next user.
      if (boundaries === undefined) return Effect.sync(discard)
      const { end, rollback } = boundaries
      const isOver = (error: SqlError): boolean => rolledBack.has(errnoOf(error))
      const undo = Effect.catchIf(send(rollback), isOver, () => Effect.void)
      return (end === undefined ? Effect.void : Effect.ignore(send(end))).pipe(
        Effect.andThen(undo),
        Effect.andThen(tidy)
      )
    }),
    lock: (text) => {
      if (joinsClientTransaction)
        return Effect.fail(
          storageError(
            "Unsupported",
            "On MySQL a lock cannot be tied to a plain sql.withTransaction. Make withTransaction the outermost."
          )
        )
      const name = JSON.stringify(text)
      if (locks.has(name)) return Effect.void
      // Noted first: the lock may be granted just as the wait is cancelled.
      locks.add(name)
      const taken = Effect.flatMap(query(`SELECT GET_LOCK(${lockName}, 31536000)`, [name]), ([row]) =>
        Number(row![0]) === 1 ? Effect.void : Effect.fail(failure("an advisory lock", "TimedOut"))
      )
      return Effect.onError(taken, () => {
        locks.delete(name)
        return Effect.ignore(release(name))
      })
    },
    // The server cannot make a savepoint read-only, so `vet` does.
    narrow: (access) =>
      Effect.sync(() => {
        narrowed += Number(access.readOnly)
        return Effect.sync(() => {
          narrowed -= Number(access.readOnly)
        })
      }),
    vet: (text) => {
      const statements = statementsOf(text, mode)
      if (statements.some(isSavepoint)) return boundaryError()
      if (joinsClientTransaction && !statements.every((part) => cannotCommit(part) || firstWord(part) === "call"))
        return failure("a SQL statement", "Unsupported", implicitCommit)
      if (boundaries?.isGuarded === false && !statements.every(cannotCommit))
        return failure("a SQL statement", "Unsupported", mayCommit(relative))
      const writes = narrowed > 0 && !statements.every((part) => isQuery(part, inAnyMode) || firstWord(part) === "show")
      return writes ? failure("a SQL statement", "ReadOnly") : undefined
    },
    // The server shows only the session's default, which the outer transaction has unless it set another.
    isolation: Effect.map(
      query("SHOW SESSION VARIABLES WHERE variable_name IN ('tx_isolation', 'transaction_isolation')"),
      ([row]): Isolation => (row![1] === "SERIALIZABLE" ? "serializable" : "read committed")
    ),
    // 1792 is from a session that is read-only itself, as one is that was opened while the server was a replica.
    dropIfDemoted: (error) =>
      diagnose(error).reason === "ReadOnly" && [1290, 1792, 1836, 1874].includes(errnoOf(error))
        ? Effect.sync(discard)
        : undefined,
    discard
  }
}

/** With autocommit off a read starts a transaction, whose snapshot the connection's next user would get. */
export const readAlone = <A>(link: Link, read: Reading<A>): Effect.Effect<A, OperationError> => {
  const { client, connection } = link
  const end = Effect.ignore(Effect.suspend(() => connection.executeUnprepared(`ROLLBACK ${andNoMore}`, [], undefined)))
  return Effect.matchEffect(client.state.serverAs(MysqlServer).nodeOf(connection), {
    onFailure: (error) => Effect.fail(fromControl(client.engine, "connecting", error)),
    onSuccess: ({ autocommit }) => (autocommit ? read(link) : Effect.ensuring(read(link), end))
  })
}
