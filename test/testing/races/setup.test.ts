import { expect, expectTypeOf, it } from "@effect/vitest"
import { Effect, Exit, Schema } from "effect"
import { Repository, Table, withTransaction } from "effect-transact"
import { Races } from "effect-transact/testing"
import { Model } from "effect/schema"
import { pg } from "../../support/databases.ts"

class Counter extends Model.Class<Counter>("Counter")({ id: Model.GeneratedByDb(Schema.Int), n: Schema.Int }) {}
const counters = Table.make("counters", Counter, { key: "id" })
class Counters extends Repository.Service<Counters>()("Counters", counters, (store) => store) {}

const setup = Effect.andThen(
  Table.create(counters),
  Counters.use((store) => store.insert({ n: 0 }))
)
const bump = (id: number) =>
  withTransaction(
    Counters.use((store) => store.patch(id, { n: { increment: 1 } })),
    { isolation: "read committed" }
  )

// On the server each schedule gets another key.
const explore = (database?: ReturnType<typeof pg>) =>
  Races.explore({
    ...(database && { database }),
    layer: Counters.layerDatabase,
    setup,
    effects: ({ id }) => ({ ada: bump(id), bo: bump(id) }),
    invariant: (exits, made) => {
      expectTypeOf(made).toEqualTypeOf<Counter>()
      expectTypeOf<keyof typeof exits>().toEqualTypeOf<"ada" | "bo">()
      return Counters.use((store) => Effect.map(store.get(made.id), ({ n }) => n === 2 && Exit.isSuccess(exits.bo)))
    }
  })

it.effect("the effects and the invariant get what the setup of their own schedule returned", () =>
  Effect.gen(function* () {
    expect([yield* explore(), yield* explore(pg())]).toMatchObject([{ exhaustive: true }, { exhaustive: true }])
  })
)

it.effect("a pool that is too small for the effects of a function is refused", () =>
  Effect.gen(function* () {
    const refusal = yield* Effect.catchDefect(explore(pg({ maxConnections: 2 })), Effect.succeed)
    expect(refusal).toMatchObject({ message: expect.stringContaining("3 connections") })
  })
)
