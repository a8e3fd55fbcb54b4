import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { Backend } from "../backend/Backend.ts"
import type { Condition } from "../backend/Condition.ts"
import type { Insert, Update } from "../backend/Operation.ts"
import { and } from "../backend/predicates.ts"
import { attempt } from "../errors/attempt.ts"
import { NotFound } from "../errors/expected.ts"
import { invalidValue } from "../errors/StorageError.ts"
import type { Description, Row } from "../table/Column.ts"
import { mappingOf } from "../table/Table.ts"
import type { FrameHandle } from "../transaction/handle.ts"
import { write } from "../transaction/route.ts"
import { type Edit, replacement, toEdit, toTarget } from "./changes.ts"
import { exactChanges, exactInsert, exactKey, isCoarse } from "./exact.ts"
import { byKey, sameKey, toCondition } from "./filter.ts"
import { type Fields, record } from "./input.ts"
import { leavingOut } from "./leavingOut.ts"
import { method, type Methods } from "./method.ts"
import type { Missing, Send, Write } from "./send.ts"

type Use<A> = (rows: ReadonlyArray<unknown>) => A

const first: Use<unknown> = (rows) => rows[0]
const counted = (_: unknown, count: number): number => count

export const writes = (backend: Backend, table: Description, send: Send): Methods => {
  const { checksRows, decode, encode, refreshed, update: updatable } = mappingOf(table)
  const toRow = (row: unknown): Row => encode(record(table, "a row", row))
  const hasOptional = table.columns.some((column) => column.optional)
  const hasCoarseKey = isCoarse(table.key)
  const hasCoarseReference = table.references.some(isCoarse)
  const refresh =
    Object.keys(refreshed).length === 0 ? undefined : Effect.orDie(Schema.Struct(refreshed).makeEffect({}))

  const inserting = <A>(frame: FrameHandle, operation: Insert, use: Use<A>, missing?: Missing): Write<A> =>
    hasCoarseReference || (operation.onConflict && isCoarse(operation.onConflict.target))
      ? Effect.flatMap(exactInsert(frame, operation), (exact) => send(frame, exact, use, missing))
      : send(frame, operation, use, missing)

  const insertOne = <A>(row: unknown, onConflict: Insert["onConflict"], use: Use<A>, missing?: Missing): Write<A> => {
    const whole: Insert = { _tag: "Insert", table, rows: [toRow(row)], returning: true, onConflict }
    const operation = hasOptional ? leavingOut(backend, whole, [row as Fields])[0]! : whole
    return write(backend, table.name, (frame) => inserting(frame, operation, use, missing))
  }

  const atKey = <A>(key: Condition, work: (frame: FrameHandle, key: Condition) => Write<A>): Write<A> =>
    write(backend, table.name, (frame) =>
      hasCoarseKey ? Effect.flatMap(exactKey(frame, table, key), (exact) => work(frame, exact)) : work(frame, key)
    )

  const updating = <A>(frame: FrameHandle, operation: Update, run: (operation: Update) => Write<A>): Write<A> =>
    hasCoarseReference
      ? Effect.flatMap(exactChanges(frame, operation), (changes) => run({ ...operation, changes }))
      : run(operation)

  const updateOne = (given: Condition, { changes, expected }: Edit): Write<unknown> =>
    atKey(given, (frame, key) => {
      const where = expected ? and([key, expected]) : key
      if (changes.length > 0) {
        const operation: Update = { _tag: "Update", table, where, changes, returning: true }
        return updating(frame, operation, (exact) => send(frame, exact, first, expected ? key : "NotFound"))
      }
      // Without a change there is no version either.
      return frame.execute({ _tag: "Select", table, where, orderBy: [] }, ({ rows }) =>
        rows.length > 0 ? Effect.succeed(decode(rows[0]!)) : Effect.fail(new NotFound({ table: table.name }))
      )
    })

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
    upsert: method(table, "upsert", (row, options) => {
      const update = updatable.map((field) => field.column).filter((column) => !column.generated)
      return insertOne(row, { target: toTarget(table, options), update }, first, "StaleVersion")
    }),
    insertMany: method(table, "insertMany", (input) => {
      if (!Array.isArray(input)) throw invalidValue(table.name, undefined, "insertMany takes an array of rows")
      const rows = Array.from(input).map(toRow)
      if (rows.length === 0) return Effect.succeed([])
      const whole: Insert = { _tag: "Insert", table, rows, returning: true }
      const runs = hasOptional ? leavingOut(backend, whole, input) : [whole]
      return write(backend, table.name, (frame) =>
        Effect.map(
          Effect.forEach(runs, (run) => inserting(frame, run, (rows) => rows)),
          Arr.flatten
        )
      )
    }),
    update: method(table, "update", (input) => {
      const row = record(table, "a row", input)
      return updateOne(sameKey(table, row), replacement(table, row))
    }),
    patch: method(table, "patch", (key, changes) => editing(changes, (edit) => updateOne(byKey(table, key), edit))),
    updateWhere: method(table, "updateWhere", (filter, input) =>
      editing(input, ({ changes, expected }) => {
        if (expected)
          throw invalidValue(
            table.name,
            table.version!.field,
            "the version goes up by itself; put the expected one in the filter"
          )
        if (changes.length === 0) throw invalidValue(table.name, undefined, "updateWhere needs at least one change")
        // Only the database knows a sum, or a row's other fields, so such rows come back to be checked against the Schema.
        const returning = checksRows || changes.some(({ add, column }) => add && column !== table.version)
        const operation: Update = {
          _tag: "Update",
          table,
          where: toCondition(backend, table, filter),
          changes,
          returning
        }
        return write(backend, table.name, (frame) => updating(frame, operation, (exact) => send(frame, exact, counted)))
      })
    ),
    delete: method(table, "delete", (key) =>
      atKey(byKey(table, key), (frame, where) => send(frame, { _tag: "Delete", table, where }, () => {}, "NotFound"))
    ),
    deleteWhere: method(table, "deleteWhere", (filter) => {
      const where = toCondition(backend, table, filter)
      return write(backend, table.name, (frame) => send(frame, { _tag: "Delete", table, where }, counted))
    })
  }
}
