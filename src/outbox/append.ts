/**
 * Events are inserted last of all, just before COMMIT. Their transaction then holds all its locks, so of two that
 * wrote one row, the one that commits first has the lower ids, wherever in the body each appended.
 */
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { FrameHandle } from "../transaction/handle.ts"
import { write } from "../transaction/route.ts"
import { storageOnly } from "./Log.ts"
import { pending } from "./tables.ts"

interface Appended {
  readonly outbox: string
  readonly event: string
}

/** The outboxes whose readers a frame is going to wake. */
const announced = new WeakMap<FrameHandle, Set<string>>()

export const append = (
  backend: Backend,
  { event, outbox }: Appended,
  onCommit: () => void
): Effect.Effect<void, StorageError> =>
  storageOnly(
    write(backend, outbox, (frame) =>
      Effect.withFiber(({ context }) => {
        const refusal =
          frame.refusal() ?? (frame.terms.readOnly ? failure(`an append to "${outbox}"`, "ReadOnly") : undefined)
        if (refusal !== undefined) return Effect.fail(refusal)
        frame.addFinalRow(pending, [null, outbox, event], context)
        const outboxes = announced.get(frame) ?? new Set()
        if (!outboxes.has(outbox)) frame.addHook("afterCommit", Effect.sync(onCommit), context)
        announced.set(frame, outboxes.add(outbox))
        return Effect.void
      })
    )
  )
