/** Decides what a declaration says of one live table. */
import { indexable, isDeclarable, isWhole } from "../sql/schema/compare.ts"
import { conditionOf, leaves } from "../sql/schema/condition.ts"
import type { LiveIndex, LiveReference, LiveTable } from "../sql/schema/LiveTable.ts"
import {
  unqualifiedName,
  type Check,
  type Column,
  type Index,
  isTooLong,
  pathOf,
  type Predicate
} from "../table/Column.ts"
import { type PulledField, pullField } from "./fields.ts"
import { fieldNames, namer } from "./identifiers.ts"
import { quoted } from "./source.ts"

export interface PlannedReference extends Index {
  readonly live: LiveReference
}

export interface Plan {
  readonly name: string
  readonly asWritten: boolean
  readonly fields: ReadonlyArray<PulledField>
  readonly key: ReadonlyArray<Column>
  readonly unique: ReadonlyArray<Index>
  readonly references: ReadonlyArray<PlannedReference>
  readonly checks: ReadonlyArray<Check>
  /** What the table has and a declaration cannot say. */
  readonly notes: ReadonlyArray<string>
}

export interface LeftOut {
  readonly name: string
  readonly reason: string
}

/** By code unit, which no locale changes. */
export const byText = (a: string, b: string): number => Number(a > b) - Number(a < b)

const sorted = <A extends { readonly name: string | undefined }>(all: ReadonlyArray<A>): ReadonlyArray<A> =>
  all.toSorted((a, b) => byText(a.name ?? JSON.stringify(a), b.name ?? JSON.stringify(b)))

/** Leaves room for a number that tells two names apart. */
const shorten = (name: string): string =>
  isTooLong(`${name}000`) ? shorten(Array.from(name).slice(0, -1).slice(0, 60).join("")) : name

export const plan = (name: string, live: LiveTable): Plan | LeftOut => {
  const unusable = [...pathOf(name), ...live.columns.map((column) => column.name)].find(
    (text) => text === "" || isTooLong(text)
  )
  if (unusable !== undefined) return { name, reason: `the name ${quoted(unusable)} does not have 1 to 63 bytes` }

  const { asWritten, fields: names } = fieldNames(live.columns.map((column) => column.name))
  const fields = live.columns.map((column, at) => pullField(column, names[at]!, at))
  const columns = fields.map(({ column }) => column)

  const rank = (index: LiveIndex): number => (index.role === "key" ? 0 : index.columns.length)
  const indexes = sorted(live.indexes).filter((index) => index.role !== "index" && index.columns.length > 0)
  const keyIndex = indexes
    .toSorted((a, b) => rank(a) - rank(b))
    .find((index) => isWhole(index) && indexable(columns, index.columns)?.every((column) => !column.nullable))
  if (keyIndex === undefined) {
    const reason = indexes.some(({ role }) => role === "key")
      ? "its primary key is on a column that cannot be part of a key, such as JSON or an array"
      : "it has no primary key, and no unique constraint on columns that are NOT NULL"
    return { name, reason }
  }

  const bare = unqualifiedName({ name })
  const take = namer([`${bare}_pkey`])
  const nameOf = (given: string | undefined, on: ReadonlyArray<string>, suffix: string): string =>
    take(given && !isTooLong(given) ? given : shorten(given || [bare, ...on, suffix].join("_")))
  /** A filter takes only an enum's own labels. */
  const sayable = (where: Predicate | undefined): Predicate | undefined =>
    where &&
    leaves(where).every((leaf) =>
      ("values" in leaf ? leaf.values : "value" in leaf ? [leaf.value] : []).every(
        (value) => fields[leaf.column.index]!.live.labels?.includes(value as string) !== false
      )
    )
      ? where
      : undefined
  const notes: Array<string> = []
  const skip = (what: string, { columns, name }: LiveIndex | LiveReference, reason: string): ReadonlyArray<never> => {
    notes.push(`The ${what} ${quoted(name ?? columns.join(", "))} is not declared: ${reason}.`)
    return []
  }
  const onOthers = "it is on an expression, JSON or an array"

  const unique = indexes.flatMap((index): ReadonlyArray<Index> => {
    if (index === keyIndex) return []
    const on = indexable(columns, index.columns)
    if (on === undefined) return skip("unique index", index, onOthers)
    const where = index.where === undefined ? undefined : sayable(conditionOf("index", index.where, columns))
    if (index.where !== undefined && !where) return skip("unique index", index, "no filter can say its condition")
    const texts = on.filter(({ kind }) => kind === "text")
    const heedsCase = texts.filter(({ name }) => index.cases && index.cases[index.columns.indexOf(name)] !== "ignored")
    const ignoreCase = index.ignoreCase && heedsCase.length < texts.length
    return [{ name: nameOf(index.name, index.columns, "key"), columns: on, where, ignoreCase, heedsCase }]
  })
  const references = sorted(live.references).flatMap((reference): ReadonlyArray<PlannedReference> => {
    const on = indexable(columns, reference.columns)
    if (on === undefined) return skip("reference", reference, onOthers)
    if (!isDeclarable(reference)) return skip("reference", reference, "its target's name cannot be declared")
    return [{ name: nameOf(reference.name, reference.columns, "fkey"), columns: on, live: reference }]
  })
  // A broken check is known only by its name, so one that cannot keep that is of no use.
  const checks = sorted(live.checks ?? []).flatMap(({ name, text }): ReadonlyArray<Check> =>
    name && !isTooLong(name) && take(name) === name
      ? [{ name, where: sayable(conditionOf("check", text, columns)) }]
      : []
  )
  return { name, asWritten, fields, key: indexable(columns, keyIndex.columns)!, unique, references, checks, notes }
}
