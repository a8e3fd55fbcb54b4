/** The connection that raw statements are given inside our transactions. Each becomes a step of its transaction or savepoint. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import type { Host } from "../../backend/Backend.ts"
import { nothing } from "../../backend/Operation.ts"
import { forwarding, type Route } from "../../interop/effect-sql/forwarding.ts"
import type { Control, Guard } from "../Dialect.ts"
import type { Engine } from "../Engine.ts"
import { fromStatement, toSqlError } from "../statements/errors.ts"
import { boundaryError, describeRaw, isBoundary, isQuery } from "../statements/text.ts"

/** Runs a raw statement in the transaction or savepoint that its fiber works in. */
export type Dispatch = <A>(text: string, run: (host: Host) => Effect.Effect<A, SqlError>) => Effect.Effect<A, SqlError>

const fetchSize = 1000
let cursors = 0

const boundary = Effect.failSync(boundaryError)

const step = <A>(
  engine: Engine,
  host: Host,
  text: string,
  run: () => Effect.Effect<A, SqlError>
): Effect.Effect<A, SqlError> => {
  let value: A
  let original: SqlError | undefined
  const noted = Effect.mapBoth(Effect.suspend(run), {
    onSuccess: (result) => {
      value = result
      return nothing
    },
    onFailure: (error) => {
      original = error
      const isConflict = engine.diagnose(error).reason === "Conflict"
      return fromStatement(engine, isConflict ? describeRaw(text, engine.syntax.readings) : "a SQL statement", error)
    }
  })
  return Effect.mapBoth(
    host.execute({
      _tag: "Native",
      text,
      writes: !isQuery(text, engine.syntax.readings),
      run: isBoundary(text) ? boundary : noted
    }),
    {
      onSuccess: () => value,
      onFailure: (error) => original ?? toSqlError(error)
    }
  )
}

/** A driver's own stream holds the connection until it ends, so its consumer could run no statement, nor we roll back. */
const throughCursor = (
  send: (text: string, params?: ReadonlyArray<unknown>) => Effect.Effect<ReadonlyArray<unknown>, SqlError>,
  text: string,
  params: ReadonlyArray<unknown>
): Stream.Stream<unknown, SqlError> => {
  const cursor = `effect_transact_cursor_${++cursors}`
  const next = Effect.map(
    send(`FETCH ${fetchSize} FROM ${cursor}`),
    (rows) => [rows, rows.length < fetchSize ? Option.none() : Option.some(0)] as const
  )
  const declared = Effect.acquireRelease(
    send(`DECLARE ${cursor} NO SCROLL CURSOR FOR ${text}`, params),
    () => Effect.ignore(send(`CLOSE ${cursor}`)),
    { interruptible: true }
  )
  return Stream.unwrap(
    Effect.as(
      declared,
      Stream.paginate(0, () => next)
    )
  )
}

const routeOf = Symbol("route")
type Routed = Connection & { readonly [routeOf]?: Route }

/** Runs a statement on the driver's own connection, and as a step of the transaction if `connection` is its proxy. */
export const direct = <A>(
  connection: Connection,
  text: string,
  run: (real: Connection) => Effect.Effect<A, SqlError>
): Effect.Effect<A, SqlError> => (connection as Routed)[routeOf]?.(text, run) ?? run(connection)

/** Drivers read their own fields from the connection that they are handed: the dialect supplies them, or `reserved`. Statements go to `real`. */
export const proxyConnection = (
  engine: Engine,
  reserved: Connection,
  control: Control,
  dispatch: Dispatch,
  real: Connection
): Connection => {
  const guard: Guard = (text, run) => dispatch(text, (host) => step(engine, host, text, run))
  const route: Route = (text, run) => guard(text, () => run(real))
  const plain = forwarding(route)
  const proxy: Routed = {
    ...plain,
    [routeOf]: route,
    // Each is a step of its own, so that none escapes the checks on its text. A pipeline sends them together.
    executeBatch: (statements) =>
      Effect.forEach(statements, ([text, params]) => plain.execute(text, params, undefined), {
        concurrency: "unbounded"
      }),
    executeStream: (text, params, transform) => {
      if (!engine.syntax.cursors || !isQuery(text, engine.syntax.readings))
        return plain.executeStream(text, params, transform)
      const stream = (host: Host): Stream.Stream<unknown, SqlError> =>
        throughCursor(
          (text, params = []) => step(engine, host, text, () => real.executeUnprepared(text, params, transform)),
          text,
          params
        )
      return Stream.unwrap(dispatch(text, (host) => Effect.succeed(stream(host))))
    }
  }
  return control.standIn ? Object.assign(proxy, control.standIn(guard)) : Object.setPrototypeOf(proxy, reserved)
}
