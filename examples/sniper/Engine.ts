import { Effect, Option } from "effect"
import { Follower } from "effect-transact/outbox"
import { Auctions } from "./Auctions.ts"
import { type Event, Events } from "./events.ts"
import { decide } from "./rules.ts"

/** The new state, the events and the follower's progress commit together, so a crash loses and doubles nothing. */
export class Engine extends Follower.Service<Engine>()("engine", Events, {
  handle: Effect.fnUntraced(function* (event: Event) {
    if (event._tag !== "LimitSet" && event._tag !== "BidReported" && event._tag !== "Closed") return
    const [auctions, outbox] = [yield* Auctions, yield* Events]
    const before = Option.getOrUndefined(yield* auctions.find(event.item))
    const { events, state } = decide(before, event)
    if (state !== undefined && state !== before) yield* auctions.save(state)
    yield* Effect.forEach(events, outbox.append, { discard: true })
  })
}) {}
