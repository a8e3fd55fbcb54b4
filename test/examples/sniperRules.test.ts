import { expect, it } from "@effect/vitest"
import type { Bid, Event } from "../../examples/sniper/events.ts"
import { type Auction, decide, type Input } from "../../examples/sniper/rules.ts"

const item = "lamp"
const limit = (limit: number): Input => ({ _tag: "LimitSet", item, limit, openingPrice: 10 })
const report = (bidder: Bid["bidder"], price: number, increment = 5): Input => ({
  _tag: "BidReported",
  item,
  bid: { bidder, price, increment }
})
const closed: Input = { _tag: "Closed", item }
const bid = (price: number): Event => ({ _tag: "BidDecided", item, price })
const lost: Event = { _tag: "Lost", item }

it.each<[string, Array<Input>, Array<Event>]>([
  ["bids the opening price if nobody has bid", [limit(10)], [bid(10)]],
  ["does not open above the limit", [limit(9)], []],
  ["outbids by the increment, up to the limit", [limit(27), report("another", 20, 7)], [bid(27)]],
  ["does not outbid above the limit", [limit(26), report("another", 20, 7)], []],
  ["does not bid while we lead", [limit(50), report("us", 10), limit(90)], []],
  ["does not bid after the close", [limit(9), closed, report("another", 10), limit(90)], []],
  ["does not repeat a bid that is under way", [limit(50), limit(60)], []],
  ["does not bid below its own last bid", [limit(50), report("another", 10, 20), report("another", 15, 1)], []],
  ["takes no notice of an old report", [limit(50), report("us", 20), report("another", 18)], []],
  ["bids when the limit is raised", [limit(20), report("another", 20), limit(25)], [bid(25)]],
  ["stops when the limit is lowered", [limit(90), limit(20), report("another", 20)], []],
  ["wins if we lead at the close", [limit(50), report("us", 10), closed], [{ _tag: "Won", item, price: 10 }]],
  ["loses if our last bid came too late", [limit(50), report("another", 10), closed], [lost]],
  ["loses if no bid was reported", [limit(50), closed], [lost]],
  ["gives one outcome for a repeated close", [limit(50), closed, closed], []]
])("the engine %s", (_, inputs, last) => {
  expect(inputs.reduce((step, input) => decide(step.state, input), decide(undefined, closed)).events).toEqual(last)
})

it("a report about an unknown item emits an event and leaves no state", () => {
  for (const input of [report("another", 10), closed])
    expect(decide(undefined, input)).toEqual({ state: undefined, events: [{ _tag: "UnknownItem", item }] })
})

it("in any history the engine bids exactly when the rules allow, and gives one outcome", () => {
  let seed = 20_240_607
  const upTo = (most: number) => ((seed = (seed * 48_271) % 2_147_483_647) % most) + 1
  const seen = new Set<string>()
  for (let round = 0; round < 500; round++) {
    let state: Auction | undefined
    const history: Array<Input> = []
    const bids: Array<number> = []
    for (let n = 0; n < 30; n++) {
      const kind = upTo(25)
      const input: Input =
        kind === 1
          ? closed
          : kind < 8
            ? limit(upTo(150))
            : report(kind < 13 ? "us" : "another", upTo(5 + n * 4), upTo(9))
      const step = decide(state && Object.freeze(state), input)
      state = step.state
      history.push(input)

      // What should happen, worked out from the history alone.
      const known = history.slice(history.findIndex(({ _tag }) => _tag === "LimitSet"))
      const most = known.findLast((event) => event._tag === "LimitSet")?.limit
      const [top] = known.flatMap((event) => ("bid" in event ? [event.bid] : [])).sort((a, b) => b.price - a.price)
      const price = top ? top.price + top.increment : 10
      const expected: Array<Event> = []
      if (most === undefined) expected.push({ _tag: "UnknownItem", item })
      else if (!known.slice(0, -1).includes(closed)) {
        if (input === closed) expected.push(top?.bidder === "us" ? { _tag: "Won", item, price: top.price } : lost)
        else if (top?.bidder !== "us" && price <= most && bids.every((earlier) => earlier < price)) {
          bids.push(price)
          expected.push(bid(price))
        }
      }
      expect(step.events, `round ${round}, event ${n}`).toEqual(expected)
      for (const { _tag } of step.events) seen.add(_tag)
    }
  }
  expect(seen).toEqual(new Set(["UnknownItem", "BidDecided", "Won", "Lost"]))
})
