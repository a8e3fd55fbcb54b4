import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Backend } from "../backend/Backend.ts"
import type { Count, OperationError, RowLock, Select } from "../backend/Operation.ts"
import { NotFound } from "../errors/expected.ts"
import { invalidValue } from "../errors/StorageError.ts"
import { type Description, pick, type Row } from "../table/Column.ts"
import { mappingOf } from "../table/Table.ts"
import { read } from "../transaction/route.ts"
import { aggregate } from "./aggregate.ts"
import { fromCursor, toCursor } from "./cursor.ts"
import { ambiguous, isCoarse } from "./exact.ts"
import { byKey, toCondition, toLock, toSelect } from "./filter.ts"
import type { Fields } from "./input.ts"
import { method, type Methods } from "./method.ts"
import { inside, type Narrowing } from "./Narrowing.ts"
import { attemptWithSubqueries } from "./subquery.ts"

const streamPage = 1000

export const reads = (backend: Backend, table: Description, narrowing?: Narrowing): Methods => {
  const { decode } = mappingOf(table)

  const select = <A, E>(
    operation: Select,
    use: (rows: ReadonlyArray<Row>) => Effect.Effect<A, E>
  ): Effect.Effect<A, E | OperationError> =>
    read(backend, narrowing ? { ...operation, where: inside(narrowing, operation.where) } : operation, ({ rows }) =>
      use(rows)
    )
  const all = (operation: Select): Effect.Effect<ReadonlyArray<unknown>, OperationError> =>
    select(operation, (rows) => Effect.succeed(rows.map(decode)))
  const hasCoarseKey = isCoarse(table.key)
  const single = (rows: ReadonlyArray<Row>): unknown => {
    if (hasCoarseKey && rows.length > 1) throw ambiguous(table, table.key)
    return decode(rows[0]!)
  }
  const optional = (rows: ReadonlyArray<Row>): Effect.Effect<Option.Option<unknown>> =>
    rows.length > 0 ? Effect.succeedSome(single(rows)) : Effect.succeedNone
  const required = (rows: ReadonlyArray<Row>): Effect.Effect<unknown, NotFound> =>
    rows.length > 0 ? Effect.succeed(single(rows)) : Effect.fail(new NotFound({ table: table.name }))

  const one = (key: unknown, lock?: RowLock): Select => ({
    _tag: "Select",
    table,
    where: byKey(table, key, narrowing),
    orderBy: [],
    lock
  })
  const count = (where: unknown, limit?: Count["limit"]): Effect.Effect<number, OperationError> =>
    read(
      backend,
      { _tag: "Count", table, where: inside(narrowing, toCondition(backend, table, where)), limit },
      (result) => Effect.succeed(result.count)
    )
  const position = ({ orderBy }: Select, row: Row): Row =>
    pick(
      row,
      orderBy.map((sort) => sort.column)
    )

  const pages = (first: Select): Stream.Stream<unknown, OperationError> =>
    Stream.paginate(first, (rest) => {
      const limit = Math.min(streamPage, rest.limit ?? Infinity)
      return select({ ...rest, limit }, (rows) => {
        const more = rows.length === limit && limit !== rest.limit
        const next = more
          ? Option.some({
              ...rest,
              offset: undefined,
              after: position(rest, rows.at(-1)!),
              limit: rest.limit && rest.limit - limit
            })
          : Option.none()
        return Effect.succeed([rows.map(decode), next] as const)
      })
    })

  return {
    get: method(table, "get", (key) => select(one(key), required)),
    find: method(table, "find", (key) => select(one(key), optional)),
    findOne: method(table, "findOne", (where) => select(toSelect(backend, table, { where, limit: 1 }), optional)),
    findMany: method(table, "findMany", (query = {}) => all(toSelect(backend, table, query, "offset"))),
    // `count(undefined)` is a filter that went missing, not a wish to count everything.
    count: method(table, "count", (...args) => count(args.length === 0 ? {} : args[0])),
    aggregate: method(table, "aggregate", (query) => aggregate(backend, table, query, narrowing)),
    exists: method(table, "exists", (where) => Effect.map(count(where, 1), (found) => found > 0)),
    getLocked: method(table, "getLocked", (key, lock) => select(one(key, toLock(table, lock)), required)),
    findManyLocked: method(table, "findManyLocked", (query, lock) =>
      all({ ...toSelect(backend, table, query, "offset"), lock: toLock(table, lock) })
    ),
    page: method(table, "page", (query) => {
      const base = toSelect(backend, table, query, "after")
      const { limit } = base
      if (!limit) throw invalidValue(table.name, "limit", "a page holds at least one row")
      const cursor = (query as Fields)["after"]
      // One row more than asked tells whether there is a next page.
      return select(
        { ...base, limit: limit + 1, after: cursor === undefined ? undefined : fromCursor(base, cursor) },
        (rows) =>
          Effect.succeed({
            items: rows.slice(0, limit).map(decode),
            next: rows.length > limit ? Option.some(toCursor(base, position(base, rows[limit - 1]!))) : Option.none()
          })
      )
    }),
    stream: (query = {}) =>
      Stream.unwrap(
        Effect.suspend(() =>
          attemptWithSubqueries(() => Effect.succeed(pages(toSelect(backend, table, query, "offset"))))
        )
      )
  }
}
