/** All that the services say to each other. */
import { Schema } from "effect"
import { Outbox } from "effect-transact/outbox"

/** Checked at the door: a name that the auctions table refused would stop the engine. */
export const Item = Schema.String.check(
  Schema.isPattern(/^\P{C}{1,100}$/u, { expected: "a name of 1 to 100 printable characters" }),
  Schema.isTrimmed()
)

/** In the currency's smallest unit. The bound keeps every sum exact. */
export const Money = Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 1e12 }))

/** A bid that the house has accepted. The next must be higher by `increment`. */
export const Bid = Schema.Struct({ bidder: Schema.Literals(["us", "another"]), price: Money, increment: Money })
export type Bid = typeof Bid.Type

export const Event = Schema.TaggedUnion({
  // From the user.
  LimitSet: { item: Item, limit: Money, openingPrice: Money },
  // From the house.
  BidReported: { item: Item, bid: Bid },
  Closed: { item: Item },
  // From the engine.
  BidDecided: { item: Item, price: Money },
  UnknownItem: { item: Item },
  Won: { item: Item, price: Money },
  Lost: { item: Item }
})
export type Event = typeof Event.Type

export type Report = Extract<Event, { readonly _tag: "BidReported" | "Closed" }>

export class Events extends Outbox.Service<Events>()("sniper", Event) {}
