import { describe, expect, it } from "@effect/vitest"
import { Deferred, Duration, Effect, Layer, Logger, Option } from "effect"
import { type Database, MemoryDatabase, Transaction } from "effect-transact"
import { Faults } from "effect-transact/testing"
import { HttpServer } from "effect/http"
import { server, setLimit } from "../../examples/sniper/api.ts"
import { Auctions } from "../../examples/sniper/Auctions.ts"
import { Events } from "../../examples/sniper/events.ts"
import { House, HouseUnavailable } from "../../examples/sniper/House.ts"
import { settle } from "../../examples/sniper/play.ts"
import { Storage, withEngine, withHouseLink } from "../../examples/sniper/services.ts"
import { SimulatedHouse, Simulation } from "../../examples/sniper/Simulation.ts"
import { RealClock } from "../../src/backend/realTime.ts"
import { pg, pgAt, postgresUrl } from "../support/databases.ts"
import { start } from "../support/process.ts"

const on = (database: Layer.Layer<Database, unknown>) =>
  Effect.provide(Layer.provideMerge(Layer.mergeAll(Storage, SimulatedHouse), database))

const log = Events.use((events) => Effect.map(events.read({ limit: 1000 }), (all) => all.map(({ event }) => event)))
const bids = Effect.map(log, (all) => all.flatMap((event) => (event._tag === "BidDecided" ? [event.price] : [])))
const stored = Auctions.use((auctions) => Effect.map(auctions.find("lamp"), Option.getOrUndefined))
const open = Simulation.use((house) => house.open("lamp", { openingPrice: 10, increment: 5, rivals: [15, 27] }))
const close = Simulation.use((house) => house.close("lamp"))
const running = <A, E, R>(body: Effect.Effect<A, E, R>) => withHouseLink(withEngine(body))

const winsWithEachBidOnce = Effect.gen(function* () {
  yield* running(Effect.all([settle, close, settle]))
  const all = yield* log
  const accepted = all.flatMap((event) => ("bid" in event && event.bid.bidder === "us" ? [event.bid.price] : []))
  expect([yield* bids, accepted]).toEqual([
    [10, 20, 30],
    [10, 20, 30]
  ])
  expect(all.filter(({ _tag }) => _tag === "Won")).toEqual([{ _tag: "Won", item: "lamp", price: 30 }])
})

describe.each([
  ["memory", MemoryDatabase.layer],
  ["PostgreSQL", pg()]
] as Array<[string, Layer.Layer<Database, unknown>]>)("the sniper on %s", (_, database) => {
  it.live("stops at its limit, goes on when that is raised, and loses to a richer rival", () =>
    Effect.gen(function* () {
      yield* Effect.all([open, setLimit("lamp", 19), settle])
      expect(yield* bids).toEqual([10])
      yield* Effect.all([setLimit("lamp", 29), settle, close, settle])
      expect([yield* bids, (yield* log).at(-1)?._tag]).toEqual([[10, 20], "Lost"])
      expect(yield* stored).toMatchObject({ status: "lost", highest: { bidder: "another", price: 25 } })
    }).pipe(running, on(database))
  )

  it.live("stores nothing about an unknown item, and can still join its auction late", () =>
    Effect.gen(function* () {
      const { rivalBids } = yield* Simulation
      yield* Effect.all([open, rivalBids("lamp"), rivalBids("lamp"), settle])
      expect([(yield* log).at(-1)?._tag, yield* stored]).toEqual(["UnknownItem", undefined])
      yield* Effect.all([setLimit("lamp", 100), settle, close, settle])
      expect((yield* log).at(-1)).toEqual({ _tag: "Won", item: "lamp", price: 30 })
    }).pipe(running, on(database))
  )

  it.live("loses and doubles no bid when the engine is stopped between handling and commit", () =>
    Effect.gen(function* () {
      const handled = yield* Deferred.make<void>()
      const hang = Transaction.beforeCommit(Effect.andThen(Deferred.succeed(handled, undefined), Effect.never))
      yield* Effect.all([open, setLimit("lamp", 100)])
      yield* Effect.updateService(withEngine(Deferred.await(handled)), Auctions, (auctions) => ({
        ...auctions,
        save: (auction) => Effect.tap(auctions.save(auction), hang as Effect.Effect<void>)
      }))
      expect([yield* bids, yield* stored]).toEqual([[], undefined])
      yield* winsWithEachBidOnce
    }).pipe(on(database))
  )

  it.live("has each bid accepted once when every transaction runs twice, the sender's included", () =>
    Effect.all([open, setLimit("lamp", 100), Faults.runTwice(winsWithEachBidOnce)]).pipe(on(database))
  )

  it.live("stops all services when one fails", () =>
    Effect.gen(function* () {
      const [up, stopped] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
      const rest = Effect.ensuring(
        Effect.andThen(Deferred.succeed(up, undefined), Effect.never),
        Deferred.succeed(stopped, undefined)
      )
      const failure = yield* Effect.flip(
        Effect.updateService(running(rest), House, (house) => ({
          ...house,
          listen: () => Effect.andThen(Deferred.await(up), Effect.fail(new HouseUnavailable()))
        }))
      )
      expect([failure._tag, yield* Deferred.isDone(stopped)]).toEqual(["HouseUnavailable", true])
      yield* Effect.all([open, setLimit("lamp", 100), winsWithEachBidOnce])
    }).pipe(on(database))
  )
})

