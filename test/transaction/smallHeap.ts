/** Defers more bytes than its heap holds, on the database at the URL that it is given. */
import { randomBytes } from "node:crypto"
import { Effect, Schema } from "effect"
import { Table, Transaction, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { create } from "../../src/testing/conformance/kit.ts"

const program = Effect.gen(function* () {
  const files = yield* create(
    Table.make("files", Schema.Struct({ id: Schema.Int, text: Schema.String }), { key: "id" })
  )
  yield* withTransaction(
    Effect.gen(function* () {
      for (let id = 0; id < 300; id++)
        yield* Transaction.defer(files.insert({ id, text: randomBytes(250_000).toString("hex") }))
    })
  )
  console.log(yield* files.count())
})

await Effect.runPromise(Effect.provide(program, DatabaseUrl.layer(process.argv[2]!)))
