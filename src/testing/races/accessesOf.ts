/**
 * What an operation may touch, judged from the operation alone. So it is known before the operation runs, and is the
 * same in memory and on a server.
 */
import { type Condition, subqueriesIn } from "../../backend/Condition.ts"
import type { Change, Insert, Operation } from "../../backend/Operation.ts"
import { isScan } from "../../engines/memory/Scan.ts"
import { unqualifiedName, type Column, type Description, type Value } from "../../table/Column.ts"
import { type Access, anywhere, opaque, type Region, shared } from "./Access.ts"
import { exactKind, type Link, type Shape, type Shapes } from "./Shape.ts"

const nil = "\0"

/** A uuid may be in either case, and a `varchar` drops the spaces that do not fit. */
const identity = (value: Value): string => (value === null ? nil : String(value).trimEnd().toLowerCase())

const among = (shape: Shape, column: Column, values: ReadonlyArray<Value>): Region =>
  exactKind(column) !== undefined && shape.exact[column.name] === exactKind(column)
    ? new Map([[column.name, new Set(values.map(identity))]])
    : anywhere

const all = (regions: ReadonlyArray<Region>): Region => new Map(regions.flatMap((region) => Array.from(region)))

const any = ([first = anywhere, ...rest]: ReadonlyArray<Region>): Region =>
  new Map(
    Array.from(first.keys())
      .filter((column) => rest.every((region) => region.has(column)))
      .map((column) => [column, new Set([first, ...rest].flatMap((region) => Array.from(region.get(column)!)))])
  )

const matching = (shape: Shape, where: Condition): Region => {
  if ("parts" in where) return (where._tag === "And" ? all : any)(where.parts.map((part) => matching(shape, part)))
  if (where._tag === "In") return among(shape, where.column, where.values)
  if (where._tag === "IsNull") return among(shape, where.column, [null])
  return where._tag === "Compare" && where.is === "=" ? among(shape, where.column, [where.value]) : anywhere
}

/** What is known of these columns, under the names `as`. */
export const project = (region: Region, columns: ReadonlyArray<string>, as = columns): Region =>
  new Map(columns.flatMap((column, at) => (region.has(column) ? [[as[at]!, region.get(column)!] as const] : [])))

/** A condition that fixes the key meets that row, whatever else it says. */
const visited = (shape: Shape, { table, where }: { table: Description; where: Condition }): Region => {
  const [region, key] = [matching(shape, where), table.key.columns.map(({ name }) => name)]
  return key.every((column) => region.has(column)) ? project(region, key) : region
}

/** Collects the accesses of one operation. */
class Reach {
  readonly accesses: Array<Access> = []
  private readonly shapes: Shapes
  private readonly cascaded = new Set<string>()

  constructor(shapes: Shapes) {
    this.shapes = shapes
  }

  /** Gives the table's shape, unless that hides what the access does. */
  add(table: string, mode: Access["mode"], rows: (shape: Shape) => Region): Shape | undefined {
    const shape = this.shapes.of(table)
    const isHidden = shape === undefined || shape.hides === "all" || (shape.hides === "writes" && mode === "write")
    this.accesses.push(isHidden ? opaque : { subject: table, mode, region: rows(shape) })
    return isHidden ? undefined : shape
  }

