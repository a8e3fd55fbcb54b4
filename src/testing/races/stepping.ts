/** A backend whose operations, commits and rollbacks wait to be scheduled. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Access, Backend, BeginOptions } from "../../backend/Backend.ts"
import type { Operation } from "../../backend/Operation.ts"
import { redirect, wrapSession } from "../../backend/wrap.ts"
import type { Simulation } from "./Simulation.ts"
import type { Lane, Step } from "./Step.ts"
import type { Instance } from "./Target.ts"
import { isConflict } from "./timeline.ts"

const hasSettings = ({ settings }: Access): boolean => Object.keys(settings).length > 0

const mayLock = (operation: Operation): boolean =>
  operation._tag === "Select"
    ? operation.lock !== undefined
    : operation._tag !== "Count" && operation._tag !== "Aggregate"

export const stepping = (
  { backend, enter, perform }: Instance,
  simulation: Simulation,
  stepsSavepoints: boolean
): Backend => {
  const step = <A, E>(lane: Lane, what: Step["what"], effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    simulation.schedule(lane, what, perform(lane, effect))

  const begin = Effect.fnUntraced(function* (options: BeginOptions) {
    const lane: Lane = { options }
    const scope = Scope.makeUnsafe()
    const close = Scope.close(scope, Exit.void)
    // Locks are held until a rollback, so that is a step too.
    let isHolding = false
    let lockings = 0
    let savepoints = 0
    const open = <A, E>(access: Access, effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
      if (!hasSettings(access)) return perform(lane, effect)
      isHolding = true
      return step(lane, "settings", effect)
    }
    yield* Effect.addFinalizer(() => (isHolding ? step(lane, "rollback", close) : perform(lane, close)))
    const session = yield* open(options, Scope.provide(backend.begin(options), scope))
    return wrapSession(session, ({ attach, commit, execute, savepoint }) => ({
      // A step that has not been chosen can be taken back.
      cancelsAtOnce: true,
      execute: (operation) => {
        isHolding = true
        if (mayLock(operation)) lockings++
        lane.isOpaque ||= operation._tag === "Native" && /\b(transaction_)?isolation\b/i.test(operation.text)
        return Effect.onExit(step(lane, operation, execute(operation)), (exit) =>
          Effect.sync(() => {
            lane.isAborted ||= savepoints === 0 && isConflict(exit)
          })
        )
      },
      commit: () => {
        isHolding = false
        return step(lane, "commit", Effect.suspend(commit))
      },
      savepoint: (access) =>
        Effect.map(open(access, savepoint(access)), ({ release, rollback }) => {
          const before = lockings
          savepoints++
          return {
            release: Effect.suspend(() => {
              savepoints--
              return perform(lane, release)
            }),
            rollback: Effect.suspend(() => {
              savepoints--
              const isStep = stepsSavepoints && lockings > before
              return isStep ? step(lane, "rollback to savepoint", rollback) : perform(lane, rollback)
            })
          }
        }),
      attach: redirect(attach, enter)
    }))
  })

  // Within a transaction of the client's own, each statement is already a step.
  const isInClients = (context: Context.Context<never>): boolean => backend.inTransaction?.(context) === true
  return {
    ...backend,
    signals: undefined,
    leave: backend.leave && ((context, isHeld, mayWait) => enter(backend.leave!(context, isHeld, mayWait))),
    begin: (options) =>
      Effect.withFiber(({ context }) =>
        isInClients(context) && !options.independent ? backend.begin(options) : begin(options)
      ),
    readIfFree: undefined,
    reader: Effect.withFiber(({ context }) =>
      isInClients(context)
        ? backend.reader
        : Effect.succeed((operation) =>
            step({}, operation, Effect.scoped(Effect.flatMap(backend.reader, (read) => read(operation))))
          )
    )
  }
}
