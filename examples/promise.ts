/** Calling the library from Promise code. The handler has the shape that Hono, Next.js, Bun and Deno take. */
import { Effect, Layer, ManagedRuntime, Schema } from "effect"
import { type Database, Repository, Table, withTransaction } from "effect-transact"

const wallets = Table.make("wallets", Schema.Struct({ id: Schema.String, balance: Schema.Natural }), { key: "id" })

export class Wallets extends Repository.Service<Wallets>()("promise/Wallets", wallets, (store) => ({
  open: store.insert,
  get: store.get,
  add: (id: string, amount: number) => store.patch(id, { balance: { increment: amount } })
})) {}

class TooPoor extends Schema.TaggedError<TooPoor>()("TooPoor", {}) {}

const Transfer = Schema.Struct({ from: Schema.String, to: Schema.String, amount: Schema.Natural })

// The whole transaction is one effect: a second `runPromise` inside it would run outside the transaction.
const transfer = ({ amount, from, to }: typeof Transfer.Type) =>
  Effect.gen(function* () {
    const wallets = yield* Wallets
    if ((yield* wallets.get(from)).balance < amount) return yield* new TooPoor()
    yield* wallets.add(from, -amount)
    yield* wallets.add(to, amount)
  }).pipe(withTransaction({ name: "transfer" }))

/** Call it once: the runtime owns the pool, until `runtime.dispose()`. */
export const makeApp = <E>(database: Layer.Layer<Database, E>) => {
  const runtime = ManagedRuntime.make(
    Layer.mergeAll(Wallets.layerDatabase, Layer.effectDiscard(Table.create(wallets))).pipe(Layer.provideMerge(database))
  )

  const handler = async (request: Request): Promise<Response> => {
    const status = Schema.decodeEffect(Schema.fromJsonString(Transfer))(await request.text()).pipe(
      Effect.flatMap(transfer),
      Effect.as(204),
      // Expected errors become values while they still have types. Any other rejects the promise.
      Effect.catchTags({
        SchemaError: () => Effect.succeed(400),
        NotFound: () => Effect.succeed(404),
        TooPoor: () => Effect.succeed(422)
      })
    )
    // With the signal, a client that disconnects rolls the transaction back.
    return new Response(null, { status: await runtime.runPromise(status, { signal: request.signal }) })
  }

  return { handler, runtime }
}