  insert({ omitted, onConflict, rows, table }: Insert): void {
    const name = unqualifiedName(table)
    const given = table.columns.filter((column) => !column.generated && !omitted?.includes(column))
    const valuesOf = ({ index }: Column): ReadonlyArray<Value> => rows.map((row) => row[index]!)
    const inserted = (shape: Shape): Region => all(given.map((column) => among(shape, column, valuesOf(column))))
    const shape = this.add(name, "write", inserted)
    if (shape === undefined) return
    const region = inserted(shape)
    const isLeftOut = (column: string): boolean => !given.some((other) => other.name === column)
    const random = shape.random.filter(isLeftOut)
    const mayCollide = shape.unique.filter(({ columns }) => !columns.some((column) => random.includes(column)))
    this.check(name, shape, region, mayCollide)
    for (const { column, name } of shape.sequences)
      if (isLeftOut(column)) this.accesses.push(shared(`sequence ${name}`, "write"))
    if (onConflict?.update === undefined) return
    const { target, update } = onConflict
    const columns = target.ignoreCase ? [] : target.columns.map((column) => column.name)
    const changes = update.map((column): Change => ({
      column,
      value: rows[0]![column.index]!,
      add: rows.length > 1 || !given.includes(column)
    }))
    if (table.version) changes.push({ column: table.version, value: 1, add: true })
    this.update(name, () => project(region, columns), changes)
  }

  update(table: string, rows: (shape: Shape) => Region, changes: ReadonlyArray<Change>): void {
    const shape = this.add(table, "write", rows)
    if (shape === undefined) return
    const isChanged = (name: string): boolean => changes.some(({ column }) => column.name === name)
    const before = rows(shape)
    const kept = project(
      before,
      Array.from(before.keys()).filter((column) => !isChanged(column))
    )
    const after = all([
      kept,
      ...changes.map(({ add, column, value }) => (add ? anywhere : among(shape, column, [value])))
    ])
    this.add(table, "write", () => after)
    const unique = shape.unique.filter(({ columns, isPlain }) => !isPlain || columns.some(isChanged))
    this.check(table, shape, after, unique)
    for (const child of shape.children) if (child.own.some(isChanged)) this.orphan(child, before)
  }

  delete(table: string, rows: (shape: Shape) => Region): void {
    const shape = this.add(table, "write", rows)
    if (shape === undefined) return
    for (const child of shape.children) this.orphan(child, rows(shape))
  }

  /** Every reference is probed, since a second update of a row checks even those that it leaves as they are. */
  private check(table: string, shape: Shape, written: Region, unique: Shape["unique"]): void {
    for (const { columns } of unique) this.add(table, "probe", () => project(written, columns))
    for (const parent of shape.parents) this.follow(parent, written)
  }

  private follow({ own, table, theirs }: Link, rows: Region): void {
    const linked = project(rows, own, theirs)
    this.add(table, "probe", ({ exact }) => project(linked, Object.keys(exact)))
  }

  private orphan(child: Link, parents: Region): void {
    if (!child.cascades) return this.follow(child, parents)
    if (this.cascaded.has(child.table)) return
    this.cascaded.add(child.table)
    this.delete(child.table, () => anywhere)
    for (const parent of this.shapes.of(child.table)?.parents ?? []) this.follow(parent, anywhere)
  }
}

export const accessesOf = (operation: Operation, shapes: Shapes): ReadonlyArray<Access> => {
  if (operation._tag === "Native") return [opaque]
  if (operation._tag === "Lock") return [shared(`lock ${operation.name}`, "write")]
  const reach = new Reach(shapes)
  if (isScan(operation)) {
    for (const table of operation.scanned) {
      shapes.learn?.(table)
      reach.add(unqualifiedName(table), "read", () => anywhere)
    }
    return reach.accesses
  }
  if (operation._tag === "Insert") {
    reach.insert(operation)
    return reach.accesses
  }
  const table = unqualifiedName(operation.table)
  const rows = (shape: Shape): Region => visited(shape, operation)
  for (const subquery of subqueriesIn(operation.where)) {
    shapes.learn?.(subquery.table)
    reach.add(unqualifiedName(subquery.table), "read", (shape) => visited(shape, subquery))
  }
  if (operation._tag === "Update") reach.update(table, rows, operation.changes)
  else if (operation._tag === "Delete") reach.delete(table, rows)
  else if (operation._tag !== "Select" || operation.lock === undefined) reach.add(table, "read", rows)
  else reach.add(table, operation.lock.mode === "share" ? "probe" : "write", rows)
  return reach.accesses
}
