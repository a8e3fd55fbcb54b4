/** A house in memory, whose rival bidders answer every bid of ours that they can afford to. */
import { Context, Effect, Latch, Layer, Option, Queue } from "effect"
import type { Bid, Report } from "./events.ts"
import { House } from "./House.ts"

export interface Terms {
  readonly openingPrice: number
  readonly increment: number
  /** The most that each rival will pay. */
  readonly rivals: ReadonlyArray<number>
}

interface Lot extends Terms {
  readonly item: string
  highest?: Bid
  closed?: boolean
  quiet?: boolean
}

/** The auctioneer's side of the simulated house. */
export class Simulation extends Context.Service<
  Simulation,
  {
    readonly open: (item: string, terms: Terms) => Effect.Effect<void>
    /** Lets a rival bid without waiting for us. */
    readonly rivalBids: (item: string) => Effect.Effect<void>
    readonly close: (item: string) => Effect.Effect<void>
    /** Closes the auctions that have had no bid since the last call. */
    readonly closeQuiet: Effect.Effect<void>
    /** Waits until every report has been received, and gives their number. */
    readonly delivered: Effect.Effect<number>
  }
>()("sniper/Simulation") {}

/** For an item that nobody has opened, so that a user can bid on anything. */
const usualTerms: Terms = { openingPrice: 100, increment: 25, rivals: [150, 300] }

const make = Effect.gen(function* () {
  const lots = new Map<string, Lot>()
  const reports = yield* Queue.unbounded<Report>()
  const idle = yield* Latch.make(true)
  let [sent, received] = [0, 0]

  const report = (report: Report): void => {
    sent++
    idle.closeUnsafe()
    Queue.offerUnsafe(reports, report)
  }
  const asking = ({ highest, increment, openingPrice }: Lot): number =>
    highest === undefined ? openingPrice : highest.price + increment
  const accept = (lot: Lot, bidder: Bid["bidder"], price: number): void => {
    lot.highest = { bidder, price, increment: lot.increment }
    lot.quiet = false
    report({ _tag: "BidReported", item: lot.item, bid: lot.highest })
  }
  const rivalBids = (lot: Lot): void => {
    if (!lot.closed && lot.rivals.some((most) => most >= asking(lot))) accept(lot, "another", asking(lot))
  }
  const close = (lot: Lot): void => {
    if (lot.closed) return
    lot.closed = true
    report({ _tag: "Closed", item: lot.item })
  }
  const withLot = (item: string, use: (lot: Lot) => void): Effect.Effect<void> =>
    Effect.sync(() => {
      const lot = lots.get(item)
      if (lot !== undefined) use(lot)
    })
  const acknowledge = Effect.map(Queue.take(reports), () => ++received === sent && idle.openUnsafe())

  return Context.make(House, {
    openingPrice: (item) =>
      Effect.sync(() => {
        const lot = lots.get(item) ?? { ...usualTerms, item }
        lots.set(item, lot)
        return lot.closed ? Option.none() : Option.some(lot.openingPrice)
      }),
    bid: (item, price) =>
      withLot(item, (lot) => {
        if (lot.closed || price < asking(lot)) return
        accept(lot, "us", price)
        rivalBids(lot)
      }),
    recap: (item) =>
      withLot(item, ({ closed, highest }) => {
        if (highest !== undefined) report({ _tag: "BidReported", item, bid: highest })
        if (closed) report({ _tag: "Closed", item })
      }),
    listen: (receive) => Queue.peek(reports).pipe(Effect.flatMap(receive), Effect.andThen(acknowledge), Effect.forever)
  }).pipe(
    Context.add(Simulation, {
      open: (item, terms) => Effect.sync(() => void lots.set(item, { ...terms, item })),
      rivalBids: (item) => withLot(item, rivalBids),
      close: (item) => withLot(item, close),
      closeQuiet: Effect.sync(() => lots.forEach((lot) => (lot.quiet ? close(lot) : (lot.quiet = true)))),
      delivered: Effect.map(idle.await, () => received)
    })
  )
})

export const SimulatedHouse: Layer.Layer<House | Simulation> = Layer.effectContext(make)
