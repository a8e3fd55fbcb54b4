import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Attachment, Backend, Host, Session } from "../backend/Backend.ts"
import { neverStalled } from "../backend/realTime.ts"
import { TransactionError } from "../errors/TransactionError.ts"
import { rollback } from "./end.ts"
import { frameFor, hostFor, open } from "./open.ts"
import type { ScopedOptions } from "./Options.ts"
import { plan } from "./plan.ts"

/** A transaction that no fiber is in, and that takes its work through a `Host`. */
export interface Detached {
  readonly host: Host
  readonly attach: Session["attach"]
  readonly attachment: Attachment | undefined
}

/** Opens one that is rolled back when the scope closes. The engine's client is joined to what `wrap` makes of its host. */
export const openDetached = Effect.fnUntraced(function* (
  backend: Backend,
  options: ScopedOptions,
  wrap: (host: Host) => Host
): Effect.fn.Return<Detached, TransactionError, Scope.Scope> {
  const planned = plan(backend, options, "scoped", yield* Effect.context<never>())
  if (planned instanceof TransactionError) return yield* planned
  const frame = frameFor({ ...planned, enclosing: undefined })
  yield* Effect.addFinalizer(() => rollback(frame))
  yield* open(frame, planned)
  const { session } = frame.attempt
  const [host, attach] = [wrap(hostFor(frame)), session.attach?.bind(session)]
  frame.attach(attach?.(host, false, Context.empty()))
  return { host, attach, attachment: frame.attachment }
}, neverStalled)
