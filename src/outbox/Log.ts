/**
 * One outbox's events, as text. An append only inserts into the pending table, so it reads nothing and waits for
 * nobody. Whoever next reads gives positions to what has been committed there: an event that commits late gets a late
 * position instead of being skipped, as it would be under a sequence's ids. Ordering by transaction id would stall
 * readers behind any long transaction, could swap two events about one row, and would not survive a dump and restore.
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import { StorageError } from "../errors/StorageError.ts"
import { makeStore } from "../repository/makeStore.ts"
import type { Store } from "../repository/Store.ts"
import { ensure } from "../transaction/format.ts"
import { frameOf } from "../transaction/handle.ts"
import { inOneTransaction } from "../transaction/route.ts"
import { holdsOnlyConnection, outsideTransaction, untilKept } from "./callerContext.ts"
import { EventsPruned } from "./errors.ts"
import { pageBytes, Rows } from "./rows.ts"
import * as tables from "./tables.ts"

export interface Stored {
  readonly position: number
  readonly event: string
}

export interface Batch {
  readonly rows: ReadonlyArray<Stored>
  /** It is short of its limit because of its size, and not because the log ends. */
  readonly cut: boolean
}

export type Progress = (typeof tables.followers.Types)["row"]

const batch = 500

/** The most that a call gives when its caller has set no limit. 100 events of the default size fit. */
export const defaultBytes = 4 * pageBytes

