/** The default run: a few auctions, with a restart of the engine in the middle. */
import { randomBytes } from "node:crypto"
import { Console, Effect, Option } from "effect"
import { setLimit } from "./api.ts"
import { Auctions } from "./Auctions.ts"
import { Commentary } from "./Commentary.ts"
import { Engine } from "./Engine.ts"
import { Sender, withEngine } from "./services.ts"
import { Simulation } from "./Simulation.ts"

/** Waits until neither we nor the house have anything left to say. */
export const settle = Effect.gen(function* () {
  const [simulation, engine, sender] = [yield* Simulation, yield* Engine, yield* Sender]
  let before: number
  do {
    before = yield* simulation.delivered
    yield* Effect.andThen(engine.caughtUp, sender.caughtUp)
  } while ((yield* simulation.delivered) !== before)
})

export const play = Effect.gen(function* () {
  const [simulation, auctions, commentary] = [yield* Simulation, yield* Auctions, yield* Commentary]
  const say = (text: string) => Effect.andThen(commentary.caughtUp, Console.log(text))
  // The database may hold the closed auctions of an earlier run.
  const sale = randomBytes(3).toString("hex")
  const items = [`clock-${sale}`, `vase-${sale}`, `lamp-${sale}`, `rug-${sale}`] as const
  const [clock, vase, lamp, rug] = items

  yield* simulation.open(clock, { openingPrice: 100, increment: 50, rivals: [150, 280] })
  yield* simulation.open(vase, { openingPrice: 200, increment: 100, rivals: [900] })
  yield* simulation.open(lamp, { openingPrice: 40, increment: 10, rivals: [70] })
  yield* simulation.open(rug, { openingPrice: 500, increment: 50, rivals: [600] })
  yield* Effect.all([setLimit(clock, 500), setLimit(vase, 450), setLimit(lamp, 50), simulation.rivalBids(rug)])

  yield* withEngine(Engine.use((engine) => engine.caughtUp))
  yield* say("-- The engine has stopped. The other services go on.")
  yield* setLimit(lamp, 100)
  yield* say("-- The engine starts again.")
  yield* withEngine(Effect.all([settle, Effect.forEach(items, simulation.close), settle]))

  yield* say("\nOutcome")
  for (const item of items) {
    const outcome = Option.match(yield* auctions.find(item), {
      onNone: () => "nothing stored",
      onSome: ({ highest, limit, status }) => `${status}; highest bid ${highest?.price ?? "none"}, our limit ${limit}`
    })
    yield* Console.log(`  ${item}: ${outcome}`)
  }
})
