/** The services between the outbox and the house, and what ties all services' lives together. */
import { Effect, Layer } from "effect"
import { Table } from "effect-transact"
import { Follower } from "effect-transact/outbox"
import { Auctions, auctions } from "./Auctions.ts"
import { Engine } from "./Engine.ts"
import { Events } from "./events.ts"
import { House } from "./House.ts"

export const Storage = Layer.mergeAll(Events.layer, Auctions.layerDatabase, Layer.effectDiscard(Table.create(auctions)))

const receiver = Effect.gen(function* () {
  return yield* (yield* House).listen((yield* Events).append)
})

/** After a crash it may call the house a second time, which is why the house must ignore repeats. */
export class Sender extends Follower.Service<Sender>()("sender", Events, {
  batchSize: 10,
  handle: (event) =>
    House.use((house) => {
      if (event._tag === "BidDecided") return house.bid(event.item, event.price)
      // The engine kept nothing of what was reported before the item had a limit.
      return event._tag === "LimitSet" ? house.recap(event.item) : Effect.void
    })
}) {}

/** Runs the receiver and the sender beside `body`. Whichever ends first, or a signal, stops the others. */
export const withHouseLink = <A, E, R>(body: Effect.Effect<A, E, R>) =>
  body.pipe(
    Effect.raceFirst(receiver),
    Effect.raceFirst(Sender.use((sender) => sender.stopped)),
    Effect.provide(Sender.layer)
  )

/** The same for the engine, which is apart so that it can be restarted by itself. */
export const withEngine = <A, E, R>(body: Effect.Effect<A, E, R>) =>
  body.pipe(Effect.raceFirst(Engine.use((engine) => engine.stopped)), Effect.provide(Engine.layer))
