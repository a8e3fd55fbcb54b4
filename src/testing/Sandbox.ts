import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type { Attachment, Backend, Host, Session } from "../backend/Backend.ts"
import type { Operation, OperationError, Result } from "../backend/Operation.ts"
import { override } from "../backend/override.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import { backendOf, Database } from "../transaction/Database.ts"
import { rollback } from "../transaction/end.ts"
import { Frame } from "../transaction/Frame.ts"
import { hostFor, open } from "../transaction/open.ts"
import { plan } from "../transaction/plan.ts"

/** In production a failed statement outside any transaction spoils nothing, so here each gets a savepoint. */
const withStatementSavepoints = (host: Host): Host => ({
  ...host,
  execute: (operation: Operation): Effect.Effect<Result, OperationError> =>
    Effect.acquireUseRelease(
      host.nest({ readOnly: false, settings: {} }),
      (savepoint) => savepoint.host.execute(operation),
      (savepoint, exit) => savepoint.end(Exit.isSuccess(exit))
    )
})

/** A backend whose transactions are savepoints in `real`. What they leave goes to `rootAttachment`, not to the pool. */
const within = (backend: Backend, real: Session, root: Host, rootAttachment: Attachment | undefined): Backend => {
  const here = Effect.withFiber(({ context }) => Effect.succeed(rootAttachment?.locate(context) ?? root))
  return override(backend, {
    name: `a sandbox on ${backend.name}`,
    capabilities: override(backend.capabilities, { connections: 1 }),
    leave: rootAttachment && ((context) => rootAttachment.enter(context)),
    reader: Effect.map(here, (host) => host.execute),
    begin: Effect.fnUntraced(function* (options) {
      let committed = false
      const outer = yield* here
      const own = yield* Effect.acquireRelease(
        outer.nest(options),
        ({ end }) => (committed ? Effect.void : end(false)),
        { interruptible: true }
      )
      const hosts = [own.host]
      return {
        execute: (operation) => hosts.at(-1)!.execute(operation),
        commit: Effect.suspend(() => ((committed = true), own.end(true))),
        savepoint: (access) =>
          Effect.map(hosts.at(-1)!.nest(access), ({ end, host }) => {
            hosts.push(host)
            const ending = (keep: boolean): Effect.Effect<void> => Effect.suspend(() => (hosts.pop(), end(keep)))
            return { release: ending(true), rollback: ending(false) }
          }),
        attach:
          rootAttachment &&
          ((host, nested, context) => {
            const attachment = real.attach!(host, nested, context)
            return override(attachment, {
              leave: (context) => rootAttachment.enter(context),
              end: (kept) => attachment.end(kept, rootAttachment.enter(Context.empty()))
            })
          })
      } satisfies Session
    })
  })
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
      const planned = plan(
        backend,
        { name: "sandbox", isolation: "read committed" },
        "scoped",
        yield* Effect.context<never>()
      )
      if (planned instanceof TransactionError) return yield* planned
      const frame = new Frame(planned.terms, 1, planned.parent, undefined)
      yield* Effect.addFinalizer(() => rollback(frame))
      yield* open(frame, planned)
      const root = withStatementSavepoints(hostFor(frame))
      const rootAttachment = (frame.attachment = frame.session!.attach?.(root, false, Context.empty()))
      const context = Context.make(
        Database,
        Database.fromBackend(within(backend, frame.session!, root, rootAttachment))
      )
      return rootAttachment?.enter(context) ?? context
    })
  )
)
