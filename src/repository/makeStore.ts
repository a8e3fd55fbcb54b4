import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import * as Stream from "effect/Stream"
import type { Backend } from "../backend/Backend.ts"
import { missingFeature } from "../backend/features.ts"
import { attempt } from "../errors/attempt.ts"
import { StorageError } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"
import type { Model, Table, Types } from "../table/Table.ts"
import { deferrable, queued } from "../transaction/defer.ts"
import { custom } from "./custom.ts"
import type { Methods } from "./method.ts"
import { Narrowing } from "./Narrowing.ts"
import { optionalFilter } from "./optionalFilter.ts"
import { reads } from "./reads.ts"
import { asBrokenCheck, sendLater, sendNow } from "./send.ts"
import type { CustomQuery, Store } from "./Store.ts"
import { type Pending, SubqueryRequest } from "./subquery.ts"
import { writes } from "./writes.ts"

const refusing = (methods: Methods, error: StorageError | undefined): Methods =>
  error
    ? Record.map(methods, (_, name) => () => (name === "stream" ? Stream.fail(error) : Effect.fail(error)))
    : methods

type Call = Effect.Effect<unknown, unknown>

const withChecks = (methods: Methods, table: Description): Methods =>
  Record.map(methods, (method, name) =>
    !table.checks?.length || name.startsWith("delete")
      ? method
      : (...args) => Effect.mapError(method(...args) as Call, (error) => asBrokenCheck(table, error))
  )

const deferrableWrites = (backend: Backend, table: Description, narrowing?: Narrowing): Methods => {
  let later: Methods | undefined
  return Record.map(
    withChecks(writes(backend, table, sendNow, narrowing), table),
    (method, name) =>
      (...args) =>
        deferrable(
          method(...args) as Call,
          () =>
            (later ??= withChecks(writes(backend, table, sendLater(table), narrowing), table))[name]!(...args) as Call
        )
  )
}

/** The methods whose narrowing is known only once they run. */
const pendingReads = (backend: Backend, table: Description, pending: Pending): Methods =>
  Record.map(reads(backend, table), (_, name) => (...args) => {
    const call = (narrowing: Narrowing): unknown => reads(backend, table, narrowing)[name]!(...args)
    return name === "stream"
      ? Stream.unwrap(Effect.map(pending, (narrowing) => call(narrowing) as Stream.Stream<unknown, unknown>))
      : Effect.flatMap(pending, (narrowing) => call(narrowing) as Call)
  })

const pendingWrites = (backend: Backend, table: Description, pending: Pending): Methods =>
  Record.map(writes(backend, table, sendNow), (_, name) => (...args) => {
    const call = (narrowing: Narrowing): Call => deferrableWrites(backend, table, narrowing)[name]!(...args) as Call
    return deferrable(Effect.flatMap(pending, call), () =>
      Effect.flatMap(pending, (narrowing) => queued(call(narrowing)))
    )
  })

/** Values that cannot be used give a store whose every call fails. */
const narrow = (table: Description, outer: Narrowing | Pending | undefined, values: unknown): Narrowing | Pending => {
  if (Effect.isEffect(outer) || Effect.isEffect(values)) {
    const lift = <A>(value: unknown): Effect.Effect<A, unknown> =>
      (Effect.isEffect(value) ? value : Effect.succeed(value)) as Effect.Effect<A, unknown>
    return Effect.flatMap(lift<Narrowing | undefined>(outer), (outer) =>
      Effect.flatMap(lift(values), (values) => attempt(() => Effect.succeed(new Narrowing(table, values, outer))))
    )
  }
  try {
    return new Narrowing(table, values, outer)
  } catch (error) {
    if (error instanceof StorageError) return Effect.fail(error)
    throw error
  }
}

const methodsOf = (backend: Backend, table: Description, narrowing?: Narrowing | Pending): object => {
  const [reading, writing] = Effect.isEffect(narrowing)
    ? [pendingReads(backend, table, narrowing), pendingWrites(backend, table, narrowing)]
    : [reads(backend, table, narrowing), deferrableWrites(backend, table, narrowing)]
  return {
    // No other feature changes what a read gives.
    ...refusing(reading, missingFeature(backend, table, "formats")),
    ...refusing(writing, missingFeature(backend, table)),
    // As for `count`, an `undefined` is a filter that went missing.
    subquery: (field: unknown, ...where: Array<unknown>) =>
      new SubqueryRequest(backend, table, field, where.length === 0 ? {} : where[0], narrowing),
    optionalFilter: (filter: unknown) => optionalFilter(table, filter),
    within: (values: unknown) => methodsOf(backend, table, narrow(table, narrowing, values))
  }
}

export const makeStore = <T extends Types>(backend: Backend, table: Table<T>): Store<T> => {
  backend.tables?.add(table)
  return {
    ...methodsOf(backend, table),
    custom: (name: string, query: CustomQuery<Array<unknown>, Model>) => custom(backend, table, name, query)
  } as unknown as Store<T>
}
