/** The part of committing that may be interrupted: `beforeCommit` hooks, final rows, and statements that are not over. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Insert } from "../backend/Operation.ts"
import type { TransactionError } from "../errors/TransactionError.ts"
import { fromCommit } from "./callerErrors.ts"
import { type Bounded, commitWithWrites, type CommitStep } from "./commitWithWrites.ts"
import { enter } from "./current.ts"
import { sendIfFull } from "./defer.ts"
import { commit, endChild } from "./end.ts"
import { rejected } from "./Failure.ts"
import { Frame } from "./Frame.ts"
import type { FinalRow, Hook } from "./Hooks.ts"
import { attach, openSavepoint } from "./open.ts"
import { changedSettings, type Settings } from "./Terms.ts"

/** With `bounded`, the last deferred writes may be left to go with COMMIT. The result is then the step for `commit`. */
export const prepare = (frame: Frame, bounded?: Bounded): Effect.Effect<CommitStep | undefined, TransactionError> =>
  Effect.suspend(() => {
    const work = frame.child !== undefined ? endChild(frame) : frame === frame.top ? lastWork(frame) : undefined
    if (work !== undefined) return Effect.andThen(work, prepare(frame, bounded))
    frame.close()
    if (!frame.isSavepoint) return settle(frame, bounded)
    const idle = settle(frame, undefined)
    return frame === frame.top ? Effect.tap(idle, () => prepareOuter(frame)) : idle
  })

const prepareOuter = (frame: Frame): Effect.Effect<void, TransactionError> => {
  const step = frame.attempt.session.outer?.prepare
  if (step === undefined || frame.isEnding || frame.attempt.mustRetry || frame.failure) return Effect.void
  return Effect.mapError(Effect.uninterruptible(step), (error) => {
    if (error.reason._tag === "Unavailable") frame.abort({ _tag: "MustRetry", error })
    return fromCommit(frame, error)
  })
}

const settle = (frame: Frame, bounded: Bounded | undefined): Effect.Effect<CommitStep | undefined> => {
  const { deferred, statements } = frame
  if (!statements.isIdle) return Effect.flatMap(statements.await(), () => settle(frame, bounded))
  if (deferred.isEmpty) return Effect.undefined
  const step = bounded && !deferred.isFull && !frame.whyNotCommit() ? commitWithWrites(frame, bounded) : undefined
  if (step !== undefined) return Effect.succeed(step)
  frame.sendDeferred()
  return Effect.as(statements.await(), undefined)
}

/** A hook may add hooks and rows, so this is asked until there is nothing left. */
const lastWork = (top: Frame): Effect.Effect<void, TransactionError> | undefined => {
  if (top.hooks.isEmpty || top.refusal() !== undefined) return undefined
  const hooks = top.hooks.takeBeforeCommit()
  if (hooks.length > 0) return inRuns(top, hooks, (a, b) => a.settings === b.settings, runHooks)
  const rows = top.hooks.takeRows()
  const alike = (a: FinalRow, b: FinalRow): boolean => a.settings === b.settings && a.table === b.table
  return rows.length > 0 ? inRuns(top, rows, alike, insertRows) : undefined
}

const runHooks = Effect.fnUntraced(function* (frame: Frame, hooks: ReadonlyArray<Hook>) {
  for (const { context, effect } of hooks) {
    if (frame.refusal() !== undefined) return
    if (frame.attachment === undefined && frame.parent !== undefined) attach(frame, enter(context, frame.parent))
    const hook = Effect.setContext(effect, enter(context, frame) as Context.Context<never>)
    yield* Effect.mapError(hook, (cause) => rejected(frame.label, "a beforeCommit hook", cause))
    yield* endChild(frame)
  }
})

const insertRows = (frame: Frame, rows: ReadonlyArray<FinalRow>): Effect.Effect<void> =>
  Effect.withFiber(({ context }) => {
    const operation: Insert = {
      _tag: "Insert",
      table: rows[0]!.table,
      rows: rows.map(({ row }) => row),
      returning: false
    }
    frame.defer({ operation, context })
    return sendIfFull(frame)
  })

/** Does each run of items that are alike under the settings that they were added with, in a savepoint if need be. */
const inRuns = Effect.fnUntraced(function* <Item extends { readonly settings: Settings }>(
  top: Frame,
  items: ReadonlyArray<Item>,
  alike: (a: Item, b: Item) => boolean,
  work: (frame: Frame, run: ReadonlyArray<Item>) => Effect.Effect<unknown, TransactionError>
) {
  for (let start = 0, end = 0; start < items.length && top.refusal() === undefined; start = end) {
    while (end < items.length && alike(items[start]!, items[end]!)) end++
    const [run, { settings }] = [items.slice(start, end), items[start]!]
    if (Object.keys(changedSettings(top.terms.settings, settings)).length === 0) {
      yield* work(top, run)
      continue
    }
    // If this fails, the transaction is rolled back, and the savepoint with it.
    const savepoint = new Frame({ ...top.terms, settings }, top, top)
    yield* openSavepoint(savepoint, top)
    yield* work(savepoint, run)
    yield* Effect.andThen(prepare(savepoint), Effect.uninterruptible(commit(savepoint)))
  }
})
