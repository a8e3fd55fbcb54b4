/** How a fiber finds, enters and leaves its transaction. */
import * as Context from "effect/Context"
import type { Backend, Host, Isolation } from "../backend/Backend.ts"
import { anotherCopy } from "../errors/anotherCopy.ts"
import { storageError } from "../errors/StorageError.ts"
import { InnermostService } from "../interop/effect-sql/resolverKey.ts"
import { Entered, Frame } from "./Frame.ts"

/** What `yield* Transaction` tells about the current transaction. */
export interface TransactionInfo {
  readonly name: string | undefined
  readonly isolation: Isolation
  readonly readOnly: boolean
}

/** The transactions that this fiber has stepped out of. They keep their connections while it works. */
export const Left = Context.Reference<ReadonlyArray<Frame>>("effect-transact/Left", { defaultValue: () => [] })

/** A host that was handed to a backend. Not a `WeakMap`, whose values outlive minor garbage collections. */
export interface FrameHost extends Host {
  readonly frame: Frame
}

const provided = (context: Context.Context<never>): Frame | undefined => {
  const frame = Context.getOrUndefined(context, Entered)
  if (frame === undefined || frame instanceof Frame) return frame
  throw storageError("Unsupported", `This call cannot join the transaction around it, which comes from ${anotherCopy}.`)
}

/** The innermost frame on `backend`, or on any database. */
export const find = (context: Context.Context<never>, backend?: Backend): Frame | undefined => {
  for (let frame = provided(context); frame !== undefined; frame = frame.enclosing) {
    if (backend !== undefined && frame.terms.backend.state !== backend.state) continue
    if (frame.attachment === undefined) return frame
    const host = frame.attachment.locate(context)
    if (host !== undefined) return (host as FrameHost).frame
  }
  return undefined
}

export const enter = <R>(context: Context.Context<R>, frame: Frame): Context.Context<R> => {
  const inside = Context.add(context, Entered, frame)
  return frame.attachment?.enter(inside) ?? Context.add(inside, InnermostService, Entered)
}

/** The context without any of its transactions. */
export const leave = <R>(context: Context.Context<R>): Context.Context<R> => {
  const frames: Array<Frame> = []
  for (let frame = provided(context); frame !== undefined; frame = frame.enclosing) frames.push(frame)
  if (frames.length === 0) return context
  const detached = frames.reduce((rest, frame) => frame.attachment?.leave(rest) ?? rest, context)
  const left = [...Context.get(context, Left), ...frames.map((frame) => frame.top)].filter((frame) => !frame.isEnding)
  return Context.add(Context.omit(Entered)(detached), Left, left) as Context.Context<R>
}

/** For work that the transactions around a fiber cannot undo, so that a second attempt of theirs would do it twice. */
export const forbidRetry = (context: Context.Context<never>, why: string, except?: Frame): void => {
  const spared = new Set<Frame>()
  for (let frame = except; frame !== undefined; frame = frame.enclosing) spared.add(frame.top)
  for (let frame = provided(context); frame !== undefined; frame = frame.enclosing)
    if (!spared.has(frame.top)) frame.attempt.forbidRetry(why)
}
