import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer } from "effect"
import { MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { vi } from "vitest"
import { type Crowd, crowds } from "../../bench/crowds.ts"
import { MemoryEngine } from "../../src/engines/memory/MemoryEngine.ts"
import { SortedList } from "../../src/engines/memory/SortedList.ts"
import type { Txn } from "../../src/engines/memory/Txn.ts"
import { bank, holdOpen, journal } from "../../src/testing/conformance/kit.ts"

/** How often the engine looks at a transaction or a queue while a crowd runs. */
const looks = Effect.fnUntraced(
  function* (crowd: Crowd, size: number) {
    const run = yield* crowd(size)
    let count = 0
    const { begin } = MemoryEngine.prototype
    vi.spyOn(MemoryEngine.prototype, "begin").mockImplementation(function (this: MemoryEngine, options): Txn {
      const txn = begin.call(this, options)
      for (const field of ["snapshot", "committed", "tracked"] as const) {
        let value: unknown = txn[field]
        Object.defineProperty(txn, field, {
          get: () => (count++, value),
          set: (next) => {
            value = next
          }
        })
      }
      return txn
    })
    const spies = [vi.spyOn(SortedList.prototype, "from"), vi.spyOn(MemoryEngine.prototype, "conflicts")]
    yield* run
    return spies.reduce((sum, spy) => sum + spy.mock.calls.length, count)
  },
  Effect.ensuring(Effect.sync(() => vi.restoreAllMocks())),
  Effect.provide(Layer.fresh(MemoryDatabase.layer))
)

for (const [name, crowd] of Object.entries(crowds)) {
  it.effect(`ten times the transactions are about ten times the work: ${name}`, () =>
    Effect.gen(function* () {
      expect((yield* looks(crowd, 500)) / (yield* looks(crowd, 50))).toBeLessThan(12)
    })
  )
}

it.effect("those who wait for a row or a lock go on in order of arrival, less any who gave up", () =>
  Effect.gen(function* () {
    const { accounts } = yield* bank(0)
    const works: Array<Effect.Effect<unknown, unknown, Transaction>> = [
      accounts.patch(1, { balance: { increment: 1 } }),
      accounts.upsert({ id: 1, balance: 0 }),
      Transaction.lock("l")
    ]
    for (const work of works) {
      const { lines, note } = journal()
      const commit = yield* holdOpen(work)
      const fibers = yield* Effect.forEach(Array.from("abcde"), (name) =>
        Effect.forkChild(withTransaction(Effect.andThen(work, note(name)), { isolation: "read committed" }))
      )
      yield* Effect.repeat(Effect.yieldNow, { times: 20 })
      yield* Effect.all([Fiber.interruptAll([fibers[0]!, fibers[2]!]), commit, Fiber.awaitAll(fibers)])
      expect(lines.join("")).toBe("bde")
    }
  }).pipe(Effect.scoped, Effect.provide(MemoryDatabase.layer))
)
