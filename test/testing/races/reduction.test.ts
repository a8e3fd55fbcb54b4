import { expect, it } from "@effect/vitest"
import { Effect, Exit, Schema } from "effect"
import { Repository, Table, Transaction, withTransaction } from "effect-transact"
import { Races } from "effect-transact/testing"
import { Model } from "effect/schema"
import { isLong } from "../../support/long.ts"
import { checkouts } from "./shop.ts"

const cells = Table.make("cells", Schema.Struct({ id: Schema.String, n: Schema.Int }), { key: "id" })
class Cells extends Repository.Service<Cells>()("Cells", cells, (store) => store) {}

const sheet = {
  layer: Cells.layerMemory,
  setup: Cells.use((cells) => cells.insertMany(["a", "b", "c", "d", "x", "y"].map((id) => ({ id, n: 0 }))))
}
const read = (id: string) => Cells.use((cells) => Effect.map(cells.get(id), ({ n }) => n))
const write = (id: string, n: number) => Cells.use((cells) => cells.patch(id, { n }))
const each = <A>(make: (id: string) => A) => Object.fromEntries(["a", "b", "c", "d"].map((id) => [id, make(id)]))
const holds = () => Effect.void
const committed = withTransaction({ isolation: "read committed" })

it.effect.each([
  ["alone", (id: string) => Effect.replicateEffect(read(id), 7), 1],
  ["of one row", () => withTransaction(Effect.replicateEffect(read("x"), 7)), 1],
  ["and a write", (id: string) => committed(Effect.andThen(Effect.replicateEffect(read("x"), 7), write(id, 1))), 25],
  [
    "and a write, serializable",
    (id: string) => withTransaction(Effect.andThen(Effect.replicateEffect(read("x"), 7), write(id, 1))),
    576
  ]
] as const)("proves four actors with seven reads each, %s", ([, actor, schedules]) =>
  Effect.map(Races.explore({ ...sheet, effects: each<ReturnType<typeof actor>>(actor), invariant: holds }), (report) =>
    expect(report).toEqual({ schedules, exhaustive: true })
  )
)

it.effect.each([
  ["a row lock", 6],
  ["serializable", 60]
] as const)("proves two checkouts under %s", ([guard, schedules]) =>
  Effect.map(Races.explore(checkouts(guard)), (report) => expect(report).toEqual({ schedules, exhaustive: true }))
)

it.effect("checks a proof with a hundred other orders, although its first schedule is short", () =>
  Effect.gen(function* () {
    let runs = 0
    const reads = Effect.replicateEffect(read("y"), 8)
    const effects = {
      ada: Effect.andThen(write("x", 1), reads),
      bo: Effect.flatMap(read("x"), (n) => (n === 0 ? Effect.asVoid(reads) : Effect.void))
    }
    const { schedules } = yield* Races.explore({ ...sheet, effects, invariant: () => Effect.sync(() => void runs++) })
    expect(runs).toBe(schedules + 100)
  })
)

it.effect("finds the voucher that two unguarded checkouts spend twice", () =>
  Effect.map(Effect.flip(Races.explore(checkouts("nothing"))), (found) =>
    expect(found).toMatchObject({ finding: "invariant", message: expect.stringContaining(" of all ") })
  )
)

it.effect("tries every order of commits, also of transactions that share nothing", () =>
  Effect.gen(function* () {
    const orders = new Set<string>()
    let order = ""
    const noted = (id: string) =>
      committed(Effect.andThen(write(id, 1), Transaction.afterCommit(Effect.sync(() => void (order += id)))))
    const invariant = () => Effect.sync(() => void (orders.add(order), (order = "")))
    expect(yield* Races.explore({ ...sheet, effects: each(noted), invariant, budget: 30 })).toMatchObject({
      exhaustive: true
    })
    expect(orders.size).toBe(24)
  })
)

class Ticket extends Model.Class<Ticket>("Ticket")({
  id: Model.GeneratedByDb(Schema.String.check(Schema.isUUID())),
  guest: Schema.String
}) {}
class Place extends Model.Class<Place>("Place")({ guest: Schema.String, number: Model.GeneratedByDb(Schema.Int) }) {}
class Desk extends Repository.Service<Desk>()(
  "Desk",
  Table.make("tickets", Ticket, { key: "id" }),
  (tickets, storeOf) => ({
    tickets,
    places: storeOf(Table.make("places", Place, { key: "guest" }))
  })
) {}

