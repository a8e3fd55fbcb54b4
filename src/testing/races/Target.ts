import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import type * as Scope from "effect/Scope"
import type { Backend } from "../../backend/Backend.ts"
import { memoryBackend } from "../../engines/memory/backend.ts"
import { MemoryEngine } from "../../engines/memory/MemoryEngine.ts"
import { migrate } from "../../transaction/format.ts"
import { format } from "../../transaction/idempotent.ts"
import { Awaiting } from "./Awaiting.ts"
import { declaredShapes, type Shapes } from "./Shape.ts"
import type { Lane, Step } from "./Step.ts"

/** How a database's work comes under the explorer's control. */
export interface Stepper {
  /** Runs the effect once it is chosen. */
  readonly schedule: <A, E>(lane: Lane, what: Step["what"], effect: Effect.Effect<A, E>) => Effect.Effect<A, E>
  /** Notes why the exploration is no proof. */
  readonly doubt: (reason: string) => void
  /** Ends the exploration after this run, because some work could not be run at all. */
  readonly refuse: (reason: string) => void
}

/** The database of one run. */
export interface Instance {
  readonly backend: Backend
  /** Its other services, such as its client. */
  readonly services: Context.Context<never>
  /** Sends an actor's raw statements to the stepper. */
  readonly enter: <R>(context: Context.Context<R>) => Context.Context<R>
  /** Wraps an actor's work on a connection, whether that is a step or not. */
  readonly perform: <A, E>(lane: Lane, effect: Effect.Effect<A, E>) => Effect.Effect<A, E>
  /** Waits until each such work is over or blocked. Gives the ways to tell those who are over, in a fixed order. */
  readonly settle: Effect.Effect<ReadonlyArray<() => void>>
  /** Called between the setup and the actors. */
  readonly prepare: Effect.Effect<void>
  /** Stops the statements that are under way. */
  readonly cancel: Effect.Effect<void>
}

/** What is explored on: memory, or a server. */
export interface Target {
  readonly shapes: Shapes
  readonly isRemote: boolean
  /** Closing the scope ends every transaction that the run has left open. */
  readonly open: (stepper: Stepper) => Effect.Effect<Instance, never, Scope.Scope>
}

/** Otherwise the first use of an idempotency key would check their table, on a fiber that belongs to no actor. */
export const readyForKeys = (backend: Backend): Effect.Effect<void> => Effect.ignore(migrate(backend, format))

export const memoryTarget = (ignoresSettings = false): Target => ({
  shapes: declaredShapes(),
  isRemote: false,
  open: Effect.fnUntraced(function* () {
    const backend = memoryBackend(new MemoryEngine(Effect.void), ignoresSettings)
    const random = yield* Random.Random
    const awaited: Array<Promise<() => void>> = []
    const wait = <A>(promise: Promise<A>): Effect.Effect<A> =>
      Effect.callback((resume) => {
        awaited.push(promise.then((value) => () => resume(Effect.succeed(value))))
      })
    return {
      backend,
      services: Context.empty(),
      enter: (context) => Context.add(context, Awaiting, wait),
      // As on a server, it makes no steps dependent that the database draws a uuid in each.
      perform: (_, effect) => Effect.provideService(effect, Random.Random, random),
      settle: Effect.suspend(() =>
        awaited.length === 0 ? Effect.succeed([]) : Effect.promise(() => Promise.all(awaited.splice(0)))
      ),
      prepare: readyForKeys(backend),
      cancel: Effect.void
    } satisfies Instance
  })
})
