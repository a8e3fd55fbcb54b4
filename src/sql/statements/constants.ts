/** A declaration's values and filters as SQL text, for DDL and for naming an index, where no parameter may stand. */
import { conjuncts } from "../../backend/predicates.ts"
import { storageError } from "../../errors/StorageError.ts"
import { type Column, type Description, foldsCase, type Index, type Predicate, type Value } from "../../table/Column.ts"
import type { Syntax } from "../Engine.ts"

export const constant = (syntax: Syntax, table: Description, column: Column, value: Value): string => {
  if (syntax.definitions === undefined)
    throw storageError(
      "Unsupported",
      `The dialect has no \`definitions\`, so it cannot write a value for "${column.field}".`
    )
  return value === null ? "NULL" : syntax.definitions.literal(syntax.bind(value, column, table), column)
}

/** `isCheck` keeps SQL's rule that the opposite of unknown is unknown. In a filter, it is true. */
export const condition = (syntax: Syntax, table: Description, predicate: Predicate, isCheck: boolean): string => {
  // `present` are known not to be NULL. Plain `NOT` is used where it can be, because a planner sees through no other.
  const write = (where: Predicate, present: ReadonlyArray<Column>): string => {
    if ("parts" in where) {
      const all = where._tag === "And"
      const parts = all ? conjuncts(where) : where.parts
      const known = parts.flatMap((part) =>
        all && part._tag === "Not" && part.part._tag === "IsNull" ? [part.part.column] : []
      )
      const texts = parts.map((part) => write(part, [...present, ...known]))
      return texts.length === 0 ? `1 = ${Number(all)}` : `(${texts.join(all ? " AND " : " OR ")})`
    }
    if (where._tag === "Not") {
      const { part } = where
      if (part._tag === "IsNull") return `${syntax.quote(part.column.name)} IS NOT NULL`
      const text = write(part, present)
      if (isCheck || ("column" in part && (!part.column.nullable || present.includes(part.column))))
        return `NOT (${text})`
      return "column" in part ? `(${syntax.quote(part.column.name)} IS NULL OR NOT (${text}))` : `(${text}) IS NOT TRUE`
    }
    const { column } = where
    const name = syntax.quote(column.name)
    const value = (value: Value): string => constant(syntax, table, column, value)
    if (where._tag === "IsNull") return `${name} IS NULL`
    if (where._tag === "In")
      return where.values.length === 0 ? "1 = 0" : `${name} IN (${where.values.map(value).join(", ")})`
    const side = (text: string): string =>
      where.is === "=" ? text : (syntax.definitions?.sortable?.(text, column) ?? text)
    return `${side(name)} ${where.is} ${side(value(where.value))}`
  }
  return write(predicate, [])
}

/** What an index holds, and of which rows: the same in `CREATE INDEX` and in `ON CONFLICT`. */
export const indexDefinition = (syntax: Syntax, table: Description, index: Index, modifiers = ""): string => {
  const { columns, where } = index
  const parts = columns.map((column) =>
    foldsCase(index, column) && !syntax.definitions?.ignoresCase?.(column)
      ? `lower(${syntax.quote(column.name)})`
      : syntax.quote(column.name)
  )
  return `(${parts.join(", ")})${modifiers}${where ? ` WHERE ${condition(syntax, table, where, false)}` : ""}`
}
