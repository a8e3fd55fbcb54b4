/** The ways in which a declared column and a live one give different answers. Each ends with its cure. */
import type { Column } from "../../table/Column.ts"
import { constantOf, order } from "./condition.ts"
import type { LiveColumn } from "./LiveTable.ts"

const cure = ({ options }: LiveColumn, otherwise: string): string => {
  if (options === undefined) return otherwise
  const given = Object.entries(options).filter(([, value]) => value !== undefined)
  return `Declare it with { ${given.map(([key, value]) => `${key}: ${JSON.stringify(value)}`).join(", ")} }`
}

const defaultProblem = (column: Column, live: LiveColumn): string | false => {
  const declared = column.default?.value ?? null
  if (!live.hasDefault && declared !== null)
    return "has no default, so a row that leaves it out does not get the declared one. Add it in a migration, or remove `default`"
  if (!live.hasDefault && !live.nullable && (column.generated || column.optional))
    return "has no default, so an insert that leaves it out fails. Add one in a migration, or require the field in the model's insert variant"
  const { expression = live.constant, generate } = live
  if (column.generate !== undefined && !live.hasDefault)
    return "has no default, so a row that leaves it out gets no generated value. Add one in a migration, or remove `generate`"
  const isGuess = column.generate !== undefined && column.generate !== "database" && column.generate !== generate
  if (isGuess && expression !== undefined)
    return `is filled with ${expression}, so the memory database would make up another value. Declare it with { generate: "${generate ?? "database"}" }`
  const actual = live.constant === undefined ? undefined : constantOf(live.constant, column)
  return (
    column.default !== undefined &&
    actual !== undefined &&
    (declared === null || order(column, declared, actual) !== 0) &&
    `has the default ${JSON.stringify(live.constant)}, so the memory database would fill in another value. Correct its \`default\``
  )
}

/** The catalogue does not tell where a view holds NULL, or what a write through it leaves to a default. */
const tableProblems = (column: Column, live: LiveColumn): ReadonlyArray<string | false> => [
  live.nullable !== column.nullable &&
    (live.nullable
      ? "allows NULL, but the Schema does not, so such a row cannot be read. Use Schema.NullOr, or make it NOT NULL"
      : "is NOT NULL, but the Schema allows no value, and writing that fails. Require a value in the Schema"),
  defaultProblem(column, live),
  live.generated === "always" &&
    !column.generated &&
    "is always made by the database, which refuses a value for it. Declare the field with Model.GeneratedByDb",
  column.onUpdate !== undefined &&
    live.onUpdate === undefined &&
    "is not set by an update, as it is in the memory database. Remove its `onUpdate`"
]

export const columnProblems = (
  column: Column,
  live: LiveColumn | undefined,
  isView = false
): ReadonlyArray<string | false> => {
  if (live === undefined)
    return ["is missing, so every read fails. Add it in a migration, or give the field its column's `name`"]
  if (!live.kinds.includes(column.kind)) {
    const otherwise =
      live.kinds.length > 0 ? `Declare one of the kinds ${live.kinds.join(", ")}` : "Change its type in a migration"
    return [
      `is ${live.type}, but is declared with kind "${column.kind}", so values may not come back as they were written. ${cure(live, otherwise)}`
    ]
  }
  return [
    ...(isView ? [] : tableProblems(column, live)),
    !isView &&
      !live.fits(column) &&
      `is ${live.type}, which is not the declared size, so a value could be rounded, cut or refused. ${cure(live, "Declare its length, or its precision and scale, to match")}`,
    ...(live.problems?.(column) ?? []).map((problem) => problem.replace(/\.$/, ""))
  ]
}

export const undeclaredColumnProblem = ({ hasDefault, nullable }: LiveColumn): string | false =>
  !nullable &&
  !hasDefault &&
  "is not declared, is NOT NULL and has no default, so every insert fails. Add a field for it, or give it a default"
