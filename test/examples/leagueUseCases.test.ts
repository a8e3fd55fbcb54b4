import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { MemoryDatabase } from "effect-transact"
import { Faults } from "effect-transact/testing"
import { PlayerId, TeamId } from "../../examples/league/entities.ts"
import { Players, Teams } from "../../examples/league/repositories.ts"
import { leave, sign, transfer } from "../../examples/league/useCases.ts"

const [reds, blues] = [TeamId.make("reds"), TeamId.make("blues")]
const [ada, bo] = [PlayerId.make("ada"), PlayerId.make("bo")]

const Season = Layer.effectDiscard(
  Effect.gen(function* () {
    for (const id of [reds, blues]) yield* (yield* Teams).add({ id, places: 2, funds: 50 })
    yield* Effect.all([sign({ id: ada, teamId: reds, shirt: 9 }), sign({ id: bo, teamId: blues, shirt: 7 })])
  })
).pipe(
  Layer.provideMerge(Layer.mergeAll(Teams.layerMemory, Players.layerMemory)),
  Layer.provideMerge(MemoryDatabase.layer)
)

const state = Effect.gen(function* () {
  const teams = yield* Teams
  return [(yield* (yield* Players).get(ada)).teamId, (yield* teams.get(reds)).funds, (yield* teams.get(blues)).funds]
})

it.effect("a transfer moves the player and the fee once, also when it is retried", () =>
  Effect.gen(function* () {
    yield* Faults.runTwice(transfer({ playerId: ada, to: blues, shirt: 9, fee: 20 }))
    expect(yield* state).toEqual([blues, 70, 30])
  }).pipe(Effect.provide(Season))
)

it.effect.each([
  { shirt: 7, fee: 20, error: "ShirtTaken" },
  { shirt: 9, fee: 51, error: "CannotAfford" }
])("a transfer refused with $error leaves nothing behind", ({ error, ...terms }) =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(transfer({ playerId: ada, to: blues, ...terms })))._tag).toBe(error)
    expect(yield* state).toEqual([reds, 50, 50])
  }).pipe(Effect.provide(Season))
)

it.effect("of many who sign at once, one gets the last place, and leaving frees one", () =>
  Effect.gen(function* () {
    const rush = Effect.forEach(
      [1, 2, 3, 4, 5],
      (shirt) => Effect.isSuccess(sign({ id: PlayerId.make(`p${shirt}`), teamId: reds, shirt })),
      { concurrency: "unbounded" }
    )
    expect((yield* rush).filter(Boolean)).toHaveLength(1)
    yield* leave(ada)
    expect((yield* rush).filter(Boolean)).toHaveLength(1)
  }).pipe(Effect.provide(Season))
)
