/** The one way to change what a backend's transactions do. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Attachment, Backend, BeginOptions, Session } from "./Backend.ts"
import { type Execute, executeIn, fork } from "./Call.ts"

/** What to replace in a session. `execute` takes the place of `start`. */
export interface Changes extends Partial<Pick<Session, "savepoint" | "commit" | "inquire" | "attach">> {
  readonly execute?: Execute | undefined
  /** For an `execute` that holds operations back, and so can give one up at once. */
  readonly cancelsAtOnce?: boolean | undefined
}

/** The original, with its operations as effects. */
export interface Original extends Pick<Session, "savepoint" | "commit" | "attach"> {
  readonly execute: Execute
}

/** It never sends writes with COMMIT, since those would pass the changes by. */
export const wrapSession = (session: Session, change: (original: Original) => Changes): Session => {
  const original: Original = {
    execute: (operation) => executeIn(session, operation),
    savepoint: (access) => session.savepoint(access),
    commit: () => session.commit(),
    attach: session.attach?.bind(session)
  }
  const { attach, cancelsAtOnce, commit, execute, inquire, savepoint } = change(original)
  return {
    start: execute ? (call) => fork(call, execute) : (call) => session.start(call),
    savepoint: savepoint ?? original.savepoint,
    commit: commit ?? original.commit,
    attach: attach ?? original.attach,
    inquire: inquire ?? (() => session.inquire?.() ?? Effect.succeed("unknown")),
    confirmDurable: () => session.confirmDurable?.(),
    disconnect: () => session.disconnect?.(),
    furtherAttempts: () => session.furtherAttempts?.() ?? 0,
    outer: session.outer,
    ...(session.halt && !cancelsAtOnce && { halt: session.halt.bind(session) })
  }
}

/** The same database, whose sessions have these changes. `select` gives none for a transaction that is left alone. */
export const wrapBackend = (
  backend: Backend,
  select: (options: BeginOptions) => ((original: Original) => Changes) | undefined
): Backend => ({
  ...backend,
  begin: (options) => {
    const change = select(options)
    const begin = backend.begin(options)
    return change ? Effect.map(begin, (session) => wrapSession(session, change)) : begin
  }
})

/** The same `attach`, except that what leaves the transaction, and the client's own hooks, go through `enter`. */
export const redirect = (attach: Session["attach"], enter: Attachment["enter"]): Session["attach"] =>
  attach &&
  ((host, nested, context) => {
    const attachment = attach(host, nested, context)
    return {
      enter: (context) => attachment.enter(context),
      locate: (context) => attachment.locate(context),
      leave: (context) => enter(attachment.leave(context)),
      end: (kept) => attachment.end(kept, enter(Context.empty()))
    }
  })
