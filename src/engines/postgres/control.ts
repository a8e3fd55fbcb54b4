import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Access, Isolation } from "../../backend/Backend.ts"
import { type StorageError, storageError } from "../../errors/StorageError.ts"
import { pgFields } from "../../sql/client/pgFields.ts"
import type { Control, Dialect, Query } from "../../sql/Dialect.ts"
import type { Accelerator, Pipeline } from "./acceleration.ts"
import { setOnWorkers } from "./citus.ts"
import { after, complete, completeOnCitus, conclude } from "./commit.ts"
import { CommitProof } from "./commitProof.ts"
import { diagnose } from "./diagnose.ts"
import { resume } from "./guard.ts"
import { GuardedCommit } from "./GuardedCommit.ts"
import { refuseDdl, unproven } from "./relatives.ts"
import { type Server, serverOf } from "./Server.ts"

type Setting = readonly [name: string, value: unknown]

/** Sets them until the transaction ends, and returns what they were. */
const set = (query: Query, settings: ReadonlyArray<Setting>): Effect.Effect<ReadonlyArray<Setting>, SqlError> => {
  const calls = settings.map(
    (_, at) => `current_setting($${2 * at + 1}, true), set_config($${2 * at + 1}, $${2 * at + 2}, true)`
  )
  return Effect.map(query(`SELECT ${calls.join(", ")}`, settings.flat()), ([row]) =>
    settings.map(([name], at) => [name, row![2 * at]])
  )
}

type Setter = (settings: ReadonlyArray<Setting>) => Effect.Effect<ReadonlyArray<Setting>, SqlError>

/** `set`, on a server that may have workers. Only a transaction that writes has already asked what it is. */
const setter =
  (query: Query, server: Server): Setter =>
  (settings) => {
    if (settings.length === 0) return Effect.succeed([])
    const known = Effect.suspend(() => (server.isKnown ? Effect.void : server.ask(query)))
    return Effect.tap(Effect.andThen(known, set(query, settings)), () =>
      server.isCitus ? setOnWorkers(query, settings) : Effect.void
    )
  }

const apply = (set: Setter, { settings }: Access): Effect.Effect<ReadonlyArray<Setting>, SqlError | StorageError> =>
  Effect.mapError(set(Object.entries(settings)), (error) => {
    const { detail, reason } = diagnose(error)
    const message = `The server refused one of the settings ${Object.keys(settings).join(", ")} (${detail}). Check the names and values; a name of your own needs a dot, as in app.tenant.`
    return reason === "Rejected" || reason === "InvalidValue" ? storageError("Unsupported", message, error) : error
  })

const begins: { readonly [I in Isolation]: string } = {
  "read committed": "BEGIN ISOLATION LEVEL READ COMMITTED",
  "repeatable read": "BEGIN ISOLATION LEVEL REPEATABLE READ",
  serializable: "BEGIN ISOLATION LEVEL SERIALIZABLE"
}

type Pooled = {
  readonly config?: { readonly maxConnections?: number }
  readonly poolStats?: Effect.Effect<{ readonly max: number }>
}

/**
 * The driver closes a connection that is given back inside a transaction, and so does a pooler behind it. A client of
 * one connection and no pool could never open another, so it keeps its own.
 */
const drop = (client: object | undefined, send: Query): Effect.Effect<unknown, SqlError> =>
  Effect.suspend(() => {
    const { config, poolStats = Effect.undefined } = (client ?? {}) as Pooled
    return Effect.flatMap(poolStats, (stats) =>
      stats?.max === 1 && config?.maxConnections !== 1 ? Effect.void : send(begins["read committed"])
    )
  })

const noLocks = (server = "This server"): string =>
  `${server} has no advisory locks, or the role may not call pg_advisory_xact_lock and hashtextextended. Grant those, or lock a row instead.`

export interface ControlOptions {
  /** The engine is across a connection that can be lost. */
  readonly isRemote: boolean
  readonly accelerator?: Accelerator | undefined
}

export const makeControl =
  ({ accelerator, isRemote }: ControlOptions): Dialect["control"] =>
  (connection, options) => {
    const { deferrable, guest, isolation, portable, readOnly } = options
    const begin = begins[isolation] + (readOnly ? " READ ONLY" : "") + (deferrable ? " DEFERRABLE" : "")
    const server = serverOf(options.client?.transactionService ?? connection)
    const proof = isRemote && !guest && !readOnly ? new CommitProof(server) : undefined
    // A guest shares its connection with statements that we do not see.
    const isAccelerated = !guest && !portable && accelerator?.accepts(connection)
    const pipeline = isAccelerated ? accelerator!.pipeline(connection, begin, proof) : undefined
    const query: Query = (text, params = []) =>
      Effect.suspend(() => (pipeline ?? connection).executeValues(text, params))
    // Not prepared, so that a pooler can see where a transaction starts and ends.
    const send: Query = (text, params = []) => connection.executeValuesUnprepared(text, params)
    const end: Pipeline["end"] = (text) => (pipeline ? pipeline.end(text) : send(text))
    const ifStarted = <E>(ending: () => Effect.Effect<unknown, E>): Effect.Effect<unknown, E> =>
      Effect.suspend(() => (pipeline?.started === false ? Effect.void : ending()))
    const setAll = setter(query, server)
    const applied = apply(setAll, options)
    const opened = pipeline ? applied : Effect.andThen(send(begin), applied)
    const isRefused = accelerator && !guest && !portable && !pipeline
    const begun = isRefused ? Effect.andThen(server.warnOfRefusal(accelerator.refusal), opened) : opened
    const joint = pipeline && proof && new GuardedCommit(server, pipeline, proof, send)
    const commit = (): Control["commit"] => {
      const hasWorkers = server.isCitus && !readOnly
      const before = joint?.isHeld ? query(resume) : (hasWorkers ? completeOnCitus : complete)(proof, query)
      return after(before, pipeline, () => conclude(end("COMMIT"), send, proof, pipeline, hasWorkers))
    }
    return {
      pipeline,
      begin: proof && !server.isKnown ? Effect.andThen(server.ask(send), begun) : begun,
      commit: ifStarted(() => (isRemote ? unproven(server.relative, commit()) : end("COMMIT"))),
      commitAfter: joint,
      rollback: ifStarted(() => end("ROLLBACK")),
      lock: (name) =>
        server.hasLocks
          ? query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))::text", [JSON.stringify(name)])
          : Effect.fail(storageError("Unsupported", noLocks(server.relative))),
      vet: (text) => (server.relative === undefined ? undefined : refuseDdl(server.relative, text)),
      // The server lifts read-only when the savepoint ends, but a released savepoint keeps its settings.
      narrow: (access) =>
        Effect.map(
          Effect.andThen(access.readOnly ? query("SET TRANSACTION READ ONLY") : Effect.void, apply(setAll, access)),
          setAll
        ),
      isolation: Effect.map(
        query("SHOW transaction_isolation"),
        (rows) => String(rows[0]![0]).replace("uncommitted", "committed") as Isolation
      ),
      proof,
      demotion: isRemote
        ? {
            isShownBy: (error) => diagnose(error).reason === "ReadOnly",
            drop: drop(options.client, send)
          }
        : undefined,
      learnFrom: (error) => joint?.isToBlameFor(error) || server.learnFrom(error),
      insertOnly: server.insertOnly(options.settings["role"]),
      returnsPlainly: () => !server.returnsVolatile,
      discard: pipeline?.close,
      standIn: isRemote ? (guard) => pgFields(connection, guard, pipeline?.queryTextValues) : undefined
    }
  }
