/**
 * The ten anomalies of Martin Kleppmann's Hermitage table, at each of the three levels. A level must prevent what
 * PostgreSQL prevents, and must show what PostgreSQL allows.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { Isolation } from "../../backend/Backend.ts"
import type { Database } from "../../transaction/Database.ts"
import { isolations } from "../../transaction/Options.ts"
import { Transaction, type TransactionHandle } from "../../transaction/Transaction.ts"
import { type Bank, bank, type Case, interleaved, same } from "./kit.ts"

interface Cast extends Bank {
  readonly t1: TransactionHandle
  readonly t2: TransactionHandle
  readonly t3: TransactionHandle
  readonly set: (id: number, balance: number) => Effect.Effect<unknown, unknown>
}

/** Gives whether the anomaly showed. Accounts 1 and 2 start with 10 and 20. */
type Script = (cast: Cast) => Generator<Effect.Effect<unknown, unknown, Database | Scope.Scope>, boolean, never>

/** Whether the work, and then the commit, succeeded. */
const commits = (
  handle: TransactionHandle,
  work: Effect.Effect<unknown, unknown> = Effect.void
): Effect.Effect<boolean> =>
  Effect.isSuccess(Effect.onError(Effect.andThen(handle.run(work), handle.commit), () => handle.rollback))

const meanwhile = Effect.forkChild({ startImmediately: true })

const anomalies: ReadonlyArray<readonly [name: string, preventedFrom: Isolation, Script]> = [
  [
    "G0",
    "read committed",
    function* ({ balance, set, t1, t2 }) {
      yield* t1.run(set(1, 11))
      const second = yield* meanwhile(commits(t2, Effect.andThen(set(1, 12), set(2, 22))))
      yield* commits(t1, set(2, 21))
      yield* Fiber.join(second)
      return (yield* balance(2)) - (yield* balance(1)) !== 10
    }
  ],
  [
    "G1a",
    "read committed",
    function* ({ balance, set, t1, t2 }) {
      yield* t1.run(set(1, 99))
      const seen = yield* t2.run(balance(1))
      yield* t1.rollback
      return seen === 99 || (yield* t2.run(balance(1))) === 99
    }
  ],
  [
    "G1b",
    "read committed",
    function* ({ balance, set, t1, t2 }) {
      yield* t1.run(set(1, 99))
      const seen = yield* t2.run(balance(1))
      yield* commits(t1, set(1, 11))
      return seen === 99 || (yield* t2.run(balance(1))) === 99
    }
  ],
  [
    "G1c",
    "read committed",
    function* ({ balance, set, t1, t2 }) {
      yield* Effect.andThen(t1.run(set(1, 11)), t2.run(set(2, 22)))
      return (yield* t1.run(balance(2))) === 22 || (yield* t2.run(balance(1))) === 11
    }
  ],
  [
    "OTV",
    "read committed",
    function* ({ balance, set, t1, t2, t3 }) {
      yield* t1.run(Effect.andThen(set(1, 11), set(2, 21)))
      const second = yield* meanwhile(Effect.ignore(t2.run(set(1, 12))))
      yield* Effect.andThen(t1.commit, Fiber.join(second))
      const first = yield* t3.run(balance(1))
      yield* Effect.ignore(t2.run(set(2, 22)))
      return first !== 11 || (yield* t3.run(balance(2))) !== 21
    }
  ],
  [
    "PMP",
    "repeatable read",
    function* ({ accounts, t1, t2 }) {
      yield* t1.run(accounts.count({ balance: 30 }))
      yield* commits(t2, accounts.insert({ id: 3, balance: 30 }))
      return yield* t1.run(accounts.exists({ balance: { gte: 30 } }))
    }
  ],
  [
    "P4",
    "repeatable read",
    function* ({ balance, set, t1, t2 }) {
      yield* Effect.all([t1.run(balance(1)), t2.run(balance(1)), t1.run(set(1, 11))])
      const second = yield* meanwhile(commits(t2, set(1, 11)))
      return (yield* commits(t1)) && (yield* Fiber.join(second))
    }
  ],
  [
    "G-single",
    "repeatable read",
    function* ({ balance, set, t1, t2 }) {
      const first = yield* t1.run(balance(1))
      yield* commits(t2, Effect.andThen(set(1, 12), set(2, 18)))
      return first + (yield* t1.run(balance(2))) !== 30
    }
  ],
  [
    "G2-item",
    "serializable",
    function* ({ balance, set, t1, t2 }) {
      for (const handle of [t1, t2]) yield* handle.run(Effect.andThen(balance(1), balance(2)))
      yield* Effect.andThen(t1.run(set(1, 11)), t2.run(set(2, 21)))
      same(yield* commits(t1), true)
      return yield* commits(t2)
    }
  ],
  [
    "G2",
    "serializable",
    function* ({ accounts, add, t1, t2 }) {
      for (const handle of [t1, t2]) yield* handle.run(accounts.count({ balance: 0 }))
      yield* Effect.andThen(t1.run(add(3)), t2.run(add(4)))
      same(yield* commits(t1), true)
      return yield* commits(t2)
    }
  ],
  [
    "G2 through a read-only transaction",
    "serializable",
    function* ({ accounts, set, t1, t2, t3 }) {
      yield* t1.run(accounts.findMany())
      yield* Effect.andThen(commits(t2, set(2, 25)), commits(t3, accounts.findMany()))
      return yield* commits(t1, set(1, 0))
    }
  ]
]

export const isolation: ReadonlyArray<Case> = anomalies.flatMap(([name, preventedFrom, script]) =>
  isolations.map((isolation) => {
    const shows = isolations.indexOf(isolation) < isolations.indexOf(preventedFrom)
    return interleaved(`${isolation} ${shows ? "allows" : "prevents"} ${name}`, function* () {
      const made = yield* bank(10, 20)
      const begin = Transaction.begin({ isolation })
      const set: Cast["set"] = (id, balance) => made.accounts.patch(id, { balance })
      const cast = { ...made, set, t1: yield* begin, t2: yield* begin, t3: yield* begin }
      same(yield* Effect.gen(() => script(cast)), shows)
    })
  })
)
