import { Effect, Schema } from "effect"
import { Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { storeOf } from "../../src/testing/conformance/kit.ts"

const table = Table.make(process.argv[2]!, Schema.Struct({ id: Schema.Int, balance: Schema.Int }), { key: "id" })
const deposit = Effect.flatMap(storeOf(table), (store) =>
  Effect.flatMap(store.get(1), ({ balance }) => store.patch(1, { balance: balance + 1 }))
)

await Effect.runPromise(
  Effect.provide(Effect.repeat(withTransaction(deposit), { times: 199 }), DatabaseUrl.layerConfig())
)
