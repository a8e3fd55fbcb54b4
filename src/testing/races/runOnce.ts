/** One run of a scenario, from its setup to its invariant. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Random from "effect/Random"
import type { SqlClient } from "effect/sql/SqlClient"
import { CurrentTransformer, type Transformer } from "effect/sql/Statement"
import type { Backend } from "../../backend/Backend.ts"
import { storageError } from "../../errors/StorageError.ts"
import { clientOf } from "../../sql/backend.ts"
import { backendOf, Database, databaseOn } from "../../transaction/Database.ts"
import { Witness } from "../../transaction/Witness.ts"
import { type Chooser, runSchedule } from "./runSchedule.ts"
import type { AnyScenario } from "./Scenario.ts"
import { Simulation } from "./Simulation.ts"
import { stepping } from "./stepping.ts"
import type { Target } from "./Target.ts"
import { draw } from "./timeline.ts"
import type { Token } from "./Token.ts"

/** What a run needs to know besides its choices. */
export interface Pace {
  /** An actor that is busy outside gets some time before the others go on. */
  readonly isPatient: boolean
  /** The order in which the actors start is chosen too. */
  readonly isStaggered: boolean
  /** A rollback to a savepoint is a step, if it may free locks. Tokens that do not say so count no such choice. */
  readonly stepsSavepoints: boolean
}

export interface Finding {
  readonly finding: "invariant" | "deadlock" | "defect" | "stuck"
  readonly headline: string
  readonly timeline: string
  readonly token: Omit<Token, "seed">
  /** Fewer steps first, then fewer changes of actor. */
  readonly size: number
}

export interface Run {
  readonly simulation: Simulation
  readonly finding: Finding | undefined
}

const ownDatabase =
  "Races.explore sees only its own database, and the effects did not use it. Pass the repositories' layers alone, without MemoryDatabase.layer or another Database. To explore on a server, pass its layer as `database`."

/** The services through which the simulation hears of work that does not pass through its database. */
const watching = (simulation: Simulation, own: Backend, transform: Transformer | undefined): Context.Context<never> =>
  Context.make(Witness, {
    refused: (message) => simulation.refuse(message),
    connects: ({ name, state }) => {
      if (state !== own.state)
        simulation.doubt(`The effects use a second database (${name}), whose steps are not scheduled.`)
    }
  }).pipe(
    Context.add(CurrentTransformer, (statement, sql, fiber, span) => {
      if ((sql as Partial<SqlClient>).transactionService !== clientOf(own)?.sql.transactionService)
        simulation.doubt(
          "The effects run raw SQL on a client that the explorer does not control. Pass that client's layer as `database`."
        )
      return transform?.(statement, sql, fiber, span) ?? Effect.succeed(statement)
    })
  )

