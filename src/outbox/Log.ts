/**
 * One outbox's events, as text. An append only inserts into the pending table, so it reads nothing and waits for
 * nobody. Whoever next reads gives positions to what has been committed there: an event that commits late gets a late
 * position instead of being skipped, and no transaction id is stored.
 */
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import { StorageError } from "../errors/StorageError.ts"
import { makeStore } from "../repository/makeStore.ts"
import type { Store } from "../repository/Store.ts"
import { find, leave } from "../transaction/current.ts"
import { inOneTransaction } from "../transaction/route.ts"
import { EventsPruned } from "./errors.ts"
import * as tables from "./tables.ts"

export interface Stored {
  readonly position: number
  readonly event: string
}

export type Progress = (typeof tables.followers.Types)["row"]

const batch = 500

/** Our own rows exist and our own keys do not collide, so any other error is a defect. */
export const storageOnly = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, StorageError, R> =>
  Effect.catch(effect, (error) => (error instanceof StorageError ? Effect.fail(error) : Effect.die(error)))

export class Log {
  readonly name: string
  readonly backend: Backend
  readonly followers: Store<typeof tables.followers.Types>
  readonly parked: Store<typeof tables.parked.Types>
  private readonly pending: Store<typeof tables.pending.Types>
  private readonly events: Store<typeof tables.events.Types>
  private readonly heads: Store<typeof tables.heads.Types>

  constructor(backend: Backend, name: string) {
    this.name = name
    this.backend = backend
    this.followers = makeStore(backend, tables.followers)
    this.parked = makeStore(backend, tables.parked)
    this.pending = makeStore(backend, tables.pending)
    this.events = makeStore(backend, tables.events)
    this.heads = makeStore(backend, tables.heads)
  }

  open(): Effect.Effect<unknown, StorageError> {
    return this.apart(this.heads.insertIfAbsent({ outbox: this.name, position: 0, pruned: 0 }))
  }

  /** Up to `limit` events after a position, or from the oldest that is kept. */
  read(after: number | undefined, limit: number): Effect.Effect<ReadonlyArray<Stored>, StorageError | EventsPruned> {
    const outbox = this.name
    const found = Effect.gen({ self: this }, function* () {
      const rows: Array<Stored> = []
      for (let more = true; ; more = yield* this.sequence()) {
        const position = { gt: rows.at(-1)?.position ?? after ?? 0 }
        rows.push(...(yield* this.events.findMany({ where: { outbox, position }, limit: limit - rows.length })))
        if (rows.length === limit || !more) break
        if (yield* this.cannotWrite) {
          rows.push(...(yield* this.foresee(rows.at(-1)?.position ?? after ?? 0, limit - rows.length)))
          break
        }
      }
      // Positions have no gaps, so one that is missing was pruned.
      const first = after ?? (rows[0]?.position ?? 1) - 1
      const whole = rows.length > 0 && rows.at(-1)!.position === first + rows.length
      const pruned = whole || (after === undefined && rows.length === 0) ? 0 : (yield* this.heads.get(outbox)).pruned
      return { rows, pruned: pruned > first ? pruned : undefined }
    })
    return Effect.flatMap(this.apart(found), ({ pruned, rows }) =>
      pruned === undefined ? Effect.succeed(rows) : Effect.fail(new EventsPruned({ outbox, position: pruned }))
    )
  }

  /** How many committed events lie after a position. */
  countAfter(position: number): Effect.Effect<number, StorageError> {
    // In this order an event that moves between the two is counted twice, not missed.
    const counts = Effect.all([this.pending.count({ outbox: this.name }), this.heads.get(this.name)])
    return this.apart(Effect.map(counts, ([pending, head]) => pending + head.position - position))
  }

