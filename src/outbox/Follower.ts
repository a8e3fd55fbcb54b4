import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Metric from "effect/Metric"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { neverStalled, realSleep } from "../backend/realTime.ts"
import { anotherCopy } from "../errors/anotherCopy.ts"
import type { NotFound } from "../errors/expected.ts"
import { invalidValue, type StorageError } from "../errors/StorageError.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import type { Database } from "../transaction/Database.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { withTransaction } from "../transaction/withTransaction.ts"
import { detach, untilKept } from "./callerContext.ts"
import { type Status, untilCaughtUp } from "./caughtUp.ts"
import { EventFailed } from "./errors.ts"
import { errorText, inspectable } from "./errorText.ts"
import { follow, type Policy } from "./follow.ts"
import type { Outbox } from "./Outbox.ts"
import { isReadOnly } from "./readOnly.ts"
import { type Source, sources } from "./Source.ts"
import { checkName } from "./tables.ts"

/** An event that a follower has set aside: its JSON, and the error as text. */
export interface Parked {
  readonly position: number
  readonly event: string
  readonly error: string
}

/** A running follower. */
export interface Follower {
  /** Fails when the follower stops for good, and otherwise never ends. Run it to take the program down with it. */
  readonly stopped: Effect.Effect<never, EventFailed | StorageError>
  /**
   * Waits until no committed event is left to handle. It fails if the follower stops first, or if the caller's own
   * transaction may be what holds it up.
   */
  readonly caughtUp: Effect.Effect<void, EventFailed | StorageError>
  /** How many committed events it has yet to handle. Also the gauge `effect_transact_outbox_lag`. */
  readonly lag: Effect.Effect<number, StorageError>
  /** The events that it has set aside, oldest first: up to 100 or about 32 MiB, after a position. */
  readonly parked: (from?: { readonly after?: number }) => Effect.Effect<ReadonlyArray<Parked>, StorageError>
  /** Handles a parked event now, out of its order. If that fails, it stays parked. */
  readonly replay: (position: number) => Effect.Effect<void, EventFailed | NotFound | StorageError | TransactionError>
  /** Gives up on a parked event. */
  readonly discard: (position: number) => Effect.Effect<void, NotFound | StorageError>
}

/** What a follower does. */
export interface Options<A, R> {
  /** Its writes and appends commit with the follower's progress, exactly once. Anything else happens at least once. */
  readonly handle: (event: A, position: number) => Effect.Effect<unknown, unknown, R>
  /** The most events in one transaction: 100 by default. Lower it for a handler that is slow or calls out. */
  readonly batchSize?: number
  /** How a failing event is tried again: by default 5 times, over 3 seconds of real time. */
  readonly retry?: { readonly schedule: Schedule.Schedule<unknown> }
  /** What follows then: the follower stops (the default), or parks the event and goes on. */
  readonly onFailure?: "stop" | "park"
}

/** A follower's service key, with the layer that runs it. */
export interface ServiceClass<Self, Name extends string, R> extends Context.ServiceClass<
  Self,
  `${string}/Follower/${Name}`,
  Follower
> {
  /** Follows until its scope closes, which rolls back the events in hand unless they are committing. */
  readonly layer: Layer.Layer<Self, StorageError, R>
}

const lagGauge = Metric.gauge("effect_transact_outbox_lag", {
  description: "Committed events that a follower has yet to handle"
})

/** A logger may throw on the handler's error. */
const report = (error: EventFailed | StorageError): Effect.Effect<void> =>
  Effect.catchCause(Effect.logError(error), () =>
    Effect.ignoreCause(Effect.logError(error.message, errorText(error.cause)))
  )

