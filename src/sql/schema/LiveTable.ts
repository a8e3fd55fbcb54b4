import type { Effect } from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Column, Kind, OnDelete } from "../../table/Column.ts"
import type { ColumnOptions } from "../../table/Field.ts"

/** A table as the catalogue of a live database shows it. A dialect leaves out the optional members that it cannot tell. */
export interface LiveTable {
  readonly columns: ReadonlyArray<LiveColumn>
  readonly indexes: ReadonlyArray<LiveIndex>
  readonly references: ReadonlyArray<LiveReference>
  readonly checks?: ReadonlyArray<{ readonly name: string | undefined; readonly text: string }> | undefined
  /** It has no constraints or defaults of its own, and the catalogue does not tell where it holds NULL. */
  readonly isView?: boolean | undefined
  /** Reads what else it has, and no declaration can say, as noun phrases such as `the trigger "audit"`. Only `pull` asks. */
  readonly unsayable?: Effect<ReadonlyArray<string>, SqlError> | undefined
  /** Why no declaration can be relied on: each goes on from the table's name, and ends with the cure. */
  readonly problems?: ReadonlyArray<string> | undefined
}

export interface LiveColumn {
  readonly name: string
  /** As the engine spells it. */
  readonly type: string
  /** The kinds that it stores without loss. */
  readonly kinds: ReadonlyArray<Kind>
  readonly nullable: boolean
  readonly hasDefault: boolean
  /** Whether it has the length, precision and scale that a declared column relies on. */
  readonly fits: (column: Column) => boolean
  /** Any other ways in which a declared column would give wrong answers: each says why it matters, and the cure. */
  readonly problems?: ((column: Column) => ReadonlyArray<string>) | undefined
  /** The options, but for `name` and `default`, of a declaration that fits it. */
  readonly options?: (ColumnOptions & { readonly kind: Kind }) | undefined
  /** Its default as text, such as `free`, `0` or `true`, if that is a constant and not NULL. */
  readonly constant?: string | undefined
  /** The database always computes it, or numbers it unless it is given a value. */
  readonly generated?: "always" | "by default" | undefined
  /** How it is made, if that is in a way that a declaration knows. */
  readonly generate?: Column["generate"]
  /** Its default, or what it is computed from, as SQL. */
  readonly expression?: string | undefined
  readonly onUpdate?: Column["onUpdate"]
  /** Its kind is "bigint", but its values are likely to fit a JavaScript number. */
  readonly isNumber?: boolean | undefined
  /** The type to which a custom query must cast it, if the driver cannot read its own. */
  readonly cast?: string | undefined
  /** What limits, rounds or compares its values beyond `options`, each a noun phrase such as `the type smallint`. */
  readonly unsayable?: ReadonlyArray<string> | undefined
  /** The values of an enum. */
  readonly labels?: ReadonlyArray<string> | undefined
}

export interface LiveIndex {
  readonly name: string | undefined
  /** An expression shows as "(expression)", except for `lower(column)`, which shows as the column. */
  readonly columns: ReadonlyArray<string>
  readonly role: "key" | "unique" | "index"
  /** The condition of a partial index, as SQL. */
  readonly where?: string | undefined
  /** True if it ignores case through `lower` or a collation of its own, false if it heeds case, and unset if its columns ignore it. */
  readonly ignoreCase?: boolean | undefined
  /** The same for each of `columns`. "citext" is a column of that type, which the index holds as it is. */
  readonly cases?: ReadonlyArray<"ignored" | "heeded" | "citext" | undefined> | undefined
  readonly nullsNotDistinct?: boolean | undefined
}

export interface LiveReference {
  readonly name: string | undefined
  readonly columns: ReadonlyArray<string>
  /** The table's name, without its schema. */
  readonly target: string
  /** The target's schema, if it is not the default one. */
  readonly targetSchema?: string | undefined
  /** In the order of `columns`. */
  readonly targetColumns?: ReadonlyArray<string> | undefined
  readonly onDelete?: OnDelete | undefined
}
