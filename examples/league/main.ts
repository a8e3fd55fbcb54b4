import { Console, Effect, Layer, Metric } from "effect"
import { Database, Transaction, withTransaction } from "effect-transact"
import { ExampleDatabase, runMain } from "../support/run.ts"
import { PlayerId, TeamId } from "./entities.ts"
import { migrate } from "./migrations.ts"
import { Players, Teams } from "./repositories.ts"
import { leave, sign, transfer } from "./useCases.ts"

const [reds, blues, greens] = [TeamId.make("Reds"), TeamId.make("Blues"), TeamId.make("Greens")]
const [ada, bo, cy] = [PlayerId.make("Ada"), PlayerId.make("Bo"), PlayerId.make("Cy")]

const outcome = <R>(effect: Effect.Effect<unknown, { readonly _tag: string }, R>): Effect.Effect<string, never, R> =>
  Effect.match(effect, { onSuccess: () => "done", onFailure: (error) => `refused with ${error._tag}` })

const standing = Effect.gen(function* () {
  const [teams, players] = [yield* Teams, yield* Players]
  const lines = yield* Effect.forEach([reds, blues], (id) =>
    Effect.zipWith(teams.get(id), players.countIn(id), (team, count) => `${id}: ${count} signed, funds ${team.funds}`)
  )
  return lines.join("; ")
}).pipe(withTransaction({ readOnly: true }))

const step = Effect.fnUntraced(function* <R>(
  title: string,
  effect: Effect.Effect<unknown, { readonly _tag: string }, R>
) {
  yield* Console.log(`${title}: ${yield* outcome(effect)}\n    ${yield* standing}`)
})

const newSeason = Effect.gen(function* () {
  const [teams, players] = [yield* Teams, yield* Players]
  yield* Effect.andThen(players.clear, teams.clear)
  for (const id of [reds, blues, greens]) yield* teams.add({ id, places: 11, funds: 100 })
}).pipe(withTransaction())

const race = Effect.gen(function* () {
  const retries = Effect.map(Metric.value(Transaction.metrics.retries), (state) => state.count)
  const before = yield* retries
  const hopefuls = Array.from({ length: 50 }, (_, n) => ({
    id: PlayerId.make(`Hopeful ${n + 1}`),
    teamId: greens,
    shirt: n + 1
  }))
  const outcomes = yield* Effect.forEach(hopefuls, (player) => outcome(sign(player)), { concurrency: "unbounded" })
  const tally = Array.from(new Set(outcomes), (kind) => `${outcomes.filter((other) => other === kind).length} ${kind}`)
  yield* Console.log(`50 players race for the Greens' 11 places: ${tally.join(", ")}`)
  yield* Console.log(
    `    Greens: ${yield* (yield* Players).countIn(greens)} signed, after ${(yield* retries) - before} retries`
  )
})

const program = Effect.gen(function* () {
  const applied = yield* migrate
  yield* Console.log(`League on ${(yield* Database).engine}; migrations applied: ${applied.length}\n`)
  yield* newSeason
  yield* step(
    "Ada and Bo sign for the Reds",
    Effect.all([sign({ id: ada, teamId: reds, shirt: 9 }), sign({ id: bo, teamId: reds, shirt: 4 })])
  )
  yield* step("Transfer of Ada to the Blues for 30", transfer({ playerId: ada, to: blues, shirt: 7, fee: 30 }))
  yield* step(
    "Transfer of Bo to the Blues for 20, paid first, into Ada's shirt",
    transfer({ playerId: bo, to: blues, shirt: 7, fee: 20 })
  )
  yield* step("Cy signs for the Reds in Bo's shirt", sign({ id: cy, teamId: reds, shirt: 4 }))
  yield* step("Bo leaves", leave(bo))
  yield* race
})

await runMain(Effect.provide(program, Layer.provideMerge(Layer.mergeAll(Teams.layer, Players.layer), ExampleDatabase)))
