/** Exploring on a PostgreSQL server. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { RealClock } from "../../../backend/realTime.ts"
import { isPostgresServer } from "../../../engines/builtIn.ts"
import { storageError } from "../../../errors/StorageError.ts"
import { processOf } from "../../../interop/sql-pg/connection.ts"
import { clientOf, make } from "../../../sql/backend.ts"
import { divert } from "../../../sql/client/outside.ts"
import type { Query } from "../../../sql/Dialect.ts"
import type { Client } from "../../../sql/Engine.ts"
import { backendOf, Database } from "../../../transaction/Database.ts"
import { table as keys } from "../../../transaction/idempotent.ts"
import { Actor } from "../Actors.ts"
import type { Shape } from "../Shape.ts"
import { type Instance, readyForKeys, type Stepper, type Target } from "../Target.ts"
import { Calls, CurrentLane } from "./Calls.ts"
import { liveShapes } from "./catalog.ts"
import { rawLane } from "./rawLane.ts"

const refuse = (problem: string): Effect.Effect<never> =>
  Effect.die(storageError("Unsupported", `Races.explore cannot use this database: ${problem}.`))

const tooFew = (needed: number): Effect.Effect<never> =>
  refuse(`it needs ${needed} connections at once, one of them to watch the others. Enlarge the pool`)

const poolTooSmall = "The effects use more connections at once than the pool has, beside one to watch them. Enlarge it."

const facts = `SELECT pg_backend_pid(), pg_is_in_recovery(), EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')`

/** Checks the server, and reserves the connection on which it is asked who waits for whom. */
const connectMonitor = Effect.fnUntraced(function* ({ sql }: Client, needed: number) {
  const connection = yield* sql.reserve
  const query: Query = (text, params = []) => Effect.uninterruptible(connection.executeValues(text, params))
  const [[pid, isStandby, isSharded] = []] = yield* query(facts)
  if (pid !== processOf(connection)) yield* refuse("it is behind a pooler, which hides who waits. Connect directly")
  if (isStandby) yield* refuse("it is a standby. Connect to the primary")
  if (isSharded) yield* refuse("Citus keeps locks on other servers. Use a plain PostgreSQL")
  const others = Effect.scoped(Effect.all(Array.from({ length: needed - 1 }, () => sql.reserve)))
  yield* Effect.timeoutOrElse(others, { duration: "5 seconds", orElse: () => tooFew(needed) }).pipe(
    Effect.provideService(Clock.Clock, yield* RealClock)
  )
  return query
}, Effect.orDie)

const open = Effect.fnUntraced(function* (client: Client, monitor: Query, stepper: Stepper) {
  const { sql } = client
  /** The connections that are in use, each with the way to give it back. */
  const held = new Map<Connection, Scope.Closeable>()
  const real = Context.make(Actor, undefined).pipe(
    Context.add(Scheduler.Scheduler, yield* Scheduler.Scheduler),
    Context.add(Clock.Clock, yield* Clock.Clock),
    Context.add(RealClock, yield* RealClock),
    Context.add(Random.Random, Random.Random.defaultValue())
  )
  let free = client.engine.control.capabilities(sql).connections - 1
  const pids = new Set<number | undefined>()
  const calls = new Calls(monitor, real, (pid) => pids.has(pid))
  const perform: Instance["perform"] = (lane, effect) => calls.perform(lane, effect)
  const rollBack = ([connection, scope]: readonly [Connection, Scope.Closeable]): Effect.Effect<void> =>
    Effect.andThen(
      Effect.ignore(connection.executeUnprepared("ROLLBACK", [], undefined)),
      Scope.close(scope, Exit.void)
    )
  yield* Effect.addFinalizer(() => Effect.andThen(calls.close, () => Effect.forEach(Array.from(held), rollBack)))

  const forLane: Effect.Effect<Connection, SqlError, Scope.Scope> = Effect.gen(function* () {
    const lane = (yield* CurrentLane)!
    const scope = yield* Scope.fork(yield* Effect.scope)
    const onClose = (step: () => void): Effect.Effect<void> => Scope.addFinalizer(scope, Effect.sync(step))
    free--
    yield* onClose(() => free++)
    if (free < 0) {
      stepper.refuse(poolTooSmall)
      return yield* Effect.die(storageError("Unsupported", poolTooSmall))
    }
    const connection = yield* Scope.provide(sql.reserve, scope)
    pids.add((lane.pid = processOf(connection)))
    held.set(connection, scope)
    yield* onClose(() => {
      held.delete(connection)
      lane.pid = undefined
    })
    return connection
  })
  const raw = (reservedFor?: Scope.Scope): Connection => rawLane(forLane, perform, stepper, reservedFor)
  const reserve = Effect.withFiber((fiber) =>
    fiber.getRef(CurrentLane)
      ? forLane
      : fiber.getRef(Actor) === undefined
        ? sql.reserve
        : Effect.map(Effect.scope, raw)
  )
  const stepped: SqlClient = Object.assign(sql.bind(undefined), sql, { reserve })
  const backend = make({ ...client, sql: stepped })
  return {
    backend,
    stepped,
    perform,
    enter: <R>(context: Context.Context<R>) => divert(sql, context, () => raw()),
    settle: calls.settle,
    cancel: calls.cancel
  }
})

export const serverTarget = Effect.fnUntraced(function* (
  database: Layer.Layer<Database>,
  actors: number
): Effect.fn.Return<Target, never, Scope.Scope> {
  const services: Context.Context<Database> = yield* Layer.build(database)
  const backend = backendOf(Context.get(services, Database))
  const client = clientOf(backend)
  if (client === undefined || !isPostgresServer(client) || backend.name !== client.engine.name)
    return yield* refuse(
      `it is ${backend.name}, which cannot tell who waits for whom. Give a PostgreSQL server, or leave \`database\` out`
    )
  if (backend.capabilities.connections <= actors) return yield* tooFew(actors + 1)
  const monitor = yield* connectMonitor(client, actors + 1)
  let tables: ReadonlyMap<string, Shape> | undefined
  // After the first setup, which may create the tables.
  const prepare = Effect.gen(function* () {
    if (tables !== undefined) return
    tables = yield* Effect.orDie(liveShapes(monitor))
    if (tables.has(keys.name)) yield* readyForKeys(backend)
  })
  return {
    isRemote: true,
    shapes: { of: (name) => tables?.get(name), tracksRows: false },
    open: (stepper) =>
      Effect.map(open(client, monitor, stepper), ({ stepped, ...rest }) => ({
        ...rest,
        prepare,
        services: Context.add(services, SqlClient, stepped)
      }))
  }
})