it.live("a sender that gives up stops all services, and the bid is sent after a restart", () =>
  Effect.gen(function* () {
    yield* Effect.all([open, setLimit("lamp", 100)])
    const down = Effect.updateService(running(Effect.never), House, (house) => ({
      ...house,
      bid: () => Effect.fail(new HouseUnavailable())
    }))
    const hurried = Effect.updateService(Effect.provide(down, Logger.layer([])), RealClock, (clock) =>
      Object.assign(Object.create(clock), {
        sleep: (time: Duration.Duration) => clock.sleep(Duration.times(time, 0.02))
      })
    )
    expect(yield* Effect.flip(hurried)).toMatchObject({ _tag: "EventFailed", follower: "sender", position: 2 })
    yield* winsWithEachBidOnce
  }).pipe(on(MemoryDatabase.layer))
)

it.live("no bid is lost or doubled when the engine's process is killed just before COMMIT", () =>
  Effect.flatMap(postgresUrl, (url) =>
    Effect.gen(function* () {
      yield* Effect.all([open, setLimit("lamp", 100)])
      const { child, done } = start(["test/examples/sniperCrash.ts"], { DATABASE_URL: url })
      yield* Effect.promise(() => done)
      expect([child.signalCode, yield* bids, yield* stored]).toEqual(["SIGKILL", [], undefined])
      yield* winsWithEachBidOnce
    }).pipe(on(pgAt(url)))
  )
)

it.live("POST /bid appends a good limit, and says what is wrong with any other", () =>
  Effect.gen(function* () {
    const url = HttpServer.formatAddress((yield* HttpServer.HttpServer).address)
    const post = (body: string) =>
      Effect.promise(async () => {
        const response = await fetch(`${url}/bid`, { method: "POST", body })
        return [response.status, ((await response.json()) as { error?: string }).error]
      })
    const faults = {
      '["limit"]': ["0", "-5", "9.99", '"10"', "null", "1e13"].map((limit) => `{"item":"a","limit":${limit}}`),
      '["item"]': ["", " a", "a\0", "\uD800", "a".repeat(101), 7, undefined].map((item) =>
        JSON.stringify({ item, limit: 5 })
      ),
      "Send JSON": ["", "[]", "item=a&limit=5", `{"item":"a","limit":5}${" ".repeat(5000)}`]
    }
    for (const [hint, bodies] of Object.entries(faults))
      for (const body of bodies) expect(yield* post(body), body).toEqual([400, expect.stringContaining(hint)])
    yield* Effect.all([open, close])
    expect(yield* post('{"item":"lamp","limit":5}')).toEqual([404, '"lamp" is not on sale.'])
    expect(yield* post('{"item":"étagère 2","limit":500}')).toEqual([202, undefined])
    expect(yield* log).toEqual([{ _tag: "LimitSet", item: "étagère 2", limit: 500, openingPrice: 100 }])
  }).pipe(Effect.provide(server(0)), on(MemoryDatabase.layer))
)

it.live("the simulated house closes an auction after a whole round without a bid", () =>
  Effect.gen(function* () {
    const [{ closeQuiet, rivalBids }, house] = [yield* Simulation, yield* House]
    yield* Effect.all([open, closeQuiet, rivalBids("lamp"), closeQuiet])
    expect(yield* house.openingPrice("lamp")).toEqual(Option.some(10))
    yield* closeQuiet
    expect(yield* house.openingPrice("lamp")).toEqual(Option.none())
  }).pipe(Effect.provide(SimulatedHouse))
)
