/** Where a live table differs from its declaration in a way that changes an answer. */
import * as Struct from "effect/Struct"
import type { Difference } from "../../backend/Backend.ts"
import {
  unqualifiedName,
  type Check,
  type Column,
  declaredName,
  type Description,
  foldsCase,
  type Index,
  isTooLong,
  type OnDelete,
  type Reference
} from "../../table/Column.ts"
import type { Catalog } from "../Engine.ts"
import { columnProblems, undeclaredColumnProblem } from "./columnProblems.ts"
import { conditionOf, differ } from "./condition.ts"
import type { LiveIndex, LiveReference, LiveTable } from "./LiveTable.ts"

type Problems = ReadonlyArray<string | false>

const names = (index: Index): ReadonlyArray<string> => index.columns.map((column) => column.name)

const listed = (columns: ReadonlyArray<string>): string => `(${columns.join(", ")})`

const isOn = (index: Index, columns: ReadonlyArray<string>): boolean =>
  index.columns.length === columns.length && names(index).every((name) => columns.includes(name))

/** The declared columns of these names, if a constraint can be declared on them. */
export const indexable = (
  columns: ReadonlyArray<Column>,
  wanted: ReadonlyArray<string>
): ReadonlyArray<Column> | undefined => {
  const found = wanted.flatMap((name) => columns.find((column) => column.name === name && column.kind !== "json") ?? [])
  return found.length > 0 && new Set(found).size === wanted.length ? found : undefined
}

/** Whether it can stand for a key: no two rows of the table are equal in its columns, and no others are refused. */
export const isWhole = (index: LiveIndex): boolean =>
  index.role === "key" || (index.role === "unique" && index.where === undefined && !index.ignoreCase)

/** A declared name cannot be too long, or be shared by two constraints. */
const misnamed = (table: Description, live: LiveTable, declared: string, actual: string | undefined): boolean =>
  actual !== undefined &&
  actual !== declared &&
  actual !== table.key.name &&
  !isTooLong(actual) &&
  [...live.indexes.filter(({ role }) => role === "unique"), ...live.references, ...(live.checks ?? [])].filter(
    ({ name }) => name === actual
  ).length === 1

const uniqueProblems = (table: Description, index: Index, found: LiveIndex): Problems => {
  const where = found.where === undefined ? undefined : conditionOf("index", found.where, table.columns)
  const effect = "so upserts and the memory database would disagree with it about what is a duplicate"
  return [
    found.where !== undefined &&
      index.where === undefined &&
      `covers only the rows where ${found.where}, ${effect}. ${where ? "Declare that as its `where`" : "No filter can say that, so take it out of `unique`"}`,
    found.where === undefined && index.where !== undefined && `covers every row, ${effect}. Remove its \`where\``,
    where !== undefined &&
      index.where !== undefined &&
      differ(where, index.where, true) &&
      `covers the rows where ${found.where}, which are not the declared ones, ${effect}. Correct its \`where\``,
    found.ignoreCase === true &&
      !index.ignoreCase &&
      index.columns.some(({ kind }) => kind === "text") &&
      `ignores case, ${effect}. Declare it with \`ignoreCase: true\``,
    (found.nullsNotDistinct ?? false) !== (index.nullsNotDistinct ?? false) &&
      index.columns.some(({ nullable }) => nullable) &&
      (found.nullsNotDistinct
        ? `takes NULL for a duplicate of NULL, ${effect}. Declare it with \`nullsNotDistinct: true\``
        : `allows any number of NULLs, ${effect}. Remove its \`nullsNotDistinct\``),
    found.ignoreCase === false && index.ignoreCase === true && `heeds case, ${effect}. Remove its \`ignoreCase\``,
    ...(index.ignoreCase && found.ignoreCase !== false ? index.columns : []).map((column) => {
      const actual = column.kind === "text" ? found.cases?.[found.columns.indexOf(column.name)] : undefined
      const folds = foldsCase(index, column)
      if (actual === (folds ? "heeded" : "ignored"))
        return `${folds ? "heeds" : "ignores"} the case of "${column.field}", ${effect}. In its \`ignoreCase\`, list the fields whose case it ignores`
      if (actual === "citext" && folds && column.format !== "citext")
        return `ignores case because "${column.field}" is citext, so an upsert would not find it. Declare that column with { format: "citext" }`
      return (
        actual === "ignored" &&
        column.format === "citext" &&
        `holds lower() of "${column.field}", so an upsert would not find it. Remove that column's \`format\``
      )
    })
  ]
}

