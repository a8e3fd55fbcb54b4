import { expect, it } from "@effect/vitest"
import { Effect, Logger } from "effect"
import { Transaction, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { pg } from "../support/databases.ts"

const warningsOf = <E, R>(effect: Effect.Effect<unknown, E, R>) =>
  Effect.suspend(() => {
    const warnings: Array<string> = []
    const logger = Logger.make(({ logLevel, message }) => logLevel === "Warn" && warnings.push(String(message)))
    return Effect.as(Effect.provide(effect, Logger.layer([logger])), warnings)
  })

const plain = <A, E, R>(effect: Effect.Effect<A, E, R>) => SqlClient.SqlClient.use((sql) => sql.withTransaction(effect))
const usual = withTransaction(Effect.void)

it.live("a plain transaction that weakens the isolation is logged once for each database", () =>
  Effect.gen(function* () {
    for (const isolation of ["read committed", "repeatable read"]) {
      const twice = Effect.provideService(
        Effect.andThen(plain(usual), plain(usual)),
        SqlClient.BeginTransaction,
        `BEGIN ISOLATION LEVEL ${isolation}`
      )
      expect(yield* warningsOf(Effect.provide(twice, pg()))).toEqual([
        expect.stringMatching(`at ${isolation} instead of serializable.*ClusterTransaction.layer`)
      ])
    }
  })
)

it.live("nothing is logged for a transaction that gets the isolation it would have had alone", () =>
  Effect.gen(function* () {
    const enough = Effect.all([
      withTransaction(plain(usual)),
      plain(withTransaction(usual, { isolation: "read committed" })),
      plain(withTransaction(Effect.void, { propagation: "new" })),
      Effect.provide(plain(usual), Transaction.layerDefaults({ isolation: "read committed" })),
      Effect.provideService(plain(usual), SqlClient.BeginTransaction, "BEGIN ISOLATION LEVEL SERIALIZABLE")
    ])
    expect(yield* warningsOf(Effect.provide(enough, pg()))).toEqual([])
    expect(yield* warningsOf(Effect.provide(plain(usual), DatabaseUrl.layer("sqlite::memory:")))).toEqual([])
  })
)
