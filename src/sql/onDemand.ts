/**
 * Attaching the client costs a transaction a good tenth of its CPU time, and one that uses only stores never needs it.
 * So it is put off until something reads one of the client's services from the context, or copies the context.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Attachment, Host } from "../backend/Backend.ts"

type Services = ReadonlyMap<string, unknown>

/** A context's services: those of `known` for as long as they will do, and then those of `complete`. */
class Pending implements Services {
  private readonly known: Services
  private readonly willDo: (key: string) => boolean
  private readonly complete: () => Services
  private completed: Services | undefined

  constructor(known: Services, willDo: (key: string) => boolean, complete: () => Services) {
    this.known = known
    this.willDo = willDo
    this.complete = complete
  }

  private get all(): Services {
    return (this.completed ??= this.complete())
  }
  get(key: string): unknown {
    return (this.willDo(key) ? this.known : this.all).get(key)
  }
  has(key: string): boolean {
    return (this.willDo(key) ? this.known : this.all).has(key)
  }
  get size(): number {
    return (this.completed ?? this.known).size
  }
  forEach(f: (value: unknown, key: string, map: Services) => void): void {
    this.all.forEach(f)
  }
  entries(): MapIterator<[string, unknown]> {
    return this.all.entries()
  }
  keys(): MapIterator<string> {
    return this.all.keys()
  }
  values(): MapIterator<unknown> {
    return this.all.values()
  }
  [Symbol.iterator](): MapIterator<[string, unknown]> {
    return this.entries()
  }
}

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
  const willDo = (key: string): boolean => attached === undefined && !isClients(key)
  return {
    enter: (context) =>
      attached?.enter(context) ??
      Context.makeUnsafe(new Pending(context.mapUnsafe, willDo, () => real().enter(context).mapUnsafe)),
    leave: (context) => real().leave(context),
    // A client that is not attached has neither nested nor left.
    locate: (context) => (attached === undefined ? host : attached.locate(context)),
    end: (kept, home) => Effect.suspend(() => ((over = true), attached?.end(kept, home) ?? Effect.void))
  }
}
