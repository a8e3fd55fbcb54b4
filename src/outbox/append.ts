/**
 * Events are inserted last of all, just before COMMIT. Their transaction then holds all its locks, so of two that
 * wrote one row, the one that commits first has the lower ids, wherever in the body each appended.
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Level } from "../transaction/Level.ts"
import { write } from "../transaction/route.ts"
import { storageOnly } from "./Log.ts"
import { pending } from "./tables.ts"

interface Appended {
  readonly outbox: string
  readonly event: string
}

const collected = new WeakMap<Level, Array<Appended>>()

const flush = (top: Level): Effect.Effect<unknown, unknown> =>
  Effect.suspend(() => {
    const rows = collected.get(top)!.map(({ event, outbox }) => [null, outbox, event])
    collected.delete(top)
    return top.execute({ _tag: "Insert", table: pending, rows, returning: false })
  })

/** Runs as a hook, so only for appends that no savepoint has undone. The first puts the flush behind all other hooks. */
const collect = (top: Level, appended: Appended, context: Context.Context<never>): void => {
  if (!collected.has(top)) {
    collected.set(top, [])
    top.hooks.push({ when: "beforeCommit", effect: flush(top), context })
  }
  collected.get(top)!.push(appended)
}

export const append = (backend: Backend, appended: Appended, onCommit: () => void): Effect.Effect<void, StorageError> =>
  storageOnly(
    write(backend, appended.outbox, (level) =>
      Effect.withFiber(({ context }) => {
        const refusal =
          level.refusal() ?? (level.readOnly ? failure(`an append to "${appended.outbox}"`, "ReadOnly") : undefined)
        if (refusal !== undefined) return Effect.fail(refusal)
        level.hooks.push(
          { when: "beforeCommit", effect: Effect.sync(() => collect(level.top, appended, context)), context },
          { when: "afterCommit", effect: Effect.sync(onCommit), context }
        )
        return Effect.void
      })
    )
  )
