import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import * as Stream from "effect/Stream"
import type { Backend } from "../backend/Backend.ts"
import { missingFeature } from "../backend/features.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Description } from "../table/Column.ts"
import type { Model, Table, Types } from "../table/Table.ts"
import { deferrable } from "../transaction/defer.ts"
import { custom } from "./custom.ts"
import type { Methods } from "./method.ts"
import { optionalFilter } from "./optionalFilter.ts"
import { reads } from "./reads.ts"
import { asBrokenCheck, sendLater, sendNow } from "./send.ts"
import type { CustomQuery, Store } from "./Store.ts"
import { SubqueryRequest } from "./subquery.ts"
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

const deferrableWrites = (backend: Backend, table: Description): Methods => {
  let later: Methods | undefined
  return Record.map(
    withChecks(writes(backend, table, sendNow), table),
    (method, name) =>
      (...args) =>
        deferrable(
          method(...args) as Call,
          () => (later ??= writes(backend, table, sendLater(table)))[name]!(...args) as Call
        )
  )
}

export const makeStore = <T extends Types>(backend: Backend, table: Table<T>): Store<T> => {
  backend.tables?.add(table)
  return {
    // No other feature changes what a read gives.
    ...refusing(reads(backend, table), missingFeature(backend, table, "formats")),
    ...refusing(deferrableWrites(backend, table), missingFeature(backend, table)),
    // As for `count`, an `undefined` is a filter that went missing.
    subquery: (field: unknown, ...where: Array<unknown>) =>
      new SubqueryRequest(backend, table, field, where.length === 0 ? {} : where[0]),
    optionalFilter: (filter: unknown) => optionalFilter(table, filter),
    custom: (name: string, query: CustomQuery<Array<unknown>, Model>) => custom(backend, table, name, query)
  } as unknown as Store<T>
}
