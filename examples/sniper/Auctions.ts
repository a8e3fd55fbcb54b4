import { Repository, Table } from "effect-transact"
import { Auction } from "./rules.ts"

export const auctions = Table.make("sniper_auctions", Auction, { key: "item" })

/** The engine's state. No other service uses it. */
export class Auctions extends Repository.Service<Auctions>()("sniper/Auctions", auctions, (store) => ({
  find: store.find,
  save: (auction: Auction) => store.upsert(auction)
})) {}
