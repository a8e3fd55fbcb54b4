import { AsyncLocalStorage } from "node:async_hooks"
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { caught, type FrameHandle } from "../transaction/handle.ts"
import { Connection, type Send } from "./Connection.ts"
import { toRejection } from "./LibraryError.ts"
import { toParameter } from "./parameters.ts"
import type { PoolClient, QueryConfig, QueryResult } from "./shape.ts"

export const currentLease = new AsyncLocalStorage<Lease | undefined>()

/** Reads the values at once, since the caller may change them while the query waits. */
const toConfig = (query: string | QueryConfig, given: ReadonlyArray<unknown> | undefined): QueryConfig => {
  const { rowMode, text, types, ...rest }: QueryConfig = typeof query === "string" ? { text: query } : query
  const values = given ?? rest.values ?? []
  if (typeof text !== "string" || !Array.isArray(values) || (typeof query === "object" && "submit" in query))
    throw storageError("Unsupported", "NodePg takes a text and an array of values. It has no cursors or COPY streams.")
  return { text, rowMode, types, values: Array.from(values, toParameter) }
}

export const refuseCallback = (...args: ReadonlyArray<unknown>): void => {
  if (args.some((arg) => typeof arg === "function"))
    throw storageError("Unsupported", "NodePg calls no callbacks. Use the promise that it returns.")
}

/** One `NodePg.run`: lends its transaction to Promise code, and takes it back. */
export class Lease {
  /** Takes the queries that are made on the pool itself. */
  readonly shared: PoolClient
  private readonly frame: FrameHandle
  private readonly context: Context.Context<never>
  private readonly send: Send
  /** Each with the way to close it, once its queries are over. */
  private readonly connections = new Map<Connection, () => void>()
  private readonly fibers = new Set<Fiber.Fiber<unknown, unknown>>()
  private state: "open" | "returned" | "failed" = "open"
  private leftOpen: StorageError | undefined

  constructor(frame: FrameHandle, context: Context.Context<never>, send: Send) {
    this.frame = frame
    this.context = context
    this.send = send
    this.shared = this.connect()
  }

  connect(): PoolClient {
    const connection = new Connection(this.frame, this.send)
    let last: Fiber.Fiber<unknown, unknown> | undefined
    const enqueue = <A>(step: Effect.Effect<A, unknown>): Fiber.Fiber<A, unknown> =>
      (last = this.fork(last ? Effect.andThen(Fiber.await(last), step) : step))
    const close = (): void => {
      enqueue(this.close(connection))
    }
    this.connections.set(connection, close)
    let isReleased = false
    return {
      query: <Row>(query: string | QueryConfig, values?: ReadonlyArray<unknown>, callback?: unknown) => {
        refuseCallback(values, callback)
        if (this.state !== "open" || this.frame.closedBy || isReleased) return Promise.reject(this.tooLate())
        const config = Effect.runSyncExit(Effect.sync(() => toConfig(query, values)))
        const fiber = enqueue<unknown>(
          Exit.isSuccess(config) ? connection.query(config.value) : connection.noted(config)
        )
        return new Promise<QueryResult<Row>>((resolve, reject) =>
          fiber.addObserver((exit) => {
            if (Exit.isSuccess(exit)) resolve(exit.value as QueryResult<Row>)
            else reject(Cause.hasInterruptsOnly(exit.cause) ? this.tooLate() : toRejection(Cause.squash(exit.cause)))
          })
        )
      },
      release: () => {
        isReleased = true
        if (this.state === "open") close()
      }
    }
  }

  /** Waits for the queries that the promise did not wait for. */
  drain(state: "returned" | "failed"): Effect.Effect<void, StorageError> {
    return Effect.suspend(() => {
      this.state = state
      // All at once, since a query may be waiting for a savepoint that another connection has left open.
      for (const close of this.connections.values()) close()
      return Fiber.awaitAll(Array.from(this.fibers))
    }).pipe(Effect.flatMap(() => (this.leftOpen ? Effect.fail(this.leftOpen) : Effect.void)))
  }

  /** Stops what is under way. A transaction of the library's is rolled back, as a savepoint of ours would be. */
  interrupt(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.state = "failed"
      // The last first, or the end of one would start the next.
      const stopped = Fiber.interruptAll(Array.from(this.fibers).reverse())
      return Effect.andThen(
        stopped,
        Effect.forEach(this.connections.keys(), ({ close }) => close, { discard: true })
      )
    })
  }

  private close(connection: Connection): Effect.Effect<void> {
    return Effect.map(connection.close, (error) => {
      this.connections.delete(connection)
      if (error === undefined) return
      this.leftOpen = error
      this.frame.abort(caught("a library's transaction", Cause.fail(error)))
    })
  }

  private fork<A>(step: Effect.Effect<A, unknown>): Fiber.Fiber<A, unknown> {
    // The fibers that this one wakes may be other transactions', and must not inherit the lease.
    const fiber = currentLease.run(undefined, () => Effect.runForkWith(this.context)(step))
    this.fibers.add(fiber)
    fiber.addObserver(() => this.fibers.delete(fiber))
    return fiber
  }

  private tooLate(): StorageError {
    const error = storageError(
      "Ended",
      "A library's statement was refused: its transaction or NodePg.run has ended, or its client was released. Await every query inside that call."
    )
    // The caller took the work for done, so a transaction that is still open must not commit without this part.
    if (this.state !== "failed" && !this.frame.closedBy)
      this.frame.abort(caught("a query that nobody awaited", Cause.fail(error)))
    return error
  }
}
