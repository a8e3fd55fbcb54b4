import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type { Backend, Host, Session } from "../backend/Backend.ts"
import { fork } from "../backend/Call.ts"
import { redirect } from "../backend/wrap.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { backendOf, Database, databaseOn } from "../transaction/Database.ts"
import { type Detached, openDetached } from "../transaction/detached.ts"

/** In production a failed statement outside any transaction aborts nothing, so here each gets a savepoint. */
const withStatementSavepoints = (host: Host): Host => ({
  ...host,
  execute: (operation) =>
    Effect.acquireUseRelease(
      host.nest({ readOnly: false, settings: {} }),
      (savepoint) => savepoint.host.execute(operation),
      (savepoint, exit) => savepoint.end(Exit.isSuccess(exit))
    )
})

/** A backend whose transactions are savepoints in the root. What they leave goes to the root, not to the pool. */
const within = (backend: Backend, { attach, attachment, host: root }: Detached): Backend => {
  const here = Effect.withFiber(({ context }) => Effect.succeed(attachment?.locate(context) ?? root))
  const toRoot = attachment?.enter.bind(attachment)
  return {
    ...backend,
    name: `a sandbox on ${backend.name}`,
    capabilities: withOneConnection(backend.capabilities),
    leave: toRoot,
    readIfFree: undefined,
    reader: Effect.map(here, (host) => host.execute),
    begin: Effect.fnUntraced(function* (options) {
      let committed = false
      const outer = yield* here
      const own = yield* Effect.acquireRelease(
        outer.nest(options),
        ({ end }) => (committed ? Effect.void : end(false)),
        { interruptible: true }
      )
      let innermost = own.host
      return {
        start: (call) => fork(call, innermost.execute),
        commit: () => {
          committed = true
          return own.end(true)
        },
        savepoint: (access) => {
          const parent = innermost
          return Effect.map(parent.nest(access), ({ end, host }) => {
            innermost = host
            const ending = (keep: boolean): Effect.Effect<void> =>
              Effect.suspend(() => {
                innermost = parent
                return end(keep)
              })
            return { release: ending(true), rollback: ending(false) }
          })
        },
        attach: toRoot && redirect(attach, toRoot)
      } satisfies Session
    })
  }
}

/** Each is read by name, since a user's own may be getters of a class. */
const withOneConnection = (all: Backend["capabilities"]): Backend["capabilities"] => {
  const { deferrable, replicas, rowLocks, settings, sharded, snapshots, transactionalDdl, unboundedNumbers } = all
  const named = { deferrable, replicas, rowLocks, settings, snapshots, transactionalDdl, unboundedNumbers }
  return { ...all, ...named, ...(sharded !== undefined && { sharded }), connections: 1 }
}

/**
 * Runs a test inside one real transaction, which is always rolled back. The application's transactions take turns in
 * it as savepoints, and their hooks run as if they had committed. Provide it to the test itself.
 *
 * @example
 * it.effect("signs", () => Effect.provide(test, Sandbox.layer))
 */
export const layer: Layer.Layer<Database, TransactionError, Database> = Layer.fresh(
  Layer.effectContext(
    Effect.gen(function* () {
      const backend = backendOf(yield* Database)
      // Read committed, so that tests side by side cannot abort each other.
      const root = yield* openDetached(
        backend,
        { name: "sandbox", isolation: "read committed" },
        withStatementSavepoints
      )
      const context = Context.make(Database, databaseOn(within(backend, root)))
      return root.attachment?.enter(context) ?? context
    })
  )
)