  /** Makes a follower known to pruning. A new one starts at the oldest event that is kept. */
  enrol(follower: string): Effect.Effect<unknown, StorageError> {
    const add = this.exclusively(({ outbox, pruned }) =>
      this.followers.insertIfAbsent({ outbox, follower, position: pruned, version: 0 })
    )
    // Looks first: the insert would wait for a running copy of the follower, and keep the head locked meanwhile.
    return Effect.flatMap(this.apart(this.followers.exists({ outbox: this.name, follower })), (known) =>
      known ? Effect.void : add
    )
  }

  forget(follower: string): Effect.Effect<boolean, StorageError> {
    const where = { outbox: this.name, follower }
    const both = Effect.tap(this.followers.deleteWhere(where), this.parked.deleteWhere(where))
    return Effect.map(this.apart(inOneTransaction(this.backend, both)), (count) => count > 0)
  }

  prune(upTo: number | undefined): Effect.Effect<number, StorageError> {
    // In steps, because no positions are given out while the head is locked.
    const step = this.exclusively((head) =>
      Effect.gen({ self: this }, function* () {
        const { outbox } = head
        const [slowest] = yield* this.followers.findMany({ where: { outbox }, orderBy: { position: "asc" }, limit: 1 })
        const pruned = Math.min(head.position, head.pruned + 10_000, slowest?.position ?? upTo ?? 0, upTo ?? Infinity)
        if (pruned <= head.pruned) return 0
        yield* this.heads.patch(outbox, { pruned })
        return yield* this.events.deleteWhere({ outbox, position: { gt: head.pruned, lte: pruned } })
      })
    )
    const from = (total: number): Effect.Effect<number, StorageError> =>
      Effect.flatMap(step, (count) => (count === 0 ? Effect.succeed(total) : from(total + count)))
    return from(0)
  }

  /** With one connection, a read stays in its caller's transaction, which may be read-only. */
  private readonly cannotWrite: Effect.Effect<boolean> = Effect.withFiber(({ context }) =>
    Effect.succeed(find(context, this.backend)?.readOnly ?? false)
  )

  /** The positions that pending events will get. With one writer at a time, none can commit ahead of them. */
  private foresee(after: number, limit: number): Effect.Effect<ReadonlyArray<Stored>, unknown> {
    return Effect.flatMap(this.heads.get(this.name), ({ outbox, position }) =>
      Effect.map(this.pending.findMany({ where: { outbox }, limit: Math.max(0, after - position) + limit }), (rows) =>
        rows
          .map(({ event }, index) => ({ position: position + index + 1, event }))
          .filter((row) => row.position > after)
      )
    )
  }

  /** Gives positions to some committed events. True if more may be waiting. */
  private sequence(): Effect.Effect<boolean, StorageError> {
    const move = this.exclusively(({ outbox, position }) =>
      Effect.gen({ self: this }, function* () {
        const rows = yield* this.pending.findMany({ where: { outbox }, limit: batch })
        if (rows.length === 0) return false
        const placed = rows.map(({ event }, index) => ({ outbox, position: position + index + 1, event }))
        const writes: Array<Effect.Effect<unknown, unknown>> = [
          this.events.insertMany(placed),
          this.pending.deleteWhere({ id: { in: rows.map(({ id }) => id) } }),
          this.heads.patch(outbox, { position: position + rows.length })
        ]
        yield* Effect.all(writes, { concurrency: "unbounded", discard: true })
        return rows.length === batch
      })
    )
    return Effect.flatMap(this.pending.exists({ outbox: this.name }), (some) => (some ? move : Effect.succeed(false)))
  }

  private exclusively<A>(
    use: (head: (typeof tables.heads.Types)["row"]) => Effect.Effect<A, unknown>
  ): Effect.Effect<A, StorageError> {
    return this.apart(inOneTransaction(this.backend, Effect.flatMap(this.heads.getLocked(this.name), use)))
  }

  /** The log does not belong to a caller's transaction, whose snapshot and locks would hold everybody up. */
  private apart<A>(effect: Effect.Effect<A, unknown>): Effect.Effect<A, StorageError> {
    return storageOnly(this.backend.capabilities.connections > 1 ? Effect.updateContext(effect, leave<never>) : effect)
  }
}
