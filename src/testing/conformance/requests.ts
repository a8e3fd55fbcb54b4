import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Request from "effect/Request"
import * as RequestResolver from "effect/RequestResolver"
import * as Schema from "effect/Schema"
import * as SqlResolver from "effect/sql/SqlResolver"
import type { Database } from "../../transaction/Database.ts"
import { Transaction } from "../../transaction/Transaction.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { type Bank, bank, type Case, concurrent, meeting, outcome, same, test, together } from "./kit.ts"

class Open extends Request.Class<{ readonly id: number }, void, unknown> {}

const no = Effect.fail("no")

/** A resolver that opens accounts, and the batches that it was given. */
const opening = ({ add }: Bank): { batches: Array<Array<number>>; resolver: RequestResolver.RequestResolver<Open> } => {
  const batches: Array<Array<number>> = []
  const resolver = RequestResolver.make<Open>(
    Effect.fnUntraced(function* (entries) {
      const ids = entries.map(({ request }) => request.id)
      batches.push(ids)
      yield* Effect.forEach(ids, add)
      for (const entry of entries) entry.completeUnsafe(Exit.void)
    })
  )
  return { batches, resolver }
}

/** Two transactions and a fiber outside any make requests at the same moment. The first transaction then fails. */
const mixed = (
  open: (id: number) => Effect.Effect<unknown, unknown>
): Effect.Effect<Array<string>, never, Database> => {
  const ready = meeting(3)
  const two = (id: number): Effect.Effect<unknown, unknown> =>
    Effect.andThen(ready, Effect.forEach([id, id + 1], open, together))
  const calls = [withTransaction(Effect.andThen(two(1), no)), withTransaction(two(3)), two(5)]
  return Effect.forEach(calls, outcome, together)
}

export const requests: ReadonlyArray<Case> = [
  concurrent(
    "Transaction.resolver batches each transaction's requests apart, however they are grouped afterwards",
    function* () {
      for (const regroup of [false, true]) {
        const made = yield* bank()
        const { batches, resolver } = opening(made)
        const safe = RequestResolver.setDelay(Transaction.resolver(resolver), "20 millis")
        const used = regroup ? RequestResolver.grouped(safe, () => "all") : safe
        same(yield* mixed((id) => Effect.request(new Open({ id }), used)), ["no", "ok", "ok"])
        same(batches.map(String).sort(), ["1,2", "3,4", "5,6"])
        yield* made.holds(3, 4, 5, 6)
      }
    }
  ),

  test("Transaction.resolver keeps a savepoint's requests, and their failure, from its parent's", function* () {
    const made = yield* bank(0)
    const resolver = RequestResolver.batchN(
      RequestResolver.setDelay(Transaction.resolver(opening(made).resolver), "1 hour"),
      2
    )
    const open = (id: number): Effect.Effect<void, unknown> => Effect.request(new Open({ id }), resolver)
    const told = yield* withTransaction(Effect.forEach([withTransaction(open(1)), open(2)], outcome, together))
    same(told, [`Duplicate/${made.table.name}_pkey`, "ok"])
    yield* made.holds(1, 2)
  }),

  concurrent("SqlResolver batches each transaction's requests apart", function* () {
    const { add, holds } = yield* bank()
    const plain = SqlResolver.void({ Request: Schema.Int, execute: (ids) => Effect.forEach(ids, add) })
    const resolver = RequestResolver.setDelay(plain, "20 millis")
    same(yield* mixed((id) => SqlResolver.request(id, resolver)), ["no", "ok", "ok"])
    yield* holds(3, 4, 5, 6)
  })
]
