import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Backend } from "../backend/Backend.ts"
import { withStandIn } from "../backend/SqlStandIn.ts"
import { sqlBackend } from "../engines/choose.ts"
import { isOwnError, type OwnError } from "../errors/own.ts"
import { storageError } from "../errors/StorageError.ts"
import { clientOf } from "../sql/backend.ts"
import type { Table, Types } from "../table/Table.ts"
import { backendOf, Database } from "../transaction/Database.ts"
import { deferrable, queued } from "../transaction/defer.ts"
import { makeStore } from "./makeStore.ts"
import type { Store } from "./Store.ts"

export type { OwnError }

const provided: Effect.Effect<Backend, never, Database> = Database.use((database) => withStandIn(backendOf(database)))

const memoryOnly: Effect.Effect<Backend, never, Database> = Effect.tap(provided, (backend) =>
  clientOf(backend) === undefined
    ? Effect.void
    : Effect.die(
        storageError(
          "Unsupported",
          `layerMemory was given ${backend.name}. Provide MemoryDatabase.layer, or use layerDatabase.`
        )
      )
)

/** A repository's service key, with a layer for each way to run it. `E` and `R` are those of its `make`. */
export interface ServiceClass<Self, Id extends string, Shape, E = never, R = never> extends Context.ServiceClass<
  Self,
  Id,
  Shape
> {
  /** On the provided `SqlClient`. */
  readonly layer: Layer.Layer<Self, E, SqlClient | R>
  /** On the provided `MemoryDatabase`. It refuses a SQL database, so that a test cannot write to one by mistake. */
  readonly layerMemory: Layer.Layer<Self, E, Database | R>
  /** On whichever `Database` is provided. */
  readonly layerDatabase: Layer.Layer<Self, E, Database | R>
}

type Define<T extends Types, A> = (
  store: Store<T>,
  storeOf: <Other extends Types>(table: Table<Other>) => Store<Other>
) => A

/**
 * Defines a repository: a service that offers the queries that it lists, and no others. `storeOf` gives the store of
 * another table in the same database, for a method or a `memory` twin that spans tables. A repository that needs other
 * services gives `{ make }`, whose function returns an effect.
 *
 * @example
 * class Players extends Repository.Service<Players>()("league/Players", players, (store) => ({
 *   add: store.insert,
 *   countIn: (teamId: TeamId) => store.count({ teamId })
 * })) {}
 */
export const Service: <Self>() => {
  <const Id extends string, T extends Types, Shape, E = never, R = never>(
    id: Id,
    table: Table<T>,
    define: { readonly make: Define<T, Effect.Effect<Shape, E, R>> }
  ): ServiceClass<Self, Id, Shape, E, Exclude<R, Scope.Scope>>
  // Last, since `Parameters` and `ReturnType` see only that one.
  <const Id extends string, T extends Types, Shape>(
    id: Id,
    table: Table<T>,
    define: Define<T, Shape>
  ): ServiceClass<Self, Id, Shape>
} = () => makeService as never

const makeService = <Shape, E, R>(
  id: string,
  table: Table,
  define: Define<Types, Shape> | { readonly make: Define<Types, Effect.Effect<Shape, E, R>> }
): ServiceClass<unknown, string, Shape, E, R> => {
  const service = Context.Service<unknown, Shape>()(id)
  const build = (backend: Backend): Effect.Effect<Shape, E, R> => {
    const storeOf = <T extends Types>(table: Table<T>): Store<T> => makeStore(backend, table)
    if (typeof define !== "function") return define.make(storeOf(table), storeOf)
    const shape = define(storeOf(table), storeOf)
    if (!Effect.isEffect(shape)) return Effect.succeed(shape)
    const message = `The repository "${id}" has no methods: it is the Effect that its function returns. To have that run when the layer is built, pass the function as { make }.`
    return Effect.as(Effect.logWarning(message), shape)
  }
  // Fresh, so that one repository can be provided with two databases in one program.
  const on = <Needs>(backend: Effect.Effect<Backend, never, Needs>): Layer.Layer<unknown, E, Needs | R> =>
    Layer.fresh(Layer.effect(service, Effect.flatMap(backend, build)))
  // So that `Transaction.defer(Players.use((players) => players.add(player)))` can see the write.
  const use: typeof service.use = (f) =>
    deferrable(Effect.flatMap(service, f), () => Effect.flatMap(service, (shape) => queued(f(shape))))
  return Object.assign(service, {
    use,
    layer: on(sqlBackend),
    layerMemory: on(memoryOnly),
    layerDatabase: on(provided)
  })
}

/**
 * Makes a defect of every error of this library, and leaves the others, even one that has the same tag as ours. Put it
 * outside `withTransaction`, after catching the errors that you have an answer to.
 *
 * @example
 * placeOrder.pipe(withTransaction, Effect.catchTag("NotFound", () => new NoSuchProduct()), Repository.orDie)
 */
export const orDie = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, Exclude<E, OwnError>, R> =>
  Effect.catchCause(effect, (cause) => {
    const reasons = cause.reasons.map((reason) =>
      Cause.isFailReason(reason) && isOwnError(reason.error)
        ? Cause.makeDieReason(reason.error).annotate(Cause.reasonAnnotations(reason))
        : reason
    )
    return Effect.failCause(Cause.fromReasons(reasons) as Cause.Cause<Exclude<E, OwnError>>)
  })
