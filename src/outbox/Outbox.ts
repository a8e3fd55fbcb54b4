import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { invalidValue, type StorageError, storageError, undecodableRow } from "../errors/StorageError.ts"
import type { Table } from "../table/Table.ts"
import { backendOf, Database } from "../transaction/Database.ts"
import * as Format from "../transaction/format.ts"
import { frameOf } from "../transaction/handle.ts"
import { append } from "./append.ts"
import { holdsOnlyConnection } from "./callerContext.ts"
import type { EventsPruned } from "./errors.ts"
import { defaultBytes, Log, sizeOf, type Stored } from "./Log.ts"
import { Notifier } from "./Notifier.ts"
import { sources } from "./Source.ts"
import { checkName, format, largestEvent } from "./tables.ts"

/** An event and its place in the log. Positions count from 1, without gaps. */
export interface Entry<A> {
  readonly position: number
  readonly event: A
}

/** An ordered log of events that many readers follow. For jobs that one worker takes, use Effect's `PersistedQueue`. */
export interface Outbox<A> {
  /** The event commits or rolls back with the surrounding transaction, or by itself outside one. */
  readonly append: (event: A) => Effect.Effect<void, StorageError>
  /**
   * Up to `limit` committed events after a position, or from the oldest that is kept. Without `limit` it gives up to
   * 100, and stops early after about 32 MiB.
   */
  readonly read: (from?: {
    readonly after?: number
    readonly limit?: number
  }) => Effect.Effect<ReadonlyArray<Entry<A>>, StorageError | EventsPruned>
  /** Like `read`, but it waits at the end for more. */
  readonly stream: (from?: { readonly after?: number }) => Stream.Stream<Entry<A>, StorageError | EventsPruned>
  /** Deletes what every known follower has handled, at most up to `upTo`; with no follower, only up to that. */
  readonly prune: (bound?: { readonly upTo: number }) => Effect.Effect<number, StorageError>
  /** Forgets a follower that is gone for good, with its parked events, so that pruning no longer waits for it. */
  readonly forget: (follower: string) => Effect.Effect<boolean, StorageError>
}

/** The settings of an outbox. */
export interface Options {
  /** The largest event, as JSON in UTF-8: 256 KiB by default, and at most 1 MiB. */
  readonly maxEventBytes?: number
  /** How often a waiting reader looks without being woken: every second by default, in real time. */
  readonly pollInterval?: Duration.Input
}

/** An outbox's service key, with its layer. */
export interface ServiceClass<Self, Name extends string, A> extends Context.ServiceClass<
  Self,
  `effect-transact/Outbox/${Name}`,
  Outbox<A>
> {
  /** On whichever `Database` is provided. It runs `migrate` if nobody has. */
  readonly layer: Layer.Layer<Self, StorageError, Database>
}

/** The tables that all outboxes share, for `Table.ddl` and `Table.verify`. */
export const tables: ReadonlyArray<Table> = Format.tablesOf(format)

/** Creates or upgrades those tables. */
export const migrate: Effect.Effect<void, StorageError, Database> = Database.use((database) =>
  Format.migrate(backendOf(database), format)
)