/** In characters, which is what counts once the text is in memory. */
export const sizeOf = (rows: ReadonlyArray<{ readonly event: string }>): number =>
  rows.reduce((size, row) => size + row.event.length, 0)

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
  private readonly rows: Record<"pending" | "events" | "parked", Rows>
  /** Makes sure of the tables, and of this outbox's head. */
  readonly open: Effect.Effect<void, StorageError>

  constructor(backend: Backend, name: string) {
    this.name = name
    this.backend = backend
    this.followers = makeStore(backend, tables.followers)
    this.parked = makeStore(backend, tables.parked)
    this.pending = makeStore(backend, tables.pending)
    this.events = makeStore(backend, tables.events)
    this.heads = makeStore(backend, tables.heads)
    this.rows = {
      pending: new Rows(backend, tables.pending, "id"),
      events: new Rows(backend, tables.events, "position"),
      parked: new Rows(backend, tables.parked, "position")
    }
    // Looks first, so that a process can start while the database is read-only.
    const addHead = Effect.flatMap(this.heads.exists({ outbox: name }), (known) =>
      known ? Effect.void : this.heads.insertIfAbsent({ outbox: name, position: 0, pruned: 0 })
    )
    this.open = untilKept(backend, Effect.andThen(ensure(backend, tables.format), this.away(addHead)))
  }

  /** Up to `limit` events after a position, or from the oldest that is kept: about a page of bytes at most. */
  read(after: number | undefined, limit: number): Effect.Effect<Batch, StorageError | EventsPruned> {
    const outbox = this.name
    const found = Effect.gen({ self: this }, function* () {
      const rows: Array<Stored> = []
      const last = (): number => rows.at(-1)?.position ?? after ?? 0
      let cut = false
      for (let more = true; ; more = yield* this.sequence()) {
        const page = yield* this.rows.events.page({ outbox }, { after: BigInt(last()), limit: limit - rows.length })
        for (const { event, key } of page.rows) rows.push({ position: Number(key), event })
        cut = page.more || (more && sizeOf(rows) >= pageBytes / 2)
        if (rows.length === limit || cut || !more) break
        if (yield* this.cannotWrite) {
          const preview = yield* this.previewPending(last(), limit - rows.length)
          rows.push(...preview.rows)
          cut = preview.cut
          break
        }
      }
      // Positions have no gaps, so one that is missing was pruned.
      const first = after ?? (rows[0]?.position ?? 1) - 1
      const whole = rows.length > 0 && rows.at(-1)!.position === first + rows.length
      const pruned = whole || (after === undefined && rows.length === 0) ? 0 : (yield* this.heads.get(outbox)).pruned
      return { rows, cut: cut && rows.length < limit, pruned: pruned > first ? pruned : undefined }
    })
    return Effect.flatMap(this.apart(found), ({ pruned, ...batch }) =>
      pruned === undefined ? Effect.succeed(batch) : Effect.fail(new EventsPruned({ outbox, position: pruned }))
    )
  }

  /** How many committed events lie after a position. */
  countAfter(position: number): Effect.Effect<number, StorageError> {
    // In this order an event that moves between the two is counted twice, not missed.
    const counts = Effect.all([this.pending.count({ outbox: this.name }), this.heads.get(this.name)])
    return this.apart(Effect.map(counts, ([pending, head]) => pending + head.position - position))
  }

  /** Up to 100 of a follower's parked events, and fewer if they are large. */
  parkedAfter(
    follower: string,
    position: number
  ): Effect.Effect<ReadonlyArray<Stored & { readonly error: string }>, StorageError> {
    const found = Effect.gen({ self: this }, function* () {
      const rows: Array<Stored & { readonly error: string }> = []
      for (let more = true; more && rows.length < 100 && sizeOf(rows) < defaultBytes;) {
        const range = { after: BigInt(rows.at(-1)?.position ?? position), limit: 100 - rows.length }
        const page = yield* this.rows.parked.page({ outbox: this.name, follower }, range)
        for (const { error, event, key } of page.rows) rows.push({ position: Number(key), event, error })
        more = page.more
      }
      return rows
    })
    return storageOnly(found)
  }

  /** A follower's stored position. */
  positionOf(follower: string): Effect.Effect<number, StorageError> {
    return this.apart(Effect.map(this.followers.get({ outbox: this.name, follower }), (row) => row.position))
  }

  /** Makes a follower known to pruning. A new one starts at the oldest event that is kept. */
  register(follower: string): Effect.Effect<unknown, StorageError> {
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
    const both = Effect.tap(this.followers.deleteWhere(where), this.rows.parked.deleteAll(where))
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
        const positions = Array.from({ length: pruned - head.pruned }, (_, index) => BigInt(head.pruned + index + 1))
        yield* this.rows.events.delete({ outbox }, positions)
        return positions.length
      })
    )
    const from = (total: number): Effect.Effect<number, StorageError> =>
      Effect.flatMap(step, (count) => (count === 0 ? Effect.succeed(total) : from(total + count)))
    return from(0)
  }

  /** Runs a layer's set-up now, unless nothing can be written. Its first use runs it then. */
  ifWritable(setUp: Effect.Effect<void, StorageError>): Effect.Effect<void, StorageError> {
    return Effect.flatMap(this.cannotWrite, (cannot) => (cannot ? Effect.void : setUp))
  }

  /** With one connection, a read stays in its caller's transaction, which may be read-only. */
  readonly cannotWrite: Effect.Effect<boolean> = Effect.withFiber(({ context }) =>
    Effect.succeed(
      holdsOnlyConnection(this.backend, context) && frameOf(context, this.backend)?.terms.readOnly === true
    )
  )

  /** The positions that pending events will get. With one writer at a time, none can commit ahead of them. */
  private previewPending(after: number, limit: number): Effect.Effect<Batch, unknown> {
    return Effect.flatMap(this.heads.get(this.name), ({ outbox, position }) => {
      const skip = Math.max(0, after - position)
      return Effect.map(this.rows.pending.page({ outbox }, { after: 0n, limit, skip }), ({ more, rows }) => ({
        rows: rows.map(({ event }, index) => ({ position: position + skip + index + 1, event })),
        cut: more
      }))
    })
  }

  /** Gives positions to some committed events. True if more may be waiting. */
  private sequence(): Effect.Effect<boolean, StorageError> {
    const move = this.exclusively(({ outbox, position }) =>
      Effect.gen({ self: this }, function* () {
        const { more, rows } = yield* this.rows.pending.page({ outbox }, { after: 0n, limit: batch })
        if (rows.length === 0) return false
        const placed = rows.map(({ event }, index) => ({ outbox, position: position + index + 1, event }))
        const writes: Array<Effect.Effect<unknown, unknown>> = [
          this.events.insertMany(placed),
          this.rows.pending.delete(
            { outbox },
            rows.map(({ key }) => key)
          ),
          this.heads.patch(outbox, { position: position + rows.length })
        ]
        yield* Effect.all(writes, { concurrency: "unbounded", discard: true })
        return more
      })
    )
    return Effect.flatMap(this.pending.exists({ outbox: this.name }), (some) => (some ? move : Effect.succeed(false)))
  }

  private exclusively<A>(
    use: (head: (typeof tables.heads.Types)["row"]) => Effect.Effect<A, unknown>
  ): Effect.Effect<A, StorageError> {
    return this.apart(inOneTransaction(this.backend, Effect.flatMap(this.heads.getLocked(this.name), use)))
  }

  private apart<A>(effect: Effect.Effect<A, unknown>): Effect.Effect<A, StorageError> {
    return Effect.andThen(this.open, this.away(effect))
  }

  /** The log does not belong to a caller's transaction, whose snapshot and locks would hold everybody up. */
  private away<A>(effect: Effect.Effect<A, unknown>): Effect.Effect<A, StorageError> {
    return storageOnly(
      Effect.updateContext(effect, (context: Context.Context<never>) =>
        holdsOnlyConnection(this.backend, context) ? context : outsideTransaction(this.backend, context)
      )
    )
  }
}
