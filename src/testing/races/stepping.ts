/** A backend whose operations, commits and rollbacks wait to be scheduled. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Access, Backend, BeginOptions, Session } from "../../backend/Backend.ts"
import type { Operation } from "../../backend/Operation.ts"
import { override } from "../../backend/override.ts"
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
    const open = <A, E>(access: Access, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
      hasSettings(access) ? ((isHolding = true), step(lane, "settings", effect)) : perform(lane, effect)
    yield* Effect.addFinalizer(() => (isHolding ? step(lane, "rollback", close) : perform(lane, close)))
    const session = yield* open(options, Scope.provide(backend.begin(options), scope))
    // Any other way that the session offers to reach the database would pass the steps by, so only these are kept.
    // `halt` is not needed, since a step that has not been chosen can be taken back at once.
    const { attach, disconnect, furtherAttempts, inquire, vouch } = session
    return {
      disconnect,
      furtherAttempts,
      inquire,
      vouch,
      execute: (operation) => {
        isHolding = true
        if (mayLock(operation)) lockings++
        lane.isOpaque ||= operation._tag === "Native" && /\b(transaction_)?isolation\b/i.test(operation.text)
        const execute = Effect.suspend(() => session.execute(operation))
        return Effect.onExit(step(lane, operation, execute), (exit) =>
          Effect.sync(() => void (lane.isAborted ||= savepoints === 0 && isConflict(exit)))
        )
      },
      commit: Effect.suspend(() => ((isHolding = false), step(lane, "commit", session.commit))),
      savepoint: (access) =>
        Effect.map(open(access, session.savepoint(access)), ({ release, rollback }) => {
          const before = lockings
          savepoints++
          return {
            release: Effect.suspend(() => (savepoints--, perform(lane, release))),
            rollback: Effect.suspend(() => {
              savepoints--
              const isStep = stepsSavepoints && lockings > before
              return isStep ? step(lane, "rollback to savepoint", rollback) : perform(lane, rollback)
            })
          }
        }),
      attach:
        attach &&
        ((host, nested, context) => {
          const attachment = attach(host, nested, context)
          return {
            ...attachment,
            leave: (context) => enter(attachment.leave(context)),
            end: (kept) => attachment.end(kept, enter(Context.empty()))
          }
        })
    } satisfies Session
  })

  // Within a transaction of the client's own, each statement is already a step.
  const isGuest = (context: Context.Context<never>): boolean => backend.inTransaction?.(context) === true
  return override(backend, {
    signals: undefined,
    leave: backend.leave && ((context, isHeld, mayWait) => enter(backend.leave!(context, isHeld, mayWait))),
    begin: (options) =>
      Effect.withFiber(({ context }) =>
        isGuest(context) && !options.independent ? backend.begin(options) : begin(options)
      ),
    reader: Effect.withFiber(({ context }) =>
      isGuest(context)
        ? backend.reader
        : Effect.succeed((operation) =>
            step({}, operation, Effect.scoped(Effect.flatMap(backend.reader, (read) => read(operation))))
          )
    )
  })
}
