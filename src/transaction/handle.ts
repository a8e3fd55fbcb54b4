/** All that the other folders may know of a fiber's transaction, beside `route.ts`, which sends work to it. */
import * as Context from "effect/Context"
import type { Backend } from "../backend/Backend.ts"
import { find, forbidRetry as forbid, leave, Left } from "./current.ts"
import type { FrameHandle } from "./FrameHandle.ts"

export { leave } from "./current.ts"
export { caught } from "./Failure.ts"
export type { FrameHandle } from "./FrameHandle.ts"

/** The innermost transaction or savepoint on `backend`, or on any database. */
export const frameOf: (context: Context.Context<never>, backend?: Backend) => FrameHandle | undefined = find

/** Whether a transaction of ours keeps its connection while a fiber with this context waits. */
export const holdsConnection = (context: Context.Context<never>): boolean =>
  Context.get(leave(context), Left).some((frame) => !frame.isEnding)

/** `context`, for work that `caller` waits for. To wait for a connection that the caller holds is then an error. */
export const onBehalfOf = <R>(context: Context.Context<R>, caller: Context.Context<never>): Context.Context<R> =>
  Context.add(context, Left, Context.get(leave(caller), Left))

/** `context`, for work that no transaction waits for. */
export const unawaited = <R>(context: Context.Context<R>): Context.Context<R> => Context.add(context, Left, [])

/** For work that the transactions around a fiber cannot undo, so that a second attempt of theirs would do it twice. */
export const forbidRetry: (context: Context.Context<never>, because: string) => void = forbid
