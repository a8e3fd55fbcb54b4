/** What an upsert needs when it has several rows, or must keep to a narrowed store. */
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import type { Condition } from "../backend/Condition.ts"
import { type Change, type Insert, nextVersion, type Select, type Update } from "../backend/Operation.ts"
import { and, equals, or } from "../backend/predicates.ts"
import { canCollide, identityOf } from "../backend/values.ts"
import { storageError } from "../errors/StorageError.ts"
import { type Column, foldsCase, type Index, pick, type Row } from "../table/Column.ts"
import { targetOf } from "../table/references.ts"
import { mappingOf } from "../table/Table.ts"
import type { FrameHandle } from "../transaction/handle.ts"
import { isCoarse } from "./exact.ts"
import type { Narrowing } from "./Narrowing.ts"
import { type Missing, noRow, type Send, sendNow, type Write } from "./send.ts"

export type Upsert = Insert & { readonly onConflict: NonNullable<Insert["onConflict"]> }

type Rows = ReadonlyArray<unknown>

const all = (rows: Rows): Rows => rows

/** Keeps the condition that tells a stale row from one outside quick to plan, and within the limits on parameters. */
const maxValues = 500

/** Alike for all values that an existing column's collation may take for one. To join too many only costs a statement. */
const likeness = (columns: ReadonlyArray<Column>, row: Row): string =>
  identityOf(columns, pick(row, columns))
    .normalize("NFKD")
    .replace(/[\p{M} ]/gu, "")
    .toUpperCase()
    .toLowerCase()

/**
 * Cuts an upsert wherever one statement would differ from one for each row: it cannot write a row twice, and it lets a
 * row point at a later one.
 */
export const inRuns = (backend: Backend, whole: Upsert, narrowing?: Narrowing): ReadonlyArray<Upsert> => {
  const { omitted, onConflict, table } = whole
  const { columns } = onConflict.target
  const areKeysKnown = !isCoarse(onConflict.target) && !columns.some((column) => omitted?.includes(column))
  const isCounted = table.version !== undefined && narrowing?.isImpliedBy(onConflict.target) === false
  const most = !backend.hasFullUpsert || !areKeysKnown ? 1 : isCounted ? maxValues / columns.length : Infinity
  const own = table.references.filter(({ target }) => target.name === table.name)
  const runs: Array<Array<Row>> = []
  const taken = new Set<string>()
  for (const row of whole.rows) {
    const key = pick(row, columns).includes(null) ? [] : [`key ${likeness(columns, row)}`]
    const pointing = (side: "from" | "to"): ReadonlyArray<string> =>
      own.flatMap((reference, at) => {
        const { columns } = side === "from" ? reference : targetOf(reference)
        return pick(row, columns).includes(null) ? [] : [`${at} ${likeness(columns, row)}`]
      })
    const last = runs.at(-1)
    if (last !== undefined && last.length < most && ![...key, ...pointing("to")].some((name) => taken.has(name)))
      last.push(row)
    else {
      runs.push([row])
      taken.clear()
    }
    for (const name of [...key, ...pointing("from")]) taken.add(name)
  }
  return runs.map((rows) => ({ ...whole, rows }))
}

/** The stored rows that these would collide with. */
const holders = (target: Index, rows: ReadonlyArray<Row>): Condition => {
  const same = (column: Column, row: Row): Condition => {
    const value = row[column.index]!
    const exactly = equals(column, value)
    return foldsCase(target, column)
      ? or([exactly, { _tag: "Compare", column, is: "=", value, lowered: true }])
      : exactly
  }
  const any = or(rows.map((row) => and(target.columns.map((column) => same(column, row)))))
  return target.where ? and([any, target.where]) : any
}

/** A rival may delete the row between the two statements, and then they are tried again. */
const maxRounds = 3

/** For a backend whose upsert takes no condition. Its update does, and its insert can leave a row alone. */
const insertOrUpdate = Effect.fnUntraced(function* (frame: FrameHandle, operation: Upsert, holder: Condition) {
  const { onConflict, rows, table } = operation
  const { version } = table
  const row = rows[0]!
  const changes = onConflict.update!.map((column): Change => ({ column, value: row[column.index]!, add: false }))
  const update: Update = {
    _tag: "Update",
    table,
    where: version ? and([holder, equals(version, row[version.index]!)]) : holder,
    changes: version ? [...changes, nextVersion(version)] : changes,
    returning: true
  }
  const select: Select = { _tag: "Select", table, where: holder, orderBy: [] }
  for (let round = 0; round < maxRounds; round++) {
    const inserted = yield* sendNow(frame, { ...operation, onConflict: { target: onConflict.target } }, all)
    if (inserted.length > 0) return inserted
    const updated = yield* update.changes.length > 0
      ? sendNow(frame, update, all)
      : frame.execute(select, ({ rows }) => Effect.succeed(rows.map(mappingOf(table).decode)))
    if (updated.length > 0) return updated
  }
  const isPresent = version !== undefined && (yield* frame.execute({ _tag: "Count", table, where: holder })).count > 0
  return yield* noRow(frame, operation, isPresent)
})

/** Sends one of `inRuns`, so that it changes no row that is outside. To collide with such a row is a `Duplicate`. */
export const sendInside = (
  backend: Backend,
  frame: FrameHandle,
  send: Send,
  operation: Upsert,
  narrowing: Narrowing
): Write<Rows> => {
  const { onConflict, table } = operation
  const { target } = onConflict
  const isImplied = narrowing.isImpliedBy(target)
  const colliding = operation.rows.filter((row) => canCollide(table, target, row))
  const present = (): Condition => and([holders(target, colliding), narrowing.where])
  if (backend.hasFullUpsert) {
    const missing: Missing = !table.version
      ? "Absent"
      : isImplied
        ? "Stale"
        : { where: present(), count: Math.max(1, colliding.length) }
    return send(frame, { ...operation, onConflict: { ...onConflict, where: narrowing.where } }, all, missing)
  }
  if (isImplied) return send(frame, operation, all, "Stale")
  if (!target.ignoreCase) return insertOrUpdate(frame, operation, present())
  const message = `An upsert on "${target.name}" cannot be kept within a narrowed store on ${backend.name}, because that constraint ignores case. Add the fields of \`within\` to it, or use insertIfAbsent and patch.`
  return Effect.fail(storageError("Unsupported", message))
}
