import { Config, Console, Effect, Layer } from "effect"
import { Database } from "effect-transact"
import { HttpServer } from "effect/http"
import { ExampleDatabase, runMain } from "../support/run.ts"
import { server } from "./server.ts"

const Live = Layer.unwrap(Effect.map(Config.withDefault(Config.Int("PORT"), 3000), server))

const program = Effect.gen(function* () {
  const url = HttpServer.formatAddress((yield* HttpServer.HttpServer).address)
  const post = `-H 'content-type: application/json' -d '{"email":"ada@example.com","password":"correct horse"}'`
  yield* Console.log(`Auth on ${(yield* Database).engine}, at ${url}. Ctrl-C stops it. Try:

  curl ${url}/tenants/acme ${post}
  curl ${url}/tenants/acme/log-in ${post}
  curl ${url}/me -H 'authorization: Bearer <session>'
`)
  return yield* Effect.never
})

await runMain(Effect.provide(program, Layer.provideMerge(Live, ExampleDatabase)))
