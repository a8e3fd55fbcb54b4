import type * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Column, Description, Index } from "../../table/Column.ts"
import type { LiveTable } from "../schema/LiveTable.ts"

export type Role = "key" | "unique" | "index" | "check" | "reference"

/** How an engine adds to a table that exists. It is no member of `Engine`, because only the command needs it. */
export interface Alterations {
  /** Without it, a unique constraint is an index, and a check or a reference can only come with a new column. */
  readonly addsConstraints: boolean
  /** The parts whose names must differ throughout a schema. */
  readonly sharedNames: ReadonlyArray<Role>
  /** The other table that has a part of this name, if any. */
  readonly ownerOf: (table: Description, name: string) => Effect.Effect<string | undefined, SqlError>
  /** `name` is SQL. */
  readonly createIndex: (table: Description, live: LiveTable, index: Index, name: string) => string
  /** What must have run before a table with this column is created or altered. */
  readonly prepare?: (table: Description, column: Column) => ReadonlyArray<string>
  /** Why the column cannot be added to a table that has rows. */
  readonly refuseColumn?: (table: Description, column: Column) => string | undefined
  /** Why the table's present columns cannot take the key or unique constraint. */
  readonly refuseUnique?: (table: Description, live: LiveTable, index: Index) => string | undefined
  /** What a unique constraint will not do, on the table's present columns. */
  readonly caveats?: (table: Description, index: Index) => Effect.Effect<ReadonlyArray<string>, SqlError>
  /** An expression with the column's type and collation, where a constant would otherwise be taken for text. */
  readonly cast?: (expression: string, table: Description, column: Column) => string
  /** For an engine that needs the same type on both sides of a reference. */
  readonly referenceTypes?: {
    /** Of a column that exists, as SQL. */
    readonly of: (table: Description, column: Column) => Effect.Effect<string, SqlError>
    readonly agree: (own: string, theirs: string) => boolean
  }
  /** What makes the engine's shell read a script as UTF-8, if it might not. */
  readonly utf8?: string
}
