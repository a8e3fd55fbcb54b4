import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import * as Random from "effect/Random"
import * as Schema from "effect/Schema"
import { neverStalled } from "../backend/realTime.ts"
import { OwnErrorTypeId } from "../errors/own.ts"
import type { Database } from "../transaction/Database.ts"
import { runOnce } from "./races/runOnce.ts"
import type { AnyScenario, Effects, Scenario, ScenarioWith } from "./races/Scenario.ts"
import { Search } from "./races/Search.ts"
import { serverTarget } from "./races/server/target.ts"
import { memoryTarget } from "./races/Target.ts"
import { parseToken, printToken } from "./races/Token.ts"

export type { Scenario, ScenarioWith }

/** No schedule that was run broke the invariant. */
export interface Report {
  /** How many were run. Each stands for all that differ from it only in the order of independent steps. */
  readonly schedules: number
  /** Whether they stand for all the schedules that there are, which makes this a proof. */
  readonly exhaustive: boolean
  /** What kept it from being a proof, if that was more than the budget. */
  readonly reason?: string
}

/** The shortest schedule found that breaks the invariant, deadlocks, dies or never ends. `message` holds its timeline. */
export class RaceFound extends Schema.TaggedError<RaceFound>("effect-transact/RaceFound")("RaceFound", {
  finding: Schema.Literals(["invariant", "deadlock", "defect", "stuck"]),
  token: Schema.String,
  message: Schema.String
}) {
  get [OwnErrorTypeId](): true {
    return true
  }
}

const search = Effect.fnUntraced(
  function* <E>(scenario: AnyScenario<E>) {
    const replay = scenario.replay === undefined ? undefined : parseToken(scenario.replay)
    const seed = replay?.seed ?? scenario.seed ?? 1
    const budget = replay ? 1 : (scenario.budget ?? 1000)
    if (!(budget >= 1) || !Number.isSafeInteger(seed))
      throw new Error("Races.explore needs a budget of at least 1, and a whole number as its seed.")
    const random = yield* Random.withSeed(Random.Random, seed)
    const epoch = yield* Clock.currentTimeMillis
    const database: Layer.Layer<Database> | undefined = scenario.database
    // How many effects a function gives is known only after a setup, so each run checks the pool again.
    const actors = typeof scenario.effects === "function" ? 1 : Object.keys(scenario.effects).length
    const target = database ? yield* serverTarget(database, actors) : memoryTarget(scenario.ignoreSettings)
    const search = new Search(
      (chooser, pace) => Random.withSeed(runOnce(scenario, target, epoch, chooser, pace), seed),
      budget,
      () => random.nextDoubleUnsafe()
    )
    const isComplete = yield* replay
      ? Effect.as(search.replay(replay), false)
      : scenario.reduce === false
        ? search.unreduced()
        : search.reduced(target.isRemote)

    const { doubts, failures, schedules, shortest } = search
    const exhaustive = isComplete && doubts.size === 0
    if (shortest === undefined) {
      if (doubts.size === 0) return { schedules, exhaustive }
      const reason = Array.from(doubts).join(" ")
      yield* Effect.logWarning(`Races.explore found no race, but that is no proof. ${reason}`)
      return { schedules, exhaustive, reason }
    }
    const token = printToken({ ...shortest.token, seed })
    const scope = replay
      ? "the replayed schedule"
      : `${failures} of ${exhaustive ? "all" : "a sample of"} ${schedules} schedules. The shortest`
    const message = `${shortest.headline}, in ${scope}:\n\n${shortest.timeline}\n\nTo run it again, pass replay: "${token}".`
    return yield* new RaceFound({ finding: shortest.finding, token, message })
  },
  Effect.scoped,
  neverStalled
)

/**
 * Runs the interleavings of some effects' database operations, in memory or on PostgreSQL: enough to stand for all of
 * them if the budget allows, and a seeded sample otherwise. Only a report that is `exhaustive` is a proof.
 *
 * @example
 * Races.explore({ layer, setup, effects: { ada: sign(ada), bo: sign(bo) }, invariant: () => notOverbooked })
 */
export const explore = <
  R,
  E,
  Named extends Effects<NoInfer<R | Client> | Database>,
  Client = never,
  ClientError = never,
  Made = unknown
>(
  scenario: ScenarioWith<Made, R, E, Named, Client, ClientError>
): Effect.Effect<Report, RaceFound | E | ClientError> => search(scenario as unknown as AnyScenario<E | ClientError>)