/** What a delete comes to. "restrict" refuses it as "no action" does, and so does "set null" on a column that cannot be. */
export const actionOf = (onDelete: OnDelete | undefined, columns: ReadonlyArray<Column>): OnDelete =>
  onDelete === undefined || onDelete === "restrict" || (onDelete === "set null" && columns.some((_) => !_.nullable))
    ? "no action"
    : onDelete

const referenceProblems = (reference: Reference, found: LiveReference): Problems => {
  const { target } = reference
  const actual = declaredName(found.targetSchema, found.target)
  if (found.targetSchema === undefined ? found.target !== unqualifiedName(target) : actual !== target.name)
    return [`points at "${actual}", not at "${target.name}", so other rows satisfy it. Correct its \`to\``]
  const declared = names(reference.targetIndex ?? target.key)
  const pointed =
    found.targetColumns && names(reference).map((name) => found.targetColumns![found.columns.indexOf(name)]!)
  return [
    pointed !== undefined &&
      pointed.some((name, at) => name !== declared[at]) &&
      `points at ${listed(pointed)} of "${actual}", not at ${listed(declared)}, so other rows satisfy it. Name the unique constraint on those columns as its \`target\`, and list \`from\` in that constraint's order`,
    found.onDelete !== undefined &&
      actionOf(found.onDelete, reference.columns) !== actionOf(reference.onDelete, reference.columns) &&
      `is ON DELETE ${found.onDelete.toUpperCase()}, so deleting from "${actual}" does not do what is declared. Declare \`onDelete: "${found.onDelete}"\``
  ]
}

const checkProblem = (table: Description, check: Check, checks: NonNullable<LiveTable["checks"]>): string | false => {
  const found = checks.find(({ name }) => name === check.name || `${unqualifiedName(table)}.${name}` === check.name)
  if (found === undefined)
    return "is missing, so the database accepts rows that break it, or refuses them without a BrokenCheck. Add it under this name in a migration, or correct `checks`"
  const where = conditionOf("check", found.text, table.columns)
  return (
    where !== undefined &&
    check.where !== undefined &&
    differ(where, check.where, false) &&
    `is ${found.text} in the database, so the memory database would refuse other rows. Correct its filter, or declare it as \`true\``
  )
}

export type Part = Column | Index | Reference | Check

export interface Finding extends Difference {
  /** The declared part, if to add it would be the cure. */
  readonly missing?: Part
}

export const compare = (table: Description, live: LiveTable | undefined, catalog: Catalog): ReadonlyArray<Difference> =>
  findings(table, live, catalog).map((finding) => Struct.omit(finding, ["missing"]))

