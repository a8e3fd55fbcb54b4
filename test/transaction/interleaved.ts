import { Deferred, Effect, Exit } from "effect"
import { type Database, type Transaction, withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { bank } from "../../src/testing/conformance/kit.ts"

export type Work = Effect.Effect<unknown, unknown, Database | SqlClient.SqlClient | Transaction>
type Options = Pick<NonNullable<Parameters<typeof Transaction.begin>[0]>, "preferIndexes" | "settings">

export const raw = (text: string) => SqlClient.SqlClient.use((sql) => sql.unsafe(text).values)

export const smallBank = Effect.tap(bank(...Array<number>(100).fill(10)), ({ table }) => raw(`ANALYZE ${table.name}`))

/** Both read, then both write, then both commit. Gives how many did so at their first attempt. */
export const interleaved = Effect.fnUntraced(function* (
  read: (id: number) => Work,
  write: (id: number) => Work,
  options: Options = {}
) {
  const steps = [0, 1].map(() => [Deferred.makeUnsafe<void>(), Deferred.makeUnsafe<void>()])
  const meet = (side: number, step: number) =>
    Effect.andThen(Deferred.succeed(steps[side]![step]!, undefined), Deferred.await(steps[1 - side]![step]!))
  const one = (side: number) =>
    withTransaction(Effect.all([read(side + 1), meet(side, 0), write(side + 1), meet(side, 1)]), {
      ...options,
      retry: false
    }).pipe(Effect.ensuring(Effect.forEach(steps[side]!, (step) => Deferred.succeed(step, undefined))), Effect.exit)
  return (yield* Effect.forEach([0, 1], one, { concurrency: 2 })).filter(Exit.isSuccess).length
})
