/** Lets libraries that were written for node-postgres run their statements in the current transaction. */
import type { PgClient } from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isPostgresServer } from "../engines/builtIn.ts"
import { commentFor } from "../engines/postgres/prepared.ts"
import { serverOf } from "../engines/postgres/Server.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import { clientOf } from "../sql/backend.ts"
import { frameOf, type FrameHandle } from "../transaction/handle.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import { unsupported } from "../transaction/Witness.ts"
import type { Send } from "./Connection.ts"
import { currentLease, Lease, refuseCallback } from "./Lease.ts"
import { fromRejection, type LibraryError } from "./LibraryError.ts"
import type { PoolClient, PoolShape, QueryConfig, QueryResult } from "./shape.ts"

export type { PoolClient, PoolShape, QueryConfig, QueryResult } from "./shape.ts"

/** @ts-ignore Only some programs have `@types/pg`. Without it this is `any`, and `Pool` leaves it out. */
type Declared = import("pg").Pool

/**
 * Drizzle asks for node-postgres's own type, so where `@types/pg` is installed this has that too. Only the members of
 * `PoolShape` exist.
 */
export type Pool = (string extends keyof Declared ? unknown : Declared) & PoolShape

const outside = (): Promise<never> =>
  Promise.reject(
    storageError(
      "Unsupported",
      "A library used NodePg.pool outside any transaction. Make the call in NodePg.run, inside withTransaction."
    )
  )

class TransactionPool implements PoolShape {
  readonly options = {}
  readonly #lease: () => Lease | undefined

  constructor(lease: () => Lease | undefined) {
    this.#lease = lease
  }

  query<Row>(...args: [string | QueryConfig, ReadonlyArray<unknown>?]): Promise<QueryResult<Row>> {
    refuseCallback(...args)
    return this.#lease()?.shared.query<Row>(...args) ?? outside()
  }

  executeSql(text: string, values: ReadonlyArray<unknown> = []): Promise<QueryResult<unknown>> {
    return this.query(text, values)
  }

  connect(callback?: unknown): Promise<PoolClient> {
    refuseCallback(callback)
    const client = this.#lease()?.connect()
    return client ? Promise.resolve(client) : outside()
  }

  end(): Promise<void> {
    return Promise.resolve()
  }
}

const makePool = (lease: () => Lease | undefined): Pool => {
  // Drizzle tells a pool from a client by this name, which a minifier would change.
  Object.defineProperty(TransactionPool, "name", { value: "TransactionPool" })
  return new TransactionPool(lease) as PoolShape as Pool
}

/**
 * Give this to a library in place of a `pg.Pool`, once, at start-up. Each statement goes to the transaction of the
 * `run` that it was called from.
 *
 * Values are converted as node-postgres does by default, except that a `Buffer` parameter always has the type `bytea`.
 * A time, an interval or a `bytea` is an error unless the server writes it in its default style.
 *
 * @example
 * const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool: NodePg.pool }) })
 */
export const pool: Pool = makePool(() => currentLease.getStore())

const senderFor = ({ terms }: FrameHandle): Effect.Effect<Send, StorageError> => {
  const client = clientOf(terms.backend)
  if (client === undefined || !isPostgresServer(client)) {
    const message = `NodePg.run needs PostgreSQL through @effect/sql-pg, and this transaction is on ${terms.backend.name}. In a test, replace the service that calls it, or use a Sandbox on PostgreSQL.`
    return unsupported(message)
  }
  const { queryTextValues } = client.sql as Partial<Pick<PgClient, "queryTextValues">>
  if (queryTextValues === undefined)
    return Effect.fail(storageError("Unsupported", "NodePg.run needs @effect/sql-pg 4.1.6 or later. Upgrade it."))
  return Effect.succeed((text, values) =>
    queryTextValues(text + commentFor(serverOf(client.sql.transactionService), terms.settings), values)
  )
}

/**
 * Runs Promise code whose statements through `pool` belong to the current transaction. After a conflict it runs again.
 *
 * The function is given a pool that is bound to this call. Use that where a queue or a batch that several transactions
 * share would send the statement, since `pool` would take it for the work of whoever started the batch.
 *
 * @example
 * withTransaction(NodePg.run(() => db.selectFrom("players").selectAll().execute()))
 */
export const run = <A>(
  work: (pool: Pool) => PromiseLike<A>
): Effect.Effect<A, LibraryError | StorageError, Transaction> =>
  Effect.gen(function* () {
    const context = yield* Effect.context<never>()
    const frame = frameOf(context)
    if (frame === undefined) return yield* unsupported("NodePg.run has no transaction. Call it inside withTransaction.")
    const lease = new Lease(frame, context, yield* senderFor(frame))
    // Drizzle's queries start only when `then` is called, so that too happens under the lease.
    const start = (): Promise<A> =>
      new Promise((resolve, reject) => {
        const result = work(makePool(() => lease))
        return typeof result?.then === "function" ? result.then(resolve, reject) : resolve(result)
      })
    return yield* Effect.tryPromise({ try: () => currentLease.run(lease, start), catch: fromRejection }).pipe(
      Effect.exit,
      Effect.flatMap((exit) =>
        Effect.andThen(Exit.isSuccess(exit) ? lease.drain("returned") : Effect.ignore(lease.drain("failed")), exit)
      ),
      Effect.onInterrupt(() => lease.interrupt())
    )
  })