export const findings = (table: Description, live: LiveTable | undefined, catalog: Catalog): ReadonlyArray<Finding> => {
  if (live === undefined) {
    const message = `Table "${table.name}" is missing, so every call on it fails. Create it, or correct its name.`
    return [{ table: table.name, message }]
  }
  const differences: Array<Finding> = (live.problems ?? []).map((problem) => ({
    table: table.name,
    message: `Table "${table.name}" ${problem}.`
  }))
  const report = (what: string, subject: string | Part, ...problems: Problems): void => {
    const about = typeof subject === "string" ? { name: subject } : { name: subject.name, missing: subject }
    for (const problem of problems) {
      if (problem)
        differences.push({
          table: table.name,
          ...about,
          message: `${what} "${about.name}" of "${table.name}" ${problem}.`
        })
    }
  }

  const liveColumns = new Map(live.columns.map((column) => [column.name, column]))
  for (const column of table.columns) {
    const found = liveColumns.get(column.name)
    report("Column", found ? column.name : column, ...columnProblems(column, found, live.isView))
    liveColumns.delete(column.name)
  }
  // Its constraints are those of the tables behind it.
  if (live.isView) return differences
  for (const column of liveColumns.values()) report("Column", column.name, undeclaredColumnProblem(column))

  const unique = live.indexes.filter(({ columns, role }) => role !== "index" && columns.length > 0)
  const keys = unique.filter((index) => isWhole(index) && isOn(table.key, index.columns))
  report(
    "Key",
    table.key,
    keys.length === 0 &&
      `is on ${listed(names(table.key))}, where the database has no primary key or unique constraint, so one key could find several rows. Add one in a migration, or correct \`key\``
  )

  /** Of those on the same columns: the one with the same name, or else the one that fits best. */
  const twinOf = <L extends LiveIndex | LiveReference>(
    index: Index,
    found: ReadonlyArray<L>,
    problems: (other: L) => Problems
  ): L | undefined => {
    const faults = (other: L): number => (other.name === index.name ? -1 : problems(other).filter(Boolean).length)
    return found.filter((other) => isOn(index, other.columns)).toSorted((a, b) => faults(a) - faults(b))[0]
  }
  const matched = new Set<LiveIndex | LiveReference>(keys)

  for (const index of table.unique) {
    const twin = twinOf(index, unique, (other) => uniqueProblems(table, index, other))
    if (twin === undefined) {
      const problem = `on ${listed(names(index))} is missing, so the database accepts duplicates. Add it in a migration, or take it out of \`unique\``
      report("Unique constraint", index, problem)
      continue
    }
    matched.add(twin)
    const isKnownByColumns =
      catalog.namesDuplicateColumns &&
      !twin.ignoreCase &&
      ![table.key, ...table.unique].some(
        (other) => other !== index && (other.name === twin.name || isOn(other, twin.columns))
      )
    // A key, or the target of a reference, cannot ignore case, so a second declaration says that of it.
    const isSecond = index.ignoreCase && (keys.includes(twin) || table.unique.some(({ name }) => name === twin.name))
    report(
      "Unique constraint",
      keys.includes(twin) || table.unique.some((other) => other !== index && other.name === twin.name)
        ? index
        : index.name,
      ...uniqueProblems(table, index, twin),
      !isKnownByColumns &&
        !isSecond &&
        misnamed(table, live, index.name, twin.name) &&
        `is named "${twin.name}" in the database, so its Duplicate would not be recognised. Declare it under that name`
    )
  }
  for (const other of unique) {
    const isCovered =
      matched.has(other) ||
      table.unique.some((index) => isOn(index, other.columns) && !uniqueProblems(table, index, other).some(Boolean))
    const canBeDeclared =
      indexable(table.columns, other.columns) !== undefined &&
      (other.where === undefined || conditionOf("index", other.where, table.columns) !== undefined)
    report(
      "Unique constraint",
      other.name ?? other.columns.join(", "),
      !isCovered &&
        canBeDeclared &&
        `on ${listed(other.columns)} is not declared, so breaking it is no typed Duplicate, and the memory database allows it. Add it to \`unique\``
    )
  }

  for (const reference of table.references) {
    const twin = twinOf(reference, live.references, (other) => referenceProblems(reference, other))
    if (twin === undefined) {
      const problem = `on ${listed(names(reference))} is missing, so the database accepts rows that point at nothing. Add it in a migration, or take it out of \`references\``
      report("Reference", reference, problem)
      continue
    }
    matched.add(twin)
    report(
      "Reference",
      reference.name,
      ...referenceProblems(reference, twin),
      misnamed(table, live, reference.name, twin.name) &&
        `is named "${twin.name}" in the database, and a BrokenReference can carry that name. Declare it under that name`
    )
  }
  for (const other of live.references) {
    const isCovered =
      matched.has(other) ||
      table.references.some((own) => isOn(own, other.columns) && !referenceProblems(own, other).some(Boolean))
    const from = indexable(table.columns, other.columns)
    const action = actionOf(other.onDelete, from ?? [])
    report(
      "Reference",
      other.name ?? other.columns.join(", "),
      !isCovered &&
        from !== undefined &&
        isDeclarable(other) &&
        `from ${listed(other.columns)} to "${other.target}" is not declared, so breaking it is no typed BrokenReference, and the memory database ignores it. Add it to \`references\`${action === "no action" ? "" : `, with \`onDelete: "${action}"\``}`
    )
  }

  const { checks } = live
  if (checks === undefined) return differences
  for (const check of table.checks ?? [])
    report(
      "Check",
      checks.some(({ name }) => name === check.name) ? check.name : check,
      checkProblem(table, check, checks)
    )
  return differences
}

/** Whether `Table.make` takes the name of its target. */
export const isDeclarable = ({ target, targetSchema = "" }: LiveReference): boolean =>
  [target, targetSchema].every((name) => !isTooLong(name))