const start = Effect.fnUntraced(function* (source: Source, policy: Policy) {
  const { notifier, log, poll } = source
  const { handle, name } = policy
  const key = { outbox: log.name, follower: name }
  // The layer may be built inside a transaction, which the follower must neither join nor depend on.
  const services = detach(log.backend, yield* Effect.context<Database>())
  // A replay runs in its caller's fiber, which may lack the handler's services.
  const withServices = <A, E>(effect: Effect.Effect<A, E, Database>): Effect.Effect<A, E> =>
    Effect.updateContext(effect, (context: Context.Context<never>) => Context.merge(services, context))
  const register = untilKept(log.backend, log.register(name))
  // On a database that is read-only for now, the loop registers it later.
  yield* Effect.catchIf(log.ifWritable(register), isReadOnly, () => Effect.void)
  yield* notifier.listen

  const gauge = Metric.withAttributes(lagGauge, key)
  const status: Effect.Effect<Status, StorageError> = Effect.gen(function* () {
    const position = yield* Effect.andThen(register, log.positionOf(name))
    const lag = yield* log.countAfter(position)
    yield* Metric.update(gauge, lag)
    return { position, lag }
  })
  const lag = Effect.map(status, ({ lag }) => lag)
  const fork = <A, E>(effect: Effect.Effect<A, E, Database>): Effect.Effect<Fiber.Fiber<A, E>, never, Scope.Scope> =>
    Effect.forkScoped(Effect.setContext(effect, services))
  // Apart from the loop, so that the gauge keeps rising while a handler hangs or the follower has stopped.
  yield* fork(Effect.forever(Effect.andThen(Effect.ignoreCause(lag), realSleep(poll))))
  const stopped = Fiber.join(yield* fork(Effect.tapError(follow(source, policy, register), report)))
  const unpark = (position: number): Effect.Effect<Parked, NotFound | StorageError> =>
    Effect.tap(
      log.parked.get({ ...key, position }),
      Effect.catchTag(log.parked.delete({ ...key, position }), "BrokenReference", Effect.die)
    )

  return {
    stopped,
    lag,
    caughtUp: neverStalled(Effect.raceFirst(untilCaughtUp(source, name, status), stopped)),
    parked: ({ after = 0 } = {}) =>
      Number.isSafeInteger(after)
        ? log.parkedAfter(name, after)
        : Effect.fail(invalidValue(log.name, "after", "expected a whole number")),
    replay: (position) =>
      Effect.flatMap(unpark(position), (parked) =>
        Effect.mapError(handle(parked), (cause) => new EventFailed({ follower: name, position, cause }))
      ).pipe(withTransaction({ name }), Effect.asVoid, withServices),
    discard: (position) => Effect.asVoid(unpark(position))
  } satisfies Follower
}, neverStalled)

/**
 * Defines a follower of an outbox. Its progress is stored under `name`. Several processes may run it: one works, and
 * another takes over when that one dies.
 *
 * @example
 * class Billing extends Follower.Service<Billing>()("billing", Orders, { handle: (order) => invoice(order) }) {}
 */
export const Service =
  <Self>() =>
  <const Name extends string, Events, A, R>(
    name: Name,
    outbox: Context.Key<Events, Outbox<A>>,
    options: Options<A, R>
  ): ServiceClass<Self, Name, Events | Database | Exclude<R, Transaction>> => {
    const {
      batchSize = 100,
      onFailure = "stop",
      retry = { schedule: Schedule.upTo(Schedule.exponential("100 millis"), { times: 5 }) }
    } = options
    checkName(name)
    if (!(Number.isInteger(batchSize) && batchSize > 0 && ["stop", "park"].includes(onFailure))) {
      throw new Error(`Follower "${name}": batchSize must be a positive whole number, and onFailure "stop" or "park".`)
    }
    if (!Schedule.isSchedule(retry.schedule)) throw new Error(`Follower "${name}": retry must be { schedule }.`)
    const service = Context.Service<Self, Follower>()(`${outbox.key}/Follower/${name}` as const)
    const make = Effect.contextWith((services: Context.Context<Events | Exclude<R, Transaction>>) => {
      const source = sources.get(Context.getUnsafe(services, outbox))
      if (source === undefined)
        return Effect.die(
          new Error(`Follower "${name}" needs the outbox's own layer, not a stand-in, nor one from ${anotherCopy}.`)
        )
      const handle: Policy["handle"] = (stored) =>
        Effect.flatMap(
          source.decode(stored),
          ({ event }) => options.handle(event as A, stored.position) as Effect.Effect<unknown, unknown>
        ).pipe(Effect.catchCause((cause) => Effect.failCause(inspectable(cause))))
      return start(source, { name, batchSize, retry, onFailure, handle })
    })
    return Object.assign(service, { layer: Layer.effect(service, make) })
  }
