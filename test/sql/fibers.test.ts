import { expect, layer } from "@effect/vitest"
import { Effect } from "effect"
import { SqlDatabase, Transaction, withTransaction } from "effect-transact"
import { bank } from "../../src/testing/conformance/kit.ts"
import { pg } from "../support/databases.ts"
import { fibersOf } from "../support/fibers.ts"

layer(pg(), { excludeTestServices: true })("with the accelerator", (it) => {
  for (const writes of ["awaited", "deferred"]) {
    it.effect(`a transfer with ${writes} writes takes at most 3 fibers, however many statements it has`, () =>
      Effect.gen(function* () {
        expect(yield* SqlDatabase.isAccelerated).toBe(true)
        const { accounts, balance } = yield* bank(1000, 0)
        const other = yield* bank(0)
        const add = Effect.fnUntraced(function* (id: number, amount: number) {
          const write = accounts.patch(id, { balance: (yield* balance(id)) + amount })
          // Each turn to another small table changes the planner's settings.
          yield* other.balance(1)
          yield* writes === "deferred" ? Transaction.defer(write) : write
        })
        const transfer = (times: number) =>
          withTransaction(Effect.replicateEffect(Effect.andThen(add(1, -1), add(2, 1)), times))

        const started = yield* fibersOf(transfer(1))
        // The caller's own fiber is the third.
        expect(started).toBeLessThanOrEqual(2)
        expect(yield* fibersOf(transfer(20))).toBe(started)
      })
    )
  }
})
