import { parseArgs } from "node:util"
import { Config, Console, Effect, Layer } from "effect"
import { Database } from "effect-transact"
import { HttpServer } from "effect/http"
import { ExampleDatabase, runMain } from "../support/run.ts"
import { server } from "./api.ts"
import { Commentary } from "./Commentary.ts"
import { play } from "./play.ts"
import { Storage, withEngine, withHouseLink } from "./services.ts"
import { SimulatedHouse, Simulation } from "./Simulation.ts"

const flags = Effect.try({
  try: () => parseArgs({ options: { serve: { type: "boolean" } } }).values,
  catch: (error) => `${(error as Error).message}\nUsage: npm run example:sniper [-- --serve]`
})

const serve = Effect.gen(function* () {
  const url = HttpServer.formatAddress((yield* HttpServer.HttpServer).address)
  yield* Console.log(`\nServing at ${url}. An auction closes after 15 to 30 seconds without a bid. Ctrl-C stops. Try:

  curl ${url}/bid -H 'content-type: application/json' -d '{"item":"chair","limit":500}'
`)
  return yield* Effect.forever(Effect.delay((yield* Simulation).closeQuiet, "15 seconds"))
}).pipe(withEngine, Effect.provide(Layer.unwrap(Effect.map(Config.withDefault(Config.Int("PORT"), 3000), server))))

const Live = Commentary.layer.pipe(Layer.provideMerge([Storage, SimulatedHouse]), Layer.provideMerge(ExampleDatabase))

const banner = Database.use(({ engine }) => Console.log(`Sniper on ${engine}. Prices are in cents.\n`))

await runMain(
  Effect.flatMap(flags, (flags) =>
    Effect.all([banner, play, flags.serve ? serve : Effect.void]).pipe(
      withHouseLink,
      Effect.raceFirst(Commentary.use((commentary) => commentary.stopped)),
      Effect.provide(Live)
    )
  )
)
