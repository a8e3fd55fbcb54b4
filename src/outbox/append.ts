/**
 * Events are inserted last of all, just before COMMIT. Their transaction then holds all its locks, so of two that
 * wrote one row, the one that commits first has the lower ids, wherever in the body each appended.
 */
import * as Effect from "effect/Effect"
import { failure } from "../backend/failure.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { FrameHandle } from "../transaction/handle.ts"
import { write } from "../transaction/route.ts"
import { type Log, storageOnly } from "./Log.ts"
import type { Notifier } from "./Notifier.ts"
import { pending } from "./tables.ts"

/** The outboxes whose readers a frame is going to wake. */
const announced = new WeakMap<FrameHandle, Set<string>>()

export const append = (
  { backend, name: outbox }: Log,
  notifier: Notifier,
  event: string
): Effect.Effect<void, StorageError> =>
  storageOnly(
    write(backend, outbox, (frame) =>
      Effect.withFiber(({ context }) => {
        const refusal =
          frame.refusal() ?? (frame.terms.readOnly ? failure(`an append to "${outbox}"`, "ReadOnly") : undefined)
        if (refusal !== undefined) return Effect.fail(refusal)
        frame.addFinalRow(pending, [null, outbox, event], context)
        const outboxes = announced.get(frame) ?? new Set()
        const wake = Effect.sync(() => notifier.notify(outbox))
        if (!outboxes.has(outbox)) frame.addHook("afterCommit", wake, context)
        announced.set(frame, outboxes.add(outbox))
        return Effect.void
      })
    )
  )
