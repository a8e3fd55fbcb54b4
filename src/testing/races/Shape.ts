/** What the explorer must know of a table to tell which rows an operation on it may touch. */
import { generator } from "../../backend/generated.ts"
import { unqualifiedName, type Column, type Description, type Index, type Kind } from "../../table/Column.ts"
import { targetOf } from "../../table/references.ts"

/** One side of a foreign key. */
export interface Link {
  readonly table: string
  readonly own: ReadonlyArray<string>
  readonly theirs: ReadonlyArray<string>
  /** Deleting a parent, or changing its key, writes to its children. */
  readonly cascades: boolean
}

/** Tables go by their names without a schema, so those that share one count as one table. */
export interface Shape {
  /** The columns in which values that look different are different, with their kinds. An int is a "bigint". */
  readonly exact: Readonly<Record<string, Kind>>
  /** Rows that differ in one of `columns` never collide. Unless it is plain, a change to any column can make them. */
  readonly unique: ReadonlyArray<{ readonly columns: ReadonlyArray<string>; readonly isPlain: boolean }>
  readonly parents: ReadonlyArray<Link>
  readonly children: ReadonlyArray<Link>
  readonly sequences: ReadonlyArray<{ readonly column: string; readonly name: string }>
  /** The columns that an insert fills with a random uuid, if it leaves them out. */
  readonly random: ReadonlyArray<string>
  /** Which operations on it may run the user's code, or reach other tables. */
  readonly hides: "nothing" | "writes" | "all"
}

export interface Shapes {
  /** Told of each table that an operation names, the setup's too. */
  readonly learn?: (table: Description) => void
  readonly of: (name: string) => Shape | undefined
  /** Whether serializable tells rows apart. PostgreSQL may remember a read as one of the whole table. */
  readonly tracksRows: boolean
}

export const exactKind = ({ kind }: Column): Kind | undefined =>
  kind === "int" ? "bigint" : ["bigint", "text", "uuid", "boolean"].includes(kind) ? kind : undefined

const names = ({ columns }: Index): ReadonlyArray<string> => columns.map(({ name }) => name)

const cascades = (onDelete = "no action"): boolean => onDelete !== "no action" && onDelete !== "restrict"

const drawsFromSequence = (table: Description, column: Column): boolean =>
  exactKind(column) === "bigint" && generator(table, column) === "sequence"

const declared = (tables: ReadonlyArray<Description>, all: ReadonlyArray<Description>): Shape => ({
  exact: Object.fromEntries(
    tables.flatMap(({ columns }) =>
      columns.flatMap((column) => {
        const kind = exactKind(column)
        return kind ? [[column.name, kind]] : []
      })
    )
  ),
  unique: tables
    .flatMap(({ key, unique }) => [key, ...unique])
    .map((index) => ({ columns: index.ignoreCase ? [] : names(index), isPlain: !index.where && !index.ignoreCase })),
  parents: tables
    .flatMap(({ references }) => references)
    .map((to) => ({ table: unqualifiedName(to.target), own: names(to), theirs: names(targetOf(to)), cascades: false })),
  children: all.flatMap((from) =>
    from.references
      .filter(({ target }) => tables.includes(target))
      .map((to) => ({
        table: unqualifiedName(from),
        own: names(targetOf(to)),
        theirs: names(to),
        cascades: cascades(to.onDelete)
      }))
  ),
  sequences: tables.flatMap((table) =>
    table.columns
      .filter((column) => drawsFromSequence(table, column))
      .map(({ name }) => ({ column: name, name: `${table.name}.${name}` }))
  ),
  random: tables.flatMap((table) =>
    table.columns.filter((column) => column.kind === "uuid" && generator(table, column)).map(({ name }) => name)
  ),
  hides: "nothing"
})

/** The memory database enforces what the declarations say, and nothing else. */
export const declaredShapes = (): Shapes => {
  const known = new Set<Description>()
  const shapes = new Map<string, Shape>()
  const learn = (table: Description): void => {
    if (known.has(table)) return
    known.add(table)
    shapes.clear()
    for (const { target } of table.references) learn(target)
  }
  const of = (name: string): Shape => {
    const all = shapes.has(name) ? [] : Array.from(known)
    const shape =
      shapes.get(name) ??
      declared(
        all.filter((table) => unqualifiedName(table) === name),
        all
      )
    shapes.set(name, shape)
    return shape
  }
  return { learn, of, tracksRows: true }
}
