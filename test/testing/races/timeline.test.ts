import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Repository, Table } from "effect-transact"
import { Races } from "effect-transact/testing"

const visits = Table.make("visits", Schema.Struct({ id: Schema.Int, at: Schema.Date }), { key: "id" })
class Visits extends Repository.Service<Visits>()("Visits", visits, (store) => store) {}

it.effect("a timeline shows times as people read them", () =>
  Effect.gen(function* () {
    const book = Visits.use((store) => store.insert({ id: 1, at: new Date("2030-01-10T09:30:00Z") }))
    const found = yield* Effect.flip(
      Races.explore({ layer: Visits.layerMemory, effects: { book }, invariant: () => Effect.succeed(false) })
    )
    expect(found.message).toContain("2030-01-10T09:30:00Z")
  })
)
