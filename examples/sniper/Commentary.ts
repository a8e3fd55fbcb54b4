import { Console } from "effect"
import { Transaction } from "effect-transact"
import { Follower } from "effect-transact/outbox"
import { Event, Events } from "./events.ts"

const describe: (event: Event) => string = Event.match({
  LimitSet: ({ limit }) => `limit set to ${limit}`,
  BidReported: ({ bid }) => `the house reports ${bid.price} from ${bid.bidder}`,
  Closed: () => "the house reports the close",
  BidDecided: ({ price }) => `we bid ${price}`,
  UnknownItem: () => "not an item of ours",
  Won: ({ price }) => `won at ${price}`,
  Lost: () => "lost"
})

/** Prints the log. It does so after the commit, so that a retried batch prints no line twice. */
export class Commentary extends Follower.Service<Commentary>()("commentary", Events, {
  handle: (event, position) =>
    Transaction.afterCommit(Console.log(`${String(position).padStart(4)}  ${event.item}: ${describe(event)}`))
}) {}
