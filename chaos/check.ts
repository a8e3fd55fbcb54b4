import { Effect } from "effect"
import { accountCount, Bank, openingBalance } from "./bank.ts"

/** What is wrong with the books, given what the workers were told. */
export const checkBooks = Effect.fnUntraced(function* (reports: ReadonlyMap<string, string>) {
  const bank = yield* Bank
  const [accounts, entries] = [yield* bank.accounts, yield* bank.entries]
  const times = new Map<string, number>()
  const expected = accounts.map(() => openingBalance)
  for (const { amount, payee, payer, transfer } of entries) {
    times.set(transfer, (times.get(transfer) ?? 0) + 1)
    expected[payer]! -= amount
    expected[payee]! += amount
  }
  const reported = (outcome: string): ReadonlyArray<string> =>
    Array.from(reports.keys()).filter((id) => reports.get(id) === outcome)
  return {
    "money made or lost": Math.abs(
      accounts.reduce((sum, { balance }) => sum + balance, 0) - accountCount * openingBalance
    ),
    "accounts that differ from the ledger": accounts.filter(({ balance, id }) => balance !== expected[id]).length,
    "transfers made twice": Array.from(times.values()).filter((count) => count > 1).length,
    "reported done, but absent": reported("done").filter((id) => !times.has(id)).length,
    "reported failed, but present": reported("failed").filter((id) => times.has(id)).length
  }
})
