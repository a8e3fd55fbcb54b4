import * as Arr from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { Backend } from "../backend/Backend.ts"
import type { Condition } from "../backend/Condition.ts"
import type { Insert, Update } from "../backend/Operation.ts"
import { and } from "../backend/predicates.ts"
import { attempt } from "../errors/attempt.ts"
import { NotFound, StaleVersion } from "../errors/expected.ts"
import { invalidValue } from "../errors/StorageError.ts"
import type { Description, Row } from "../table/Column.ts"
import { mappingOf } from "../table/Table.ts"
import { caught, type FrameHandle, frameOf } from "../transaction/handle.ts"
import { inOneTransaction, write } from "../transaction/route.ts"
import { type Edit, replacement, toEdit, toTarget } from "./changes.ts"
import { exactChanges, exactInsert, exactKey, isCoarse } from "./exact.ts"
import { byKey, sameKey, toCondition } from "./filter.ts"
import { type Fields, record } from "./input.ts"
import { leavingOut } from "./leavingOut.ts"
import { method, type Methods } from "./method.ts"
import { inside, type Narrowing } from "./Narrowing.ts"
import { type Missing, type Send, sendNow, type Write } from "./send.ts"
import { inRuns, sendInside, type Upsert } from "./upsert.ts"

type Use<A> = (rows: ReadonlyArray<unknown>) => A

const first: Use<unknown> = (rows) => rows[0]
const counted = (_: unknown, count: number): number => count
const all: Use<ReadonlyArray<unknown>> = (rows) => rows

const refreshes = new WeakMap<Description, Effect.Effect<unknown> | undefined>()

/** Makes the values of the fields that set themselves on every update, if there are any. */
const refreshOf = (table: Description): Effect.Effect<unknown> | undefined => {
  if (!refreshes.has(table)) {
    const { refreshed } = mappingOf(table)
    const hasAny = Object.keys(refreshed).length > 0
    refreshes.set(table, hasAny ? Effect.orDie(Schema.Struct(refreshed).makeEffect({})) : undefined)
  }
  return refreshes.get(table)
}