const make = Effect.fnUntraced(function* <A>(
  name: string,
  schema: Schema.Codec<A, unknown>,
  maxBytes: number,
  poll: Duration.Duration
) {
  const backend = backendOf(yield* Database)
  const [log, notifier] = [new Log(backend, name), Notifier.of(backend)]
  yield* log.ifWritable(log.open)
  yield* Effect.addFinalizer(() => notifier.flush)

  const codec = Schema.fromJsonString(Schema.toCodecJson(schema))
  const [toText, fromText] = [Schema.encodeEffect(codec), Schema.decodeEffect(codec)]
  const decode = ({ event, position }: Stored): Effect.Effect<Entry<A>, StorageError> =>
    Effect.mapBoth(fromText(event), {
      onSuccess: (event) => ({ position, event }),
      onFailure: (cause) => undecodableRow(name, `event ${position}`, cause)
    })
  const whole = (field: string, value: number | undefined, least: number): Effect.Effect<void, StorageError> =>
    value === undefined || (Number.isSafeInteger(value) && value >= least)
      ? Effect.void
      : Effect.fail(invalidValue(name, field, `expected a whole number from ${least}`))

  /** Reads batch by batch until it has `limit` events or `bytes` of them, so that their text is not all held at once. */
  const gather = Effect.fnUntraced(function* (after: number | undefined, limit: number, bytes: number) {
    yield* Effect.andThen(whole("after", after, 0), whole("limit", limit, 1))
    const entries: Array<Entry<A>> = []
    for (let size = 0; size < bytes;) {
      const { cut, rows } = yield* log.read(entries.at(-1)?.position ?? after, limit - entries.length)
      for (const row of rows) {
        const result = yield* Effect.result(decode(row))
        // An event that does not decode ends the batch before it, and fails the read that starts with it.
        if (Result.isFailure(result)) return entries.length > 0 ? entries : yield* result.failure
        entries.push(result.success)
      }
      if (!cut) break
      size += sizeOf(rows)
    }
    return entries
  })

  // Callers take fewer than their own limit for the end of the log, so bytes never cut such a read short.
  const read: Outbox<A>["read"] = ({ after, limit } = {}) =>
    limit === undefined ? gather(after, 100, defaultBytes) : gather(after, limit, Infinity)

  /** The transactions that have appended to this outbox. */
  const appenders = new WeakSet<object>()
  const noteAppender = Effect.withFiber(({ context }) => {
    const frame = frameOf(context, backend)
    if (frame !== undefined) appenders.add(frame.attempt)
    return log.open
  })

  const mayWait: Effect.Effect<void, StorageError> = Effect.withFiber(({ context }) => {
    const refuse = (why: string): Effect.Effect<never, StorageError> =>
      Effect.fail(
        storageError(
          "Unsupported",
          `A stream of "${name}" has reached the end, and could wait for ever: ${why}. Use read, or run the stream outside the transaction.`
        )
      )
    if (holdsOnlyConnection(backend, context)) return refuse("the surrounding transaction holds the only connection")
    const frame = frameOf(context, backend)
    return frame !== undefined && appenders.has(frame.attempt)
      ? refuse("the events that the surrounding transaction has appended come only after its commit")
      : Effect.void
  })

  const next = (from: {
    readonly after?: number
  }): Effect.Effect<readonly [ReadonlyArray<Entry<A>>, Option.Option<typeof from>], StorageError | EventsPruned> =>
    Effect.suspend(() => {
      const notified = notifier.subscribe(name, poll)
      return Effect.flatMap(gather(from.after, 100, 1), (entries) =>
        entries.length === 0
          ? mayWait.pipe(Effect.andThen(notified), Effect.andThen(next(from)))
          : Effect.succeed([entries, Option.some({ after: entries.at(-1)!.position })] as const)
      )
    })

  const invalidEvent = (problem: string, cause?: unknown): StorageError => invalidValue(name, "event", problem, cause)
  const tooLarge = `it is larger than ${maxBytes} bytes; store the content elsewhere, and append a reference to it`

  const outbox: Outbox<A> = {
    append: (event) =>
      Effect.matchEffect(toText(event), {
        onFailure: (cause) => Effect.fail(invalidEvent("the Schema does not accept it (see `cause`)", cause)),
        onSuccess: (text) =>
          text.length * 3 > maxBytes && new TextEncoder().encode(text).length > maxBytes
            ? Effect.fail(invalidEvent(tooLarge))
            : Effect.andThen(noteAppender, append(log, notifier, text))
      }),
    read,
    stream: (from = {}) => Stream.unwrap(Effect.as(notifier.listen, Stream.paginate(from, next))),
    prune: (bound) => Effect.andThen(whole("upTo", bound?.upTo, 0), log.prune(bound?.upTo)),
    forget: (follower) => log.forget(follower)
  }
  sources.set(outbox, { log, notifier, poll, decode })
  return outbox
})

/**
 * Defines an outbox. Its events are stored under `name`, so keep the name, and let the Schema accept old events.
 *
 * @example
 * class Orders extends Outbox.Service<Orders>()("orders", OrderEvent) {}
 */
export const Service =
  <Self>() =>
  <const Name extends string, A>(
    name: Name,
    event: Schema.ConstraintCodec<A, unknown>,
    options: Options = {}
  ): ServiceClass<Self, Name, A> => {
    const { maxEventBytes = 256 * 1024, pollInterval = "1 second" } = options
    const poll = Duration.fromInputUnsafe(pollInterval)
    checkName(name)
    if (!(maxEventBytes > 0 && maxEventBytes <= largestEvent && Duration.isPositive(poll))) {
      throw new Error(
        `Outbox "${name}": maxEventBytes must be between 1 and ${largestEvent}, and pollInterval positive.`
      )
    }
    const service = Context.Service<Self, Outbox<A>>()(`effect-transact/Outbox/${name}`)
    return Object.assign(service, {
      layer: Layer.fresh(Layer.effect(service, make(name, event as Schema.Codec<A, unknown>, maxEventBytes, poll)))
    })
  }
