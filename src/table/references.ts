/** Foreign keys: finding their targets, which may be declared later, and finding those that point at a table. */
import * as Predicate from "effect/Predicate"
import { anotherCopy } from "../errors/anotherCopy.ts"
import type { Column, Description, Index, OnDelete, Reference, Row } from "./Column.ts"

export interface Incoming {
  readonly from: Description
  readonly reference: Reference
}

const actions: ReadonlyArray<OnDelete> = ["no action", "restrict", "cascade", "set null", "set default"]

const incoming = new WeakMap<Description, Array<Incoming>>()
const lazy = new WeakSet<Reference>()
/** Lazy references whose targets nobody has asked for yet. */
const unresolved = new Set<Incoming>()

/** Whether it covers every row and compares exactly, as the target of a reference must. */
export const isPlainIndex = (index: Index): boolean => index.where === undefined && !index.ignoreCase

/** Those that SQL creates with `CREATE INDEX`. */
export const standaloneIndexes = ({ indexes, unique }: Description): ReadonlyArray<Index> => [
  ...unique.filter((index) => !isPlainIndex(index)),
  ...indexes
]

/** The key or unique constraint whose values a reference holds. */
export const targetOf = (reference: Reference): Index => reference.targetIndex ?? reference.target.key

/** The values of one side of a reference as the other side holds them: an int may refer to a bigint. */
export const heldBy = (columns: ReadonlyArray<Column>, values: Row): Row =>
  values.map((value, at) => {
    if (typeof value === "number" && columns[at]!.kind === "bigint") return BigInt(value)
    return typeof value === "bigint" && columns[at]!.kind === "int" ? Number(value) : value
  })

const kindsOf = ({ columns }: Index): string => columns.map(({ kind }) => kind).join(", ")

export const makeReference = (
  table: Description,
  index: Index,
  {
    onDelete,
    target: targetName,
    to
  }: { readonly to: unknown; readonly target?: string; readonly onDelete?: OnDelete },
  isTable: (value: unknown) => value is Description,
  refuse: (problem: string) => never
): Reference => {
  const { columns, name } = index
  if (onDelete !== undefined && !actions.includes(onDelete))
    refuse(`onDelete of "${name}" is one of ${actions.map((action) => `"${action}"`).join(", ")}`)
  const required = columns.find((column) => !column.nullable)
  if (onDelete === "set null" && required) refuse(`"${name}" cannot set null: "${required.field}" is not nullable`)

  const resolve = (): Pick<Reference, "target" | "targetIndex"> => {
    const target: unknown = to === "self" ? table : typeof to === "function" ? to() : to
    if (!isTable(target) && Predicate.hasProperty(target, "references"))
      refuse(`\`to\` of "${name}" comes from ${anotherCopy}`)
    if (!isTable(target)) return refuse(`\`to\` of "${name}" must be a table, "self", or a function that gives a table`)
    const found =
      [target.key, ...target.unique].find((other) => other.name === (targetName ?? target.key.name)) ??
      refuse(`"${name}" has the target "${targetName}", which is no unique constraint of "${target.name}"`)
    if (!isPlainIndex(found)) refuse(`"${name}" cannot point at "${found.name}", which has where or ignoreCase`)
    const [own, theirs] = [kindsOf(index), kindsOf(found)]
    if (own.replaceAll("bigint", "int") !== theirs.replaceAll("bigint", "int"))
      refuse(
        `"${name}" has kinds (${own}), but ${found === target.key ? "the key" : `"${found.name}"`} of "${target.name}" has (${theirs})`
      )
    return found === target.key ? { target } : { target, targetIndex: found }
  }
  const known = { ...index, ...(onDelete && { onDelete }) }
  if (typeof to !== "function") return { ...known, ...resolve() }
  let resolved: ReturnType<typeof resolve> | undefined
  const reference: Reference = {
    ...known,
    get target() {
      return (resolved ??= resolve()).target
    },
    get targetIndex() {
      return (resolved ??= resolve()).targetIndex
    }
  }
  lazy.add(reference)
  return reference
}

const link = (entry: Incoming): void => {
  const { target } = entry.reference
  const entries = incoming.get(target)
  if (entries === undefined) incoming.set(target, [entry])
  else entries.push(entry)
}

export const register = (from: Description): void => {
  for (const reference of from.references) {
    if (lazy.has(reference)) unresolved.add({ from, reference })
    else link({ from, reference })
  }
}

/** The references that point at a table, from the tables declared so far. */
export const incomingOf = (table: Description): ReadonlyArray<Incoming> => {
  for (const entry of unresolved) {
    try {
      link(entry)
      unresolved.delete(entry)
    } catch {
      // Its target is not declared yet, or is unfit. Whoever uses the table that has the reference is told.
    }
  }
  return incoming.get(table) ?? []
}