export const writes = (backend: Backend, table: Description, send: Send, narrowing?: Narrowing): Methods => {
  const { checksRows, decode, encode, update: updatable } = mappingOf(table)
  const hasOptional = table.columns.some((column) => column.optional)
  const hasCoarseKey = isCoarse(table.key)
  const hasCoarseReference = table.references.some(isCoarse)
  const refresh = refreshOf(table)

  const toRow = (given: unknown): Row => {
    const row = encode(record(table, "a row", given), narrowing?.values)
    narrowing?.admitRow(row)
    return row
  }

  const toInserts = <A extends Insert["onConflict"]>(
    given: ReadonlyArray<unknown>,
    onConflict: A
  ): ReadonlyArray<Insert & { readonly onConflict: A }> => {
    const whole = { _tag: "Insert", table, rows: given.map(toRow), returning: true, onConflict } as const
    return hasOptional ? leavingOut(backend, whole, given as ReadonlyArray<Fields>, narrowing) : [whole]
  }

  const listed = (name: string, input: unknown): ReadonlyArray<unknown> => {
    if (Array.isArray(input)) return Array.from(input)
    throw invalidValue(table.name, undefined, `${name} takes an array of rows`)
  }

  const needsExact = ({ onConflict }: Insert): boolean =>
    hasCoarseReference || (onConflict !== undefined && isCoarse(onConflict.target))

  const inserting = <A>(frame: FrameHandle, operation: Insert, use: Use<A>, missing?: Missing): Write<A> =>
    needsExact(operation)
      ? Effect.flatMap(exactInsert(frame, operation), (exact) => send(frame, exact, use, missing))
      : send(frame, operation, use, missing)

  const insertOne = <A>(row: unknown, onConflict: Insert["onConflict"], use: Use<A>, missing?: Missing): Write<A> => {
    const operation = toInserts([row], onConflict)[0]!
    return write(backend, table.name, (frame) => inserting(frame, operation, use, missing))
  }

  const overwriting = (options: unknown): Upsert["onConflict"] => ({
    target: toTarget(table, options),
    update: updatable.map((field) => field.column).filter((column) => !column.generated)
  })

  const upserting = (frame: FrameHandle, run: Upsert): Write<ReadonlyArray<unknown>> => {
    if (narrowing === undefined)
      return inserting(frame, run, all, table.version || run.rows.length === 1 ? "Stale" : undefined)
    return Effect.flatMap(needsExact(run) ? exactInsert(frame, run) : Effect.succeed(run), ({ rows }) =>
      sendInside(backend, frame, send, { ...run, rows }, narrowing)
    )
  }

  /** A stale version aborts no transaction, so a savepoint takes back the other rows. Any other failure does abort it. */
  const allOrNone = <A>(work: Write<A>): Write<A> =>
    Effect.withFiber(({ context }) => {
      const frame = frameOf(context, backend)
      if (frame === undefined || send !== sendNow) return work
      return Effect.onError(table.version ? inOneTransaction(backend, work) : work, (cause) =>
        Effect.sync(() => {
          if (!table.version || !(Cause.squash(cause) instanceof StaleVersion))
            frame.abort(caught(`an upsert into "${table.name}"`, cause))
        })
      )
    })

  const upsertAll = (given: ReadonlyArray<unknown>, options: unknown): Write<ReadonlyArray<unknown>> => {
    const onConflict = overwriting(options)
    if (given.length === 0) return Effect.succeed([])
    const runs = toInserts(given, onConflict).flatMap((run) => inRuns(backend, run, narrowing))
    const work = write(backend, table.name, (frame) =>
      Effect.map(
        Effect.forEach(runs, (run) => upserting(frame, run)),
        Arr.flatten
      )
    )
    return given.length > 1 ? allOrNone(work) : work
  }

  const atKey = <A>(key: Condition, work: (frame: FrameHandle, key: Condition) => Write<A>): Write<A> =>
    write(backend, table.name, (frame) =>
      hasCoarseKey
        ? Effect.flatMap(exactKey(frame, table, inside(narrowing, key)), (exact) =>
            work(frame, inside(narrowing, exact))
          )
        : work(frame, inside(narrowing, key))
    )

  const updating = <A>(frame: FrameHandle, operation: Update, run: (operation: Update) => Write<A>): Write<A> =>
    hasCoarseReference
      ? Effect.flatMap(exactChanges(frame, operation), (changes) => run({ ...operation, changes }))
      : run(operation)

  const updateOne = (given: Condition, { changes, expected }: Edit): Write<unknown> => {
    narrowing?.admitChanges(changes)
    return atKey(given, (frame, key) => {
      const where = expected ? and([key, expected]) : key
      if (changes.length > 0) {
        const operation: Update = { _tag: "Update", table, where, changes, returning: true }
        return updating(frame, operation, (exact) =>
          send(frame, exact, first, expected ? { where: key, count: 1 } : "Absent")
        )
      }
      // Without a change there is no version either.
      return frame.execute({ _tag: "Select", table, where, orderBy: [] }, ({ rows }) =>
        rows.length > 0 ? Effect.succeed(decode(rows[0]!)) : Effect.fail(new NotFound({ table: table.name }))
      )
    })
  }

  /** Adds the fields that set themselves on every update. */
  const editing = <A>(changes: unknown, use: (edit: Edit) => Write<A>): Write<A> => {
    const given = record(table, "the changes", changes)
    if (refresh === undefined) return use(toEdit(table, given))
    return Effect.flatMap(refresh, (fresh) => attempt(() => use(toEdit(table, { ...(fresh as Fields), ...given }))))
  }

  return {
    insert: method(table, "insert", (row) => insertOne(row, undefined, first)),
    insertIfAbsent: method(table, "insertIfAbsent", (row, options) =>
      insertOne(row, { target: toTarget(table, options) }, Option.fromIterable)
    ),
    upsert: method(table, "upsert", (row, options) =>
      narrowing ? Effect.map(upsertAll([row], options), first) : insertOne(row, overwriting(options), first, "Stale")
    ),
    upsertMany: method(table, "upsertMany", (input, options) => upsertAll(listed("upsertMany", input), options)),
    insertMany: method(table, "insertMany", (input) => {
      const given = listed("insertMany", input)
      if (given.length === 0) return Effect.succeed([])
      const runs = toInserts(given, undefined)
      return write(backend, table.name, (frame) =>
        Effect.map(
          Effect.forEach(runs, (run) => inserting(frame, run, all)),
          Arr.flatten
        )
      )
    }),
    update: method(table, "update", (input) => {
      const row = record(table, "a row", input)
      narrowing?.admitFields(row)
      return updateOne(sameKey(table, row, narrowing), replacement(table, row, narrowing))
    }),
    patch: method(table, "patch", (key, changes) =>
      editing(changes, (edit) => updateOne(byKey(table, key, narrowing), edit))
    ),
    updateWhere: method(table, "updateWhere", (filter, input) => {
      const where = inside(narrowing, toCondition(backend, table, filter))
      return editing(input, ({ changes, expected }) => {
        if (expected)
          throw invalidValue(
            table.name,
            table.version!.field,
            "the version goes up by itself; put the expected one in the filter"
          )
        if (changes.length === 0) throw invalidValue(table.name, undefined, "updateWhere needs at least one change")
        narrowing?.admitChanges(changes)
        // Only the database knows a sum, or a row's other fields, so such rows come back to be checked against the Schema.
        const returning = checksRows || changes.some(({ add, column }) => add && column !== table.version)
        const operation: Update = { _tag: "Update", table, where, changes, returning }
        return write(backend, table.name, (frame) => updating(frame, operation, (exact) => send(frame, exact, counted)))
      })
    }),
    delete: method(table, "delete", (key) =>
      atKey(byKey(table, key, narrowing), (frame, where) =>
        send(frame, { _tag: "Delete", table, where }, () => {}, "Absent")
      )
    ),
    deleteWhere: method(table, "deleteWhere", (filter) => {
      const where = inside(narrowing, toCondition(backend, table, filter))
      return write(backend, table.name, (frame) => send(frame, { _tag: "Delete", table, where }, counted))
    })
  }
}
