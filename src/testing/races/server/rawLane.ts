/** The connection for raw statements outside our transactions: a lone one, a `sql.withTransaction` or a `sql.reserve`. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { nothing } from "../../../backend/Operation.ts"
import { forwardingPg } from "../../../interop/sql-pg/connection.ts"
import { firstWord } from "../../../sql/statements/text.ts"
import type { Lane } from "../Step.ts"
import type { Instance, Stepper } from "../Target.ts"
import { CurrentLane } from "./Calls.ts"

const ends = /^\s*(commit|end|abort|rollback(?!\s+((work|transaction)\s+)?to\b))\b/i

/** With `reservedFor`, all its statements go to one connection, which it keeps until that scope closes. */
export const rawLane = (
  reserve: Effect.Effect<Connection, SqlError, Scope.Scope>,
  perform: Instance["perform"],
  stepper: Stepper,
  reservedFor?: Scope.Scope
): Connection => {
  const lane: Lane = { isOpaque: true }
  /** From a BEGIN to its end, or while it is reserved. */
  let open: { readonly connection: Connection; readonly scope: Scope.Closeable } | undefined

  const hold = Effect.fnUntraced(function* <A>(run: (connection: Connection) => Effect.Effect<A, SqlError>) {
    if (open === undefined) {
      const scope = Scope.makeUnsafe()
      open = { scope, connection: yield* Scope.provide(reserve, scope) }
      if (reservedFor) yield* Scope.addFinalizer(reservedFor, perform(lane, release))
    }
    return yield* run(open.connection)
  })
  const release = Effect.suspend(() => {
    const { scope } = open!
    open = undefined
    return Scope.close(scope, Exit.void)
  })

  return forwardingPg((text, run) => {
    if (/^(begin|start)$/.test(firstWord(text))) return perform(lane, hold(run))
    const work = Effect.suspend(() => {
      if (reservedFor) return hold(run)
      if (open === undefined) return Effect.scoped(Effect.flatMap(reserve, run))
      return ends.test(text) ? Effect.ensuring(run(open.connection), release) : run(open.connection)
    })
    // What the backend asks for itself is part of the step that it is in.
    return Effect.flatMap(CurrentLane, (current) =>
      current
        ? work
        : stepper.schedule(lane, { _tag: "Native", text, run: Effect.succeed(nothing) }, perform(lane, work))
    )
  })
}
