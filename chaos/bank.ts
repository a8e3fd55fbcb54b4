import { Effect, Schema } from "effect"
import { Repository, Table } from "effect-transact"
import { Model } from "effect/schema"

export const accountCount = 200
export const openingBalance = 1000

class Account extends Model.Class<Account>("Account")({ id: Schema.Int, balance: Schema.Natural }) {}

/** Nothing here is unique, so a transfer that is made twice shows twice. */
class Entry extends Model.Class<Entry>("Entry")({
  id: Model.GeneratedByDb(Schema.Int),
  transfer: Schema.String,
  payer: Schema.Int,
  payee: Schema.Int,
  amount: Schema.Int
}) {}

export const accounts = Table.make("accounts", Account, { key: "id" })
export const ledger = Table.make("ledger", Entry, { key: "id" })

export class Bank extends Repository.Service<Bank>()("chaos/Bank", accounts, (store, storeOf) => ({
  open: store.insertMany(Array.from({ length: accountCount }, (_, id) => ({ id, balance: openingBalance }))),
  accounts: store.findMany(),
  entries: storeOf(ledger).findMany(),
  /** Reads, then writes what it worked out: only isolation keeps that right. */
  transfer: Effect.fnUntraced(function* (entry: typeof Entry.insert.Type) {
    const both = yield* Effect.forEach([entry.payer, entry.payee].toSorted(), store.get, { concurrency: 2 })
    const changed = both.map(({ balance, id }) => ({
      id,
      balance: balance + (id === entry.payer ? -entry.amount : entry.amount)
    }))
    if (changed.some(({ balance }) => balance < 0)) return yield* Effect.fail({ _tag: "Overdrawn" } as const)
    yield* Effect.forEach(changed, store.update, { concurrency: 2 })
    yield* storeOf(ledger).insert(entry)
  })
})) {}
