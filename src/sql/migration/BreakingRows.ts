/** Queries for a row that would break a constraint, once its table has the new columns. */
import { generator } from "../../backend/generated.ts"
import { columnsIn } from "../../backend/predicates.ts"
import type { Column, Description, Index, Predicate, Reference } from "../../table/Column.ts"
import { targetOf } from "../../table/references.ts"
import type { Syntax } from "../Engine.ts"
import { condition, constant, indexDefinition } from "../statements/constants.ts"
import { namesOf } from "../statements/Writer.ts"
import type { Alterations } from "./Alterations.ts"

/** Each method gives nothing if no row could break the constraint. */
export class BreakingRows {
  private readonly syntax: Syntax
  private readonly cast: Alterations["cast"]
  private readonly isNew: (table: Description, column: Column) => boolean

  constructor(syntax: Syntax, { cast }: Alterations, isNew: (table: Description, column: Column) => boolean) {
    this.syntax = syntax
    this.cast = cast
    this.isNew = isNew
  }

  unique(table: Description, index: Index): string | undefined {
    const { columns, nullsNotDistinct, where } = index
    const fills = columns.map((column) => this.fill(table, column))
    if (fills.includes("distinct") || (fills.includes("null") && !nullsNotDistinct)) return undefined
    const conditions = [
      ...(nullsNotDistinct ? ["1 = 1"] : this.present(columns)),
      ...(where ? [condition(this.syntax, table, where, false)] : [])
    ]
    const parts = indexDefinition(this.syntax, table, { ...index, where: undefined }).slice(1, -1)
    const rows = this.rows(table, [...columns, ...(where ? columnsIn(where) : [])])
    return `SELECT 1 FROM ${rows} own WHERE ${conditions.join(" AND ")} GROUP BY ${parts} HAVING count(*) > 1 LIMIT 1`
  }

  check(table: Description, where: Predicate): string | undefined {
    const columns = columnsIn(where)
    if (columns.some((column) => this.fill(table, column) === "distinct")) return undefined
    return `SELECT 1 FROM ${this.rows(table, columns)} own WHERE NOT (${condition(this.syntax, table, where, true)}) LIMIT 1`
  }

  reference(table: Description, reference: Reference, isTargetNew: boolean): string | undefined {
    const { columns, target } = reference
    if (columns.some((column) => this.fill(table, column) === "null")) return undefined
    const { quote } = this.syntax
    const pointed = targetOf(reference).columns
    const pairs = columns.map((column, at) => {
      const own = `own.${quote(column.name)}`
      // The cast settles which of two collations holds.
      const side = column.kind === "text" && !column.format ? this.cast?.(own, table, column) : undefined
      return `theirs.${quote(pointed[at]!.name)} = ${side ?? own}`
    })
    const findsNone = isTargetNew || columns.some((column) => this.fill(table, column) === "distinct")
    const conditions = [
      ...this.present(columns),
      ...(findsNone
        ? []
        : [`NOT EXISTS (SELECT 1 FROM ${this.rows(target, pointed)} theirs WHERE ${pairs.join(" AND ")})`])
    ]
    return `SELECT 1 FROM ${this.rows(table, columns)} own WHERE ${conditions.join(" AND ")} LIMIT 1`
  }

  /** What the rows will hold in a column. */
  private fill(table: Description, column: Column): "stored" | "distinct" | "now" | "default" | "null" {
    if (!this.isNew(table, column)) return "stored"
    const source = generator(table, column)
    if (source) return source === "now" ? source : "distinct"
    return (column.default?.value ?? null) === null ? "null" : "default"
  }

  private present(columns: ReadonlyArray<Column>): ReadonlyArray<string> {
    return columns.map(({ name }) => `own.${this.syntax.quote(name)} IS NOT NULL`)
  }

  private rows(table: Description, columns: ReadonlyArray<Column>): string {
    const list = Array.from(new Set(columns), (column) => {
      const [fill, name] = [this.fill(table, column), this.syntax.quote(column.name)]
      if (fill === "stored") return name
      if (fill === "distinct") return `0 AS ${name}`
      const value = fill === "now" ? BigInt(Date.now()) * 1000n : (column.default?.value ?? null)
      const literal = constant(this.syntax, table, column, value)
      return `${this.cast?.(literal, table, column) ?? literal} AS ${name}`
    })
    return `(SELECT ${list.join(", ") || "1"} FROM ${namesOf(this.syntax, table).table})`
  }
}
