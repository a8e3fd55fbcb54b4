import { Layer, ManagedRuntime } from "effect"
import type { SqlClient } from "effect/sql"
import type { Database } from "../../src/index.ts"
import { DatabaseUrl } from "../../src/url/index.ts"
import { Bank, concurrent, deferred, sequential } from "../bank.ts"
import { atOnce, Company, deferring, newOrder, payment, type Send } from "../tpcc/company.ts"
import type { Input } from "../tpcc/inputs.ts"
import { type Contender, poolSize } from "./Contender.ts"

export default (url: string): Contender => on(DatabaseUrl.layer(`${url}?max_connections=${poolSize}`))

export const on = (database: Layer.Layer<Database | SqlClient.SqlClient, unknown>): Contender => {
  const runtime = ManagedRuntime.make(Layer.provideMerge(Layer.merge(Bank.layer, Company.layer), database))
  const tpcc = (send: Send) => (input: Input) =>
    input.kind === "order" ? runtime.runPromise(newOrder(input, send)) : runtime.runPromise(payment(input, send))
  return {
    transfer: {
      sequential: (transfer) => runtime.runPromise(sequential(transfer)),
      concurrent: (transfer) => runtime.runPromise(concurrent(transfer)),
      deferred: (transfer) => runtime.runPromise(deferred(transfer))
    },
    tpcc: { deferred: tpcc(deferring), concurrent: tpcc(atOnce) },
    get: (id) => runtime.runPromise(Bank.use((bank) => bank.accounts.get(id))),
    insertMany: (items) => runtime.runPromise(Bank.use((bank) => bank.items.insertMany(items))),
    readAll: () => runtime.runPromise(Bank.use((bank) => bank.items.findMany()))
  }
}