it.effect("lets either draw first from a sequence, but does not order draws of uuids", () =>
  Effect.gen(function* () {
    const explore = <A>(work: (desk: Desk["Service"], guest: string) => Effect.Effect<A, unknown>, seen: Set<A>) =>
      Races.explore({
        layer: Desk.layerMemory,
        effects: {
          ada: committed(Desk.use((desk) => work(desk, "ada"))),
          bo: committed(Desk.use((desk) => work(desk, "bo")))
        },
        invariant: ({ ada }) => Effect.map(ada, (value) => void seen.add(value))
      })
    const numbers = new Set<number>()
    const queued = explore(({ places }, guest) => Effect.map(places.insert({ guest }), ({ number }) => number), numbers)
    expect(yield* queued).toEqual({ schedules: 6, exhaustive: true })
    expect(numbers).toEqual(new Set([1, 2]))
    const sold = explore(({ tickets }, guest) => Effect.replicateEffect(tickets.insert({ guest }), 4), new Set())
    expect(yield* sold).toEqual({ schedules: 2, exhaustive: true })
  })
)

it.effect("proves that two requests with one idempotency key write once", () =>
  Effect.gen(function* () {
    const add = Effect.flatMap(read("x"), (n) => Effect.asVoid(write("x", n + 1)))
    const once = withTransaction(add, { idempotency: { key: "a", schema: Schema.Void } })
    const invariant = () => Effect.map(read("x"), (n) => n === 1)
    expect(yield* Races.explore({ ...sheet, effects: { once, again: once }, invariant })).toMatchObject({
      exhaustive: true
    })
  })
)

it.effect("meets a lock that a savepoint holds until its rollback, and replays that", () =>
  Effect.gen(function* () {
    const undone = committed(Effect.ignore(withTransaction(Effect.andThen(write("x", 1), Effect.fail("no")))))
    const hasty = committed(Cells.use((cells) => cells.getLocked("x", { ifLocked: "fail" })))
    const scenario = { ...sheet, effects: { undone, hasty } }
    const failure = (more: { replay?: string }, isBad: (hasty: Exit.Exit<unknown, unknown>) => boolean) =>
      Effect.map(
        Effect.flip(Races.explore({ ...scenario, ...more, invariant: ({ hasty }) => Effect.succeed(!isBad(hasty)) })),
        (found) => ({ token: (found as Races.RaceFound).token, timeline: found.message.split("\n\n")[1] })
      )
    const found = yield* failure({}, Exit.isFailure)
    expect(found.timeline).toMatch(/Locked[^]*rollback to savepoint/)
    expect(yield* failure({ replay: found.token }, Exit.isFailure)).toEqual(found)
    // Version 0.1.0 made no step of that rollback, so in its token the second choice is the commit.
    expect((yield* failure({ replay: "1:0.0.0.0" }, Exit.isSuccess)).timeline).toMatch(/n = 1 → ok.*\ncommit → ok/)
  })
)

const seeds = isLong ? [1, 2, 3, 4] : [1]

it.effect.each(seeds)("finds two commits around one read of fifteen, with seed %i", (seed) =>
  Effect.gen(function* () {
    // Every read depends on both commits, and the fourth actor's commits multiply the schedules beyond the budget.
    const payer = (n: number) => committed(Effect.andThen(read("x"), write("x", n)))
    const actors = Object.entries({
      handler: committed(Effect.replicateEffect(read("x"), 15)),
      first: payer(1),
      second: payer(2),
      other: Effect.forEach([1, 2, 3, 4], (n) => write("d", n))
    } as Record<string, Effect.Effect<unknown, unknown, any>>)
    const at = (5 * seed) % 13
    const found = yield* Effect.flip(
      Races.explore({
        ...sheet,
        seed,
        // Far less than the default, so that other shapes and seeds have room.
        budget: 400,
        effects: Object.fromEntries([...actors.slice(seed % 4), ...actors.slice(0, seed % 4)]),
        invariant: ({ handler }) =>
          Effect.succeed(
            Exit.isSuccess(handler!) && String((handler.value as Array<number>).slice(at, at + 3)) !== "0,2,1"
          )
      })
    )
    expect(found.message).toMatch(/^The invariant is false, in \d+ of a sample of 400/)
  })
)
