/**
 * Attaching the client costs a transaction a good tenth of its CPU time, and one that uses only stores never needs it.
 * So it is put off until something reads one of the client's services from the context, or copies the context.
 */
import * as Effect from "effect/Effect"
import type { Attachment, Host } from "../backend/Backend.ts"
import { liveContext } from "./liveContext.ts"

/** `attach`, run when first needed. `isClients` tells the keys of the services that the client looks for first. */
export const onDemand = (host: Host, isClients: (key: string) => boolean, attach: () => Attachment): Attachment => {
  let attached: Attachment | undefined
  let over = false
  const real = (): Attachment => {
    if (attached !== undefined) return attached
    attached = attach()
    // For a fiber that has outlived the transaction. No hook of the client's can have been registered.
    if (over) Effect.runFork(attached.end(false))
    return attached
  }
  const needsClient = (key: string): boolean => attached !== undefined || isClients(key)
  return {
    enter: (context) => {
      if (attached !== undefined) return attached.enter(context)
      let entered: typeof context | undefined
      const complete = (): typeof context => (entered ??= real().enter(context))
      return liveContext(context, needsClient, complete, complete)
    },
    leave: (context) => real().leave(context),
    // A client that is not attached has neither nested nor left.
    locate: (context) => (attached === undefined ? host : attached.locate(context)),
    end: (kept, home) => Effect.suspend(() => ((over = true), attached?.end(kept, home) ?? Effect.void))
  }
}