export const runOnce = Effect.fnUntraced(function* <E>(
  scenario: AnyScenario<E>,
  target: Target,
  epoch: number,
  chooser: Chooser,
  { isPatient, isStaggered, stepsSavepoints }: Pace
) {
  const simulation = new Simulation(target.shapes, epoch, yield* Random.Random)
  const instance = yield* target.open(simulation)
  const own = Context.mergeAll(
    instance.services,
    watching(simulation, instance.backend, yield* CurrentTransformer),
    Context.make(Database, databaseOn(stepping(instance, simulation, stepsSavepoints)))
  )
  const services = yield* Layer.buildWithMemoMap(
    Layer.provideMerge(scenario.layer, Layer.succeedContext(own)),
    Layer.makeMemoMapUnsafe(),
    yield* Effect.scope
  )
  if (backendOf(Context.get(services, Database)).state !== instance.backend.state) throw new Error(ownDatabase)
  const made = scenario.setup && (yield* Effect.provideContext(scenario.setup, services))
  const effects = Object.entries(typeof scenario.effects === "function" ? scenario.effects(made) : scenario.effects)
  if (instance.backend.capabilities.connections <= effects.length)
    throw storageError(
      "Unsupported",
      `Races.explore needs a pool of ${effects.length + 1} connections for these effects.`
    )
  yield* instance.prepare

  const context = instance.enter(Context.merge(yield* Effect.context<never>(), services))
  simulation.isRunning = true
  const fibers = new Map(
    effects.map(([actor, effect]) => {
      const started = isStaggered ? Effect.andThen(simulation.schedule({}, "start", Effect.void), effect) : effect
      const fiber = Effect.runForkWith(Context.merge(context, simulation.actors.contextFor(actor)))(started)
      fiber.addObserver((exit) => simulation.exited(actor, exit))
      return [actor, fiber] as const
    })
  )
  const stop = Effect.suspend(() => {
    simulation.isRunning = false
    const left = new Set([...fibers.values(), ...simulation.actors.fibers.keys()])
    if (Array.from(left).every((fiber) => fiber.pollUnsafe() !== undefined)) return Effect.void
    for (const fiber of left) fiber.interruptUnsafe()
    return Effect.andThen(
      instance.cancel,
      runSchedule(simulation, instance, fibers, () => 0, false)
    )
  })
  const choices: Array<number> = []
  const choose: Chooser["choose"] = (...args) => choices[choices.push(chooser.choose(...args)) - 1]!
  const finished = yield* Effect.onError(runSchedule(simulation, instance, fibers, choose, isPatient), () => stop)
  chooser.done(simulation.takeAftermath(), simulation.footprints)
  for (const actor of finished ? simulation.actors.fibers.values() : [])
    simulation.doubt(`"${actor}" left a fiber running, whose further work was not explored. Join it.`)
  const events = Array.from(simulation.events)
  yield* Effect.uninterruptible(stop)
  if (simulation.refusal !== undefined)
    throw storageError(
      "Unsupported",
      `Races.explore would prove nothing, because it could not run all the work. ${simulation.refusal}${simulation.used ? "" : ` ${ownDatabase}`}`
    )

  const found = (finding: Finding["finding"], headline: string): Run => {
    const changes = events.filter((event, at) => event.actor !== events[at - 1]?.actor).length
    const timeline = draw(Array.from(fibers.keys()), events)
    const size = choices.length + changes / (events.length + 1)
    const token = { choices, isStaggered, stepsSavepoints: simulation.steppedSavepoint }
    return { simulation, finding: { finding, headline, token, timeline, size } }
  }
  if (!finished)
    return found("stuck", `The effects never finish${Array.from(simulation.doubts, (doubt) => ` (${doubt})`).join("")}`)
  if (simulation.deadlocked && !scenario.allowDeadlocks)
    return found("deadlock", "The effects deadlock; take locks in one order")
  const exits = Object.fromEntries(Array.from(fibers, ([actor, fiber]) => [actor, fiber.pollUnsafe()!]))
  // An invariant tends to hold when nothing has happened, which must not pass for a proof.
  const [dead] = Object.entries(exits).flatMap(([actor, exit]) =>
    Exit.isFailure(exit) && Exit.hasDies(exit) ? [`"${actor}" died (${String(Cause.squash(exit.cause))})`] : []
  )
  if (dead !== undefined) return found("defect", dead)
  if (!simulation.used) throw new Error([ownDatabase, ...simulation.doubts].join(" "))
  const seen = new Set<PropertyKey>()
  const watched = new Proxy(exits, {
    get: (_, actor) => {
      seen.add(actor)
      return Reflect.get(exits, actor)
    }
  })
  const held = yield* Effect.exit(
    Effect.provideContext(
      Effect.suspend(() => scenario.invariant(watched, made)),
      services
    )
  )
  for (const [actor, reason] of simulation.refusedWaits)
    if (!seen.has(actor) || Exit.isSuccess(exits[actor]!)) simulation.doubts.add(reason)
  if (Exit.isFailure(held)) return found("invariant", `The invariant failed (${String(Cause.squash(held.cause))})`)
  return held.value === false ? found("invariant", "The invariant is false") : { simulation, finding: undefined }
}, Effect.scoped)
