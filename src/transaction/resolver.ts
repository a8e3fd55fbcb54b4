import * as Arr from "effect/Array"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Request from "effect/Request"
import * as RequestResolver from "effect/RequestResolver"
import { InnermostService } from "../interop/effect-sql/resolverKey.ts"
import { find } from "./current.ts"
import { Database } from "./Database.ts"
import { CurrentDefaults } from "./Options.ts"

/** All that decides where a statement runs. The second is for a plain `sql.withTransaction`, which is no frame of ours. */
const placeOf = (context: Context.Context<never>): ReadonlyArray<unknown> => {
  const service = Context.getOrUndefined(context, InnermostService)
  return [
    find(context),
    service && Context.getOrUndefined(context, service),
    Context.getOrUndefined(context, Database),
    JSON.stringify(Context.get(context, CurrentDefaults).settings)
  ]
}

const byPlace = <A extends Request.Any>(
  entries: ReadonlyArray<Request.Entry<A>>
): Iterable<Arr.NonEmptyArray<Request.Entry<A>>> => {
  const numbers = new Map<unknown, number>()
  const numberOf = (part: unknown): number => numbers.get(part) ?? numbers.set(part, numbers.size).size - 1
  return Object.values(Arr.groupBy(entries, ({ context }) => placeOf(context).map(numberOf).join()))
}

/**
 * Splits each batch when it runs, not by its key, so that the resolver's own grouping stays as it is, and none that is
 * added later can mix transactions again. The parts run side by side, since one may wait for another's lock.
 */
export const resolver = <A extends Request.Any>(
  self: RequestResolver.RequestResolver<A>
): RequestResolver.RequestResolver<A> => {
  const runPart = (entries: Arr.NonEmptyArray<Request.Entry<A>>, key: unknown): Effect.Effect<void> =>
    Effect.suspend(() => self.runAll(entries, key)).pipe(
      Effect.setContext(entries[0].context),
      Effect.exit,
      // A failure belongs to this part alone. An entry that is complete ignores a second result.
      Effect.map((exit) => {
        const left = Exit.isFailure(exit) ? Exit.failCause(exit.cause) : incomplete
        for (const entry of entries) entry.completeUnsafe(left)
      })
    )
  return RequestResolver.makeWith({
    ...self,
    runAll: (entries, key) =>
      Effect.forEach(byPlace(entries), (part) => runPart(part, key), { concurrency: "unbounded", discard: true })
  })
}

const incomplete = Exit.die(new Error("The RequestResolver did not complete a request"))
