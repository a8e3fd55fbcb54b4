import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Isolation } from "../../../backend/Backend.ts"
import { failure } from "../../../backend/failure.ts"
import type { Control, Dialect, Query } from "../../Dialect.ts"
import { driverOf, standInFields } from "./driver.ts"
import { discard } from "./Flight.ts"
import { Pipeline } from "./Pipeline.ts"

export const control: Dialect["control"] = (connection, { deferrable, guest, isolation, readOnly }): Control => {
  const begin = `BEGIN ISOLATION LEVEL ${isolation.toUpperCase()}${readOnly ? " READ ONLY" : ""}${deferrable ? " DEFERRABLE" : ""}`
  const driver = driverOf(connection)
  // A guest shares its connection with statements that we do not see.
  const pipeline = driver && !guest ? new Pipeline(driver, begin) : undefined
  const query: Query = (text, params = []) => Effect.suspend(() => (pipeline ?? connection).executeValues(text, params))
  const end = (text: string): Effect.Effect<unknown, SqlError> =>
    Effect.suspend(() =>
      pipeline?.started === false ? Effect.void : (pipeline ?? connection).executeValuesUnprepared(text, [])
    )

  return {
    pipeline,
    begin: pipeline ? Effect.void : query(begin),
    commit: Effect.suspend((): Control["commit"] =>
      driver?.deadWith
        ? Effect.fail(failure("the transaction", "Unavailable", "before COMMIT", driver.deadWith))
        : end("COMMIT")
    ),
    rollback: end("ROLLBACK"),
    lock: (name) => query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))::text", [JSON.stringify(name)]),
    // The server lifts this when the savepoint ends.
    narrow: (access) => Effect.as(access.readOnly ? query("SET TRANSACTION READ ONLY") : Effect.void, Effect.void),
    isolation: Effect.map(
      query("SHOW transaction_isolation"),
      (rows) => String(rows[0]![0]).replace("uncommitted", "committed") as Isolation
    ),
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
