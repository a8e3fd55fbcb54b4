/**
 * What `effect/sql` keeps in a fiber's context during a transaction: the connection and its depth, a list for
 * `sql.afterCommit`, and a semaphore for nested calls. Only its `withTransaction` can make that list. So for each of our
 * transactions and savepoints we run one from `makeWithTransaction` that has no statements to send.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import { Reactivity } from "effect/reactivity/Reactivity"
import * as References from "effect/References"
import * as Semaphore from "effect/Semaphore"
import * as SqlClient from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import { InnermostService } from "./resolverKey.ts"
import { depthOf, rootSlot, type Slot, withSlot } from "./slot.ts"

/** One open transaction or savepoint, as the client sees it. */
export interface Entry {
  readonly slot: Slot
  readonly enter: <R>(context: Context.Context<R>) => Context.Context<R>
  /** If it is kept, its `sql.afterCommit` callbacks go to its parent, or without one run in `home`. */
  readonly end: (kept: boolean, home: Context.Context<never>) => Effect.Effect<void>
}

type WithTransaction = SqlClient.SqlClient["withTransaction"]

const untraced = Context.make(References.TracerEnabled, false)
const nothing = (): Effect.Effect<never> => Effect.succeed([]) as Effect.Effect<never>
const undone = Effect.fail("undone")

/** Each `withTransaction` has a key of its own for its semaphore, and shows it only to its body. */
const semaphoreKeys = (sql: SqlClient.SqlClient, withTransaction: WithTransaction): ReadonlyArray<string> => {
  const inert = { execute: nothing, executeRaw: nothing, executeUnprepared: nothing } as unknown as Connection
  const keys: Array<string> = []
  const collect = Effect.map(Effect.context<never>(), ({ mapUnsafe }) =>
    mapUnsafe.forEach((service, key) => Predicate.hasProperty(service, "withPermits") && keys.push(key))
  )
  Effect.runForkWith(withSlot(sql, untraced, rootSlot(inert)))(withTransaction(collect))
  return keys
}

const withSemaphores = <R>(context: Context.Context<R>, keys: ReadonlyArray<string>): Context.Context<R> =>
  keys.reduce((next, key) => Context.addUnsafe(next, key, Semaphore.makeUnsafe(1)), context)

/** Opens an entry under `parent`. `outer` is the context of whoever opens it. */
export type Bookkeeping = (parent: Slot, outer: Context.Context<never>) => Entry

export const bookkeeping = (sql: SqlClient.SqlClient): Bookkeeping => {
  const service = sql.transactionService
  /** Set while an entry ends, which happens synchronously. */
  let home = Context.empty()
  const withTransaction = SqlClient.makeWithTransaction({
    transactionService: service,
    spanAttributes: [],
    acquireConnection: nothing,
    begin: nothing,
    savepoint: nothing,
    rollback: nothing,
    rollbackSavepoint: nothing,
    // The callbacks run next, on this fiber, and must inherit none of its context.
    commit: () =>
      Effect.withFiber((fiber) => {
        fiber.setContext(home)
        return Effect.void
      })
  })
  const [ownKeys, clientKeys] = [semaphoreKeys(sql, withTransaction), semaphoreKeys(sql, sql.withTransaction)]

  return (parent, outer) => {
    const reactivity = Context.getOrUndefined(outer, Reactivity)
    let seed: Context.Context<never> = Context.add(untraced, service, parent)
    if (depthOf(parent) >= 0) seed = withSemaphores(seed, ownKeys)
    if (reactivity !== undefined) seed = Context.add(seed, Reactivity, reactivity)

    // The fiber runs up to its wait before `runFork` returns.
    let inside!: Context.Context<never>
    let finish!: (outcome: Effect.Effect<void, string>) => void
    const wait = Effect.callback<void, string>((resume) => {
      inside = Fiber.getCurrent()!.context
      finish = resume
    })
    const fiber = Effect.runForkWith(seed)(withTransaction(wait))

    const slot = Context.getUnsafe(inside, service)
    return {
      slot,
      enter: (context) => {
        const entered = Context.add(
          Context.add(withSemaphores(context, clientKeys), service, slot),
          InnermostService,
          service
        )
        // The client's version of it invalidates only after the commit.
        return reactivity ? Context.add(entered, Reactivity, Context.getUnsafe(inside, Reactivity)) : entered
      },
      end: (kept, context) =>
        Effect.suspend(() => {
          home = context
          finish(kept ? Effect.void : undone)
          home = Context.empty()
          // It dies if there are more callbacks than it can hand to the parent in one call.
          return Effect.ignore(fiber.pollUnsafe() ?? Fiber.join(fiber))
        })
    }
  }
}
