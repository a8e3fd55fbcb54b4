import { Console, Effect, Layer, Schema } from "effect"
import { Repository, Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"

class Account extends Model.Class<Account>("Account")({ id: Schema.String, balance: Schema.Int }) {}
class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { id: Schema.String }) {}

const accounts = Table.make("accounts", Account, { key: "id" })

export class Accounts extends Repository.Service<Accounts>()("bank/Accounts", accounts, (store) => ({
  open: store.insert,
  get: store.get,
  add: (id: string, amount: number) => store.patch(id, { balance: { increment: amount } })
})) {}

// Serializable, and run again after a conflict. Overdrawn stays in the type, and undoes both writes.
export const transfer = Effect.fn(function* (from: string, to: string, amount: number) {
  const accounts = yield* Accounts
  yield* accounts.add(to, amount)
  const payer = yield* accounts.add(from, -amount)
  if (payer.balance < 0) return yield* new Overdrawn({ id: from })
}, withTransaction())

const program = Effect.gen(function* () {
  const { get, open } = yield* Accounts
  yield* Table.create(accounts)
  yield* Effect.all([open({ id: "ada", balance: 100 }), open({ id: "bo", balance: 0 })])
  yield* transfer("ada", "bo", 70)
  yield* transfer("ada", "bo", 70).pipe(Effect.catchTag("Overdrawn", () => Console.log("refused")))
  yield* Console.log((yield* get("ada")).balance, (yield* get("bo")).balance) // 30 70
})

// Or postgres://…, mysql://… or sqlite:bank.db. In tests: Accounts.layerMemory on MemoryDatabase.layer.
await Effect.runPromise(Effect.provide(program, Layer.provideMerge(Accounts.layer, DatabaseUrl.layer("pglite:"))))
