import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { type Column, type Description, type Index, pathOf, type Reference } from "../../table/Column.ts"
import { isPlainIndex, targetOf } from "../../table/references.ts"
import { isWhole, type Part } from "../schema/compare.ts"
import type { LiveTable } from "../schema/LiveTable.ts"
import type { Alterations, Role } from "./Alterations.ts"

type Obstacle = Effect.Effect<string | undefined, SqlError>

const setOf = (names: ReadonlyArray<string>): string => JSON.stringify(names.toSorted())

const namesIn = ({ columns }: Index): ReadonlyArray<string> => columns.map(({ name }) => name)

/** The database as it will be after the statements so far. Tables go by name, since one may have several declarations. */
export class Prospect {
  private readonly lives: ReadonlyMap<string, LiveTable | undefined>
  private readonly alterations: Alterations
  private readonly additions = new Map<string, Array<{ readonly role: Role | "column"; readonly part: Part }>>()
  /** The tables that have been given each of a schema's shared names. */
  private readonly claims = new Map<string, string>()

  constructor(lives: ReadonlyMap<string, LiveTable | undefined>, alterations: Alterations) {
    this.lives = lives
    this.alterations = alterations
  }

  live(table: Description): LiveTable | undefined {
    return this.lives.get(table.name)
  }

  add(table: Description, role: Role | "column", part: Part): void {
    this.additions.set(table.name, [...(this.additions.get(table.name) ?? []), { role, part }])
    if (role !== "column" && this.isShared(table, role, part))
      this.claims.set(pathOf(table.name).with(-1, part.name).join("\0"), table.name)
  }

  isAdded(table: Description, role: Role | "column", { name }: Part): boolean {
    return this.additions.get(table.name)?.some((_) => _.role === role && _.part.name === name) ?? false
  }

  isCreated(table: Description): boolean {
    return this.live(table) === undefined && this.additions.has(table.name)
  }

  /** Why nothing can be built on these columns. */
  unfitColumn(table: Description, columns: ReadonlyArray<Column>): string | undefined {
    for (const column of columns) {
      if (this.isAdded(table, "column", column)) continue
      const found = this.live(table)?.columns.find(({ name }) => name === column.name)
      if (!found?.kinds.includes(column.kind))
        return `it needs the column "${column.name}" of "${table.name}", ${found ? "whose type must change" : "which must be added"} first`
    }
    return undefined
  }

  /** Why a reference has nothing to point at. */
  unfitTarget(reference: Reference): string | undefined {
    const [{ target }, index] = [reference, targetOf(reference)]
    const live = this.live(target)
    if (!live && !this.isCreated(target)) return `it needs the table "${target.name}", which must be created first`
    const unique = [
      ...(live?.indexes.filter(isWhole).map(({ columns }) => columns) ?? []),
      ...(this.additions.get(target.name) ?? []).flatMap(({ part, role }) =>
        (role === "key" || role === "unique") && "columns" in part && isPlainIndex(part) ? [namesIn(part)] : []
      )
    ]
    return unique.some((names) => setOf(names) === setOf(namesIn(index)))
      ? this.unfitColumn(target, index.columns)
      : `it needs "${index.name}" of "${target.name}", which must be added first`
  }

  /** Why a part cannot have its name. */
  nameClash(table: Description, role: Role, part: Part): Obstacle {
    const { checks = [], indexes = [], references = [] } = this.live(table) ?? {}
    // A reference that was dropped may have left its index behind.
    const others = indexes.filter(
      ({ columns }) => !(role === "reference" && "columns" in part && setOf(columns) === setOf(namesIn(part)))
    )
    if ([...others, ...references, ...checks].some(({ name }) => name?.toLowerCase() === part.name.toLowerCase()))
      return Effect.succeed("the table has something else of that name. Drop or rename that first")
    if (!this.isShared(table, role, part)) return Effect.undefined
    const claimant = this.claims.get(pathOf(table.name).with(-1, part.name).join("\0"))
    return Effect.map(
      claimant === undefined ? this.alterations.ownerOf(table, part.name) : Effect.succeed(claimant),
      (owner) => owner && `the name "${part.name}" is taken by the table "${owner}". Rename one of the two`
    )
  }

  private isShared(table: Description, role: Role, part: Part): boolean {
    const { addsConstraints, sharedNames } = this.alterations
    const isUnique = (role === "key" || role === "unique") && "columns" in part
    const isIndex = isUnique && !addsConstraints && (this.live(table) !== undefined || !isPlainIndex(part))
    return sharedNames.includes(isIndex ? "index" : role)
  }
}
