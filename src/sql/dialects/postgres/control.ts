import * as Effect from "effect/Effect"
import { ConnectionError, SqlError } from "effect/sql/SqlError"
import type { Access, Isolation } from "../../../backend/Backend.ts"
import { failure } from "../../../backend/failure.ts"
import { type StorageError, storageError } from "../../../errors/StorageError.ts"
import type { Control, Dialect, Query } from "../../Dialect.ts"
import { diagnose } from "./diagnose.ts"
import { type Driver, driverOf, standInFields } from "./driver.ts"
import { discard } from "./Flight.ts"
import { Pipeline } from "./Pipeline.ts"
import { Receipt } from "./receipt.ts"

type Setting = readonly [name: string, value: unknown]

/** Sets them until the transaction ends, and returns what they were. */
const set = (query: Query, settings: ReadonlyArray<Setting>): Effect.Effect<ReadonlyArray<Setting>, SqlError> => {
  if (settings.length === 0) return Effect.succeed([])
  const calls = settings.map(
    (_, at) => `current_setting($${2 * at + 1}, true), set_config($${2 * at + 1}, $${2 * at + 2}, true)`
  )
  return Effect.map(query(`SELECT ${calls.join(", ")}`, settings.flat()), ([row]) =>
    settings.map(([name], at) => [name, row![2 * at]])
  )
}

const apply = (query: Query, { settings }: Access): Effect.Effect<ReadonlyArray<Setting>, SqlError | StorageError> =>
  Effect.mapError(set(query, Object.entries(settings)), (error) => {
    const { detail, reason } = diagnose(error)
    const message = `The server refused one of the settings ${Object.keys(settings).join(", ")} (${detail}). Check the names and values; a name of your own needs a dot, as in app.tenant.`
    return reason === "Rejected" || reason === "InvalidValue" ? storageError("Unsupported", message, error) : error
  })

const lost = (cause: unknown): StorageError =>
  failure("the transaction", "Unavailable", "before it committed anything", cause)

const commitOn = (driver: Driver, pipeline: Pipeline, receipt: Receipt): Control["commit"] =>
  Effect.callback((resume) => {
    const onEnd = (error: SqlError | undefined, did: string): void => {
      if (error === undefined) return resume(did === "COMMIT" ? Effect.void : Effect.fail(failure("COMMIT", "Aborted")))
      if (!driver.deadWith) return resume(Effect.fail(error))
      // Whatever its code, an error that ends the connection does not say whether the commit came first.
      resume(
        Effect.fail(receipt.isEmpty ? lost(error) : new SqlError({ reason: new ConnectionError({ cause: error }) }))
      )
    }
    const commit = (error?: SqlError): void => {
      if (driver.deadWith) resume(Effect.fail(lost(driver.deadWith)))
      else if (error) resume(Effect.fail(error))
      else pipeline.end("COMMIT", onEnd)
    }
    if (!pipeline.started) resume(Effect.void)
    // The write that was to bring the id matched no row. Any statement will do, for a probe to follow it.
    else if (receipt.isOwed) pipeline.start("SELECT 1", [], { onRow: () => {}, onEnd: commit })
    else commit()
  })

const rollbackOn = (pipeline: Pipeline): Control["rollback"] =>
  Effect.callback((resume) => {
    if (!pipeline.started) return resume(Effect.void)
    pipeline.end("ROLLBACK", (error) => resume(error ? Effect.fail(error) : Effect.void))
  })

const begins: { readonly [I in Isolation]: string } = {
  "read committed": "BEGIN ISOLATION LEVEL READ COMMITTED",
  "repeatable read": "BEGIN ISOLATION LEVEL REPEATABLE READ",
  serializable: "BEGIN ISOLATION LEVEL SERIALIZABLE"
}

export const control: Dialect["control"] = (connection, options): Control => {
  const { deferrable, guest, isolation, readOnly } = options
  const begin = begins[isolation] + (readOnly ? " READ ONLY" : "") + (deferrable ? " DEFERRABLE" : "")
  const driver = driverOf(connection)
  // A guest shares its connection with statements that we do not see.
  const receipt = driver && !guest ? new Receipt(driver) : undefined
  const pipeline = receipt && new Pipeline(driver!, begin, receipt)
  const query: Query = (text, params = []) => Effect.suspend(() => (pipeline ?? connection).executeValues(text, params))
  const applied = apply(query, options)
  return {
    pipeline,
    begin: pipeline ? applied : Effect.andThen(query(begin), applied),
    commit: pipeline ? commitOn(driver!, pipeline, receipt) : query("COMMIT"),
    rollback: pipeline ? rollbackOn(pipeline) : query("ROLLBACK"),
    lock: (name) => query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))::text", [JSON.stringify(name)]),
    // The server lifts read-only when the savepoint ends, but a released savepoint keeps its settings.
    narrow: (access) =>
      Effect.map(
        Effect.andThen(access.readOnly ? query("SET TRANSACTION READ ONLY") : Effect.void, apply(query, access)),
        (before) => set(query, before)
      ),
    isolation: Effect.map(
      query("SHOW transaction_isolation"),
      (rows) => String(rows[0]![0]).replace("uncommitted", "committed") as Isolation
    ),
    proof: readOnly ? undefined : receipt,
    discard: driver && (() => discard(driver, "The connection was closed because its state is unknown")),
    standIn:
      pipeline &&
      ((guard) =>
        standInFields((text, params = []) =>
          guard(text, () =>
            Effect.map(pipeline.send(text, params, "text", true), ({ results, values }) => ({ ...results[0], values }))
          )
        ))
  }
}
