/** Decides what a declaration says of one live table. */
import { indexable, isDeclarable, isWhole } from "../sql/schema/compare.ts"
import { conditionOf, leaves } from "../sql/schema/condition.ts"
import type { LiveColumn, LiveIndex, LiveReference, LiveTable } from "../sql/schema/LiveTable.ts"
import {
  unqualifiedName,
  type Check,
  type Column,
  type Index,
  isTooLong,
  pathOf,
  type Predicate
} from "../table/Column.ts"
import { generationOf, type PulledField, pullField } from "./fields.ts"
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
  /** What the table has and a declaration cannot say, each as a noun phrase. */
  readonly notes: ReadonlyArray<string>
  readonly problems: ReadonlyArray<string>
}

export interface LeftOut {
  readonly name: string
  readonly reason: string
  /** Its columns, if they could be read. They are still good for a model. */
  readonly live?: LiveTable | undefined
}

/** By code unit, which no locale changes. */
export const byText = (a: string, b: string): number => Number(a > b) - Number(a < b)

const sorted = <A extends { readonly name: string | undefined }>(all: ReadonlyArray<A>): ReadonlyArray<A> =>
  all.toSorted((a, b) => byText(a.name ?? JSON.stringify(a), b.name ?? JSON.stringify(b)))

/** Leaves room for a number that tells two names apart. */
const shorten = (name: string): string =>
  isTooLong(`${name}000`) ? shorten(Array.from(name).slice(0, -1).slice(0, 60).join("")) : name

/** Through the index itself, or through the column's type or collation. An enum's labels have just one spelling. */
const ignoresCase = ({ cases, columns, ignoreCase = false }: LiveIndex, { column, live }: PulledField): boolean => {
  if (cases === undefined) return ignoreCase
  const found = cases[columns.indexOf(column.name)]
  return found === "citext" ? column.format === "citext" : found === "ignored" || (found === undefined && !live.labels)
}

const listed = (names: ReadonlyArray<string>): string => names.map(quoted).join(", ")

const columnNotes = (fields: ReadonlyArray<PulledField>): ReadonlyArray<string> => [
  ...fields
    .filter((field) => generationOf(field) === "database")
    .map(({ column, live }) => {
      const formula = live.expression === undefined ? "" : `, ${live.expression}`
      return `the ${column.generated ? "formula" : "default"} of ${quoted(live.name)}${formula}`
    }),
  ...fields
    .filter(({ column, live }) => live.onUpdate && column.kind !== "timestamp")
    .map(({ live }) => `the time that an update gives ${quoted(live.name)}`),
  ...Array.from(
    Map.groupBy(
      fields.flatMap(({ live }) => (live.unsayable ?? []).map((what) => ({ what, name: live.name }))),
      ({ what }) => what
    ),
    ([what, having]) => `${what}, in ${listed(having.map(({ name }) => name))}`
  )
]

/** `incoming` are the references that point at the table. */
export const plan = (
  name: string,
  live: LiveTable,
  incoming: ReadonlyArray<LiveReference>,
  unsayable: ReadonlyArray<string>
): Plan | LeftOut => {
  const unusable = [...pathOf(name), ...live.columns.map((column) => column.name)].find(
    (text) => text === "" || isTooLong(text)
  )
  if (unusable !== undefined) return { name, reason: `the name ${quoted(unusable)} does not have 1 to 63 bytes`, live }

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
    return { name, reason, live }
  }

  const bare = unqualifiedName({ name })
  const take = namer([`${bare}_pkey`])
  const nameOf = (given: string | undefined, on: ReadonlyArray<string>, suffix: string): string =>
    take(given && !isTooLong(given) ? given : shorten(given || [bare, ...on, suffix].join("_")))
  /** A filter takes only an enum's own labels, and only the integers that a number can hold. */
  const accepts = ({ isNumber, labels }: LiveColumn, value: unknown): boolean =>
    isNumber ? Number.isSafeInteger(Number(value)) : labels?.includes(value as string) !== false
  const sayable = (where: Predicate | undefined): Predicate | undefined =>
    where &&
    leaves(where).every((leaf) =>
      ("values" in leaf ? leaf.values : "value" in leaf ? [leaf.value] : []).every((value) =>
        accepts(fields[leaf.column.index]!.live, value)
      )
    )
      ? where
      : undefined
  const notes = [...columnNotes(fields), ...unsayable]
  const skip = (what: string, { columns, name }: LiveIndex | LiveReference, reason: string): ReadonlyArray<never> => {
    notes.push(`the ${what} ${quoted(name ?? columns.join(", "))}: ${reason}`)
    return []
  }
  const onOthers = "it is on an expression, JSON or an array"

  const unique = indexes.flatMap((index): ReadonlyArray<Index> => {
    const on = indexable(columns, index.columns)
    if (on === undefined) return skip("unique index", index, onOthers)
    const where = index.where === undefined ? undefined : sayable(conditionOf("index", index.where, columns))
    if (index.where !== undefined && !where) return skip("unique index", index, `no filter can say ${index.where}`)
    const texts = on.filter(({ kind }) => kind === "text")
    const heedsCase = texts.filter((column) => !ignoresCase(index, fields[column.index]!))
    const ignoreCase = heedsCase.length < texts.length
    const nullsNotDistinct = index.nullsNotDistinct && on.some(({ nullable }) => nullable)
    const own = index === keyIndex ? `${bare}_pkey` : nameOf(index.name, index.columns, "key")
    const declared: Index = { name: own, columns: on, where, nullsNotDistinct }
    const isTarget = incoming.some(
      ({ targetColumns }) => targetColumns?.length === on.length && on.every(({ name }) => targetColumns.includes(name))
    )
    if (index !== keyIndex && !(isTarget && isWhole(index))) return [{ ...declared, ignoreCase, heedsCase }]
    const exact = index === keyIndex ? [] : [declared]
    if (!ignoreCase) return exact
    // A key, or the target of a reference, cannot be declared to ignore case.
    const second = take(shorten(`${own}_any_case`))
    notes.push(`a single constraint for ${quoted(own)} and ${quoted(second)}, which it reports as the first`)
    return [...exact, { ...declared, name: second, ignoreCase, heedsCase }]
  })
  const references = sorted(live.references).flatMap((reference): ReadonlyArray<PlannedReference> => {
    const on = indexable(columns, reference.columns)
    if (on === undefined) return skip("reference", reference, onOthers)
    if (!isDeclarable(reference)) return skip("reference", reference, "its target's name cannot be declared")
    return [{ name: nameOf(reference.name, reference.columns, "fkey"), columns: on, live: reference }]
  })
  // A broken check is known only by its name, so one that cannot keep that is of no use.
  const checks = sorted(live.checks ?? []).flatMap(({ name, text }): ReadonlyArray<Check> => {
    const isNamed = name && !isTooLong(name) && take(name) === name
    const where = isNamed ? sayable(conditionOf("check", text, columns)) : undefined
    if (where === undefined)
      notes.push(`the ${isNamed ? "condition of the " : ""}check ${name ? `${quoted(name)}, ` : ""}${text}`)
    return isNamed ? [{ name, where }] : []
  })
  const key = indexable(columns, keyIndex.columns)!
  return { name, asWritten, fields, key, unique, references, checks, notes, problems: live.problems ?? [] }
}
