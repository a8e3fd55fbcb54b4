/** When to bid, as a pure function. */
import { Schema } from "effect"
import { Bid, type Event, Item, Money, type Report } from "./events.ts"

export const Auction = Schema.Struct({
  item: Item,
  limit: Money,
  openingPrice: Money,
  highest: Schema.NullOr(Bid),
  /** The last that we decided on. The house may not have seen it yet. */
  lastBid: Schema.NullOr(Money),
  status: Schema.Literals(["open", "won", "lost"])
})
export type Auction = typeof Auction.Type

export type Input = Report | Extract<Event, { readonly _tag: "LimitSet" }>

export interface Step {
  readonly state: Auction | undefined
  readonly events: ReadonlyArray<Event>
}

const bidIfDue = (state: Auction): Step => {
  const { highest, item, lastBid, limit, openingPrice } = state
  const price = highest === null ? openingPrice : highest.price + highest.increment
  return highest?.bidder === "us" || price > limit || price <= (lastBid ?? 0)
    ? { state, events: [] }
    : { state: { ...state, lastBid: price }, events: [{ _tag: "BidDecided", item, price }] }
}

/** `state` is `undefined` until the user sets a limit for the item. */
export const decide = (state: Auction | undefined, input: Input): Step => {
  const { item } = input
  if (state !== undefined && state.status !== "open") return { state, events: [] }
  if (input._tag === "LimitSet") {
    const { limit, openingPrice } = input
    return bidIfDue({ item, openingPrice, highest: null, lastBid: null, status: "open", ...state, limit })
  }
  if (state === undefined) return { state, events: [{ _tag: "UnknownItem", item }] }
  if (input._tag === "BidReported") {
    // Prices only rise, so anything else is a report that we have had before.
    return input.bid.price > (state.highest?.price ?? 0)
      ? bidIfDue({ ...state, highest: input.bid })
      : { state, events: [] }
  }
  return state.highest?.bidder === "us"
    ? { state: { ...state, status: "won" }, events: [{ _tag: "Won", item, price: state.highest.price }] }
    : { state: { ...state, status: "lost" }, events: [{ _tag: "Lost", item }] }
}
