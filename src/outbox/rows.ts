/** What a store cannot do for the outbox's tables: bound a read by bytes, and delete without touching other rows. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Fragment } from "effect/sql/Statement"
import type { Backend } from "../backend/Backend.ts"
import { makeStore } from "../repository/makeStore.ts"
import type { Store } from "../repository/Store.ts"
import type { Table, Types } from "../table/Table.ts"
import { type Engine, engineOf, sharesText } from "./engine.ts"
import { largestEvent } from "./tables.ts"

/** The most bytes of events in one page. */
export const pageBytes = 8 * largestEvent

/** The most rows in one page. */
const pageRows = 10_000

/** Equalities on the text columns that say whose rows are meant. */
export type Owner = { readonly outbox: string; readonly follower?: string }

export interface Row {
  readonly key: bigint
  readonly event: string
  /** Empty, except in a parked event. */
  readonly error: string
}

export interface Page {
  readonly rows: ReadonlyArray<Row>
  /** False only if no row came after these. */
  readonly more: boolean
}

export interface Range {
  readonly after: bigint
  readonly limit: number
  /** How many rows to pass over first. */
  readonly skip?: number
}

/** A row whose `event` is missing if it is large. */
const Sized = Schema.Struct({
  at: Schema.BigInt,
  size: Schema.Int,
  event: Schema.NullOr(Schema.String),
  error: Schema.String
})
const Key = Schema.Struct({ at: Schema.BigInt })

/** The first rows that fit a page: at least one. */
const fitting = <A>(rows: ReadonlyArray<A>, sizeOf: (row: A) => number): ReadonlyArray<A> => {
  let total = 0
  const end = rows.findIndex((row) => (total += sizeOf(row)) > pageBytes)
  return end < 0 ? rows : rows.slice(0, Math.max(1, end))
}

const ownedBy = (sql: SqlClient, { follower, outbox }: Owner): Fragment =>
  follower === undefined ? sql`t.outbox = ${outbox}` : sql`t.outbox = ${outbox} AND t.follower = ${follower}`

/** A table of events, ordered by one integer column. */
export class Rows {
  private readonly store: Store<Types>
  private readonly key: "id" | "position"
  private readonly engine: Engine | undefined
  /** How many rows to ask for where their sizes cannot be had first. */
  private readonly unmeasuredRows: number
  /** How many rows to measure. It shrinks among large events, because MySQL reads a value to learn its length. */
  private measuredRows = pageRows
  private readonly measure: (owner: Owner, range: Range) => Effect.Effect<ReadonlyArray<typeof Sized.Type>, unknown>
  private readonly keys: (owner: Owner) => Effect.Effect<ReadonlyArray<bigint>, unknown>
  private readonly deleteEach: (owner: Owner, keys: ReadonlyArray<bigint>) => Effect.Effect<unknown, unknown>

  constructor(backend: Backend, table: Table, key: "id" | "position") {
    this.store = makeStore(backend, table)
    this.key = key
    this.engine = engineOf(backend)
    this.unmeasuredRows = sharesText(backend) ? pageRows : (2 * pageBytes) / largestEvent
    const error = table.columns.some(({ name }) => name === "error") ? "t.error" : "''"

    this.measure = this.store.custom("measure", {
      Result: Sized,
      sql: (sql, owner: Owner, { after, limit, skip = 0 }: Range) => {
        const { eventSize: size, integer } = this.engine!
        // Even if every row is this large, the page is within its bound.
        const small = `CASE WHEN ${size} <= ${Math.floor(pageBytes / limit)} THEN t.event END`
        const list = `t.${key} AS at, ${size} AS size, ${small} AS event, ${error} AS error`
        return sql`SELECT ${sql.literal(`${list} FROM ${table.name} t`)} WHERE ${ownedBy(sql, owner)}
          AND ${sql.literal(`t.${key}`)} > CAST(${String(after)} AS ${sql.literal(integer)})
          ORDER BY ${sql.literal(`t.${key} LIMIT ${limit} OFFSET ${skip}`)}`
      }
    })
    const keyRows = this.store.custom("keys", {
      Result: Key,
      sql: (sql, owner: Owner) =>
        sql`SELECT ${sql.literal(`t.${key} AS at FROM ${table.name} t`)} WHERE ${ownedBy(sql, owner)}`
    })
    this.keys = (owner) => Effect.map(keyRows(owner), (rows) => rows.map((row) => row.at))
    // For MySQL, which may choose to scan even when given a list. This join can only look each key up.
    this.deleteEach = this.store.custom("deleteEach", {
      Result: Key,
      sql: (sql, owner: Owner, keys: ReadonlyArray<bigint>) =>
        sql`DELETE t FROM JSON_TABLE(${`[${keys.join()}]`}, '$[*]' COLUMNS (v BIGINT PATH '$')) AS listed
          STRAIGHT_JOIN ${sql.literal(`${table.name} t FORCE INDEX (PRIMARY) ON t.${key} = listed.v`)}
          WHERE ${ownedBy(sql, owner)}`
    })
  }

  /** The next rows, as many as fit a page. Small events take one round trip, and large ones two. */
  page(owner: Owner, range: Range): Effect.Effect<Page, unknown> {
    if (this.engine === undefined) return this.unmeasuredPage(owner, range)
    return Effect.gen({ self: this }, function* () {
      const limit = Math.min(range.limit, this.measuredRows)
      const measured = yield* this.measure(owner, { ...range, limit })
      const fit = fitting(measured, (row) => row.size)
      const cut = fit.length < measured.length
      this.measuredRows = cut ? 2 * fit.length : Math.min(pageRows, 4 * this.measuredRows)
      const large = fit.filter((row) => row.event === null).map((row) => row.at)
      const loaded = large.length === 0 ? [] : yield* this.find(owner, this.among(large), large.length)
      const texts = new Map(loaded.map(({ event, key }) => [key, event]))
      // A row may have been deleted since it was measured.
      const rows = fit.flatMap(({ at, error, event }) => {
        const text = event ?? texts.get(at)
        return text === undefined ? [] : [{ key: at, event: text, error }]
      })
      if (rows.length < fit.length) return yield* this.page(owner, range)
      return { rows, more: cut || measured.length === limit }
    })
  }

  /** Deletes the rows with these keys, which are in order. */
  delete(owner: Owner, keys: ReadonlyArray<bigint>): Effect.Effect<unknown, unknown> {
    return this.engine?.deleteLocksNeighbours
      ? this.deleteEach(owner, keys)
      : this.store.deleteWhere(this.where(owner, this.among(keys)))
  }

  deleteAll(owner: Owner): Effect.Effect<unknown, unknown> {
    if (!this.engine?.deleteLocksNeighbours) return this.store.deleteWhere(owner as never)
    return Effect.flatMap(this.keys(owner), (keys) => this.deleteEach(owner, keys))
  }

  private unmeasuredPage(owner: Owner, range: Range): Effect.Effect<Page, unknown> {
    return Effect.gen({ self: this }, function* () {
      const rows: Array<Row> = []
      let { after, skip = 0 } = range
      let [size, more] = [0, true]
      while (more && size < pageBytes && rows.length < range.limit) {
        const limit = Math.min(this.unmeasuredRows, skip + range.limit - rows.length)
        const found = yield* this.find(owner, { gt: this.stored(after) }, limit)
        for (const row of found.slice(skip)) {
          rows.push(row)
          size += row.event.length
        }
        skip = Math.max(0, skip - found.length)
        after = found.at(-1)?.key ?? after
        more = found.length === limit
      }
      const fit = fitting(rows, (row) => row.event.length)
      return { rows: fit, more: more || fit.length < rows.length }
    })
  }

  private find(owner: Owner, condition: object, limit: number): Effect.Effect<ReadonlyArray<Row>, unknown> {
    return Effect.map(this.store.findMany({ where: this.where(owner, condition), limit }), (rows) =>
      (rows as ReadonlyArray<Record<"id" | "position", bigint | number> & { event: string; error?: string }>).map(
        (row) => ({ key: BigInt(row[this.key]), event: row.event, error: row.error ?? "" })
      )
    )
  }

  /** The bounds let an index serve a long list, and say it all if the keys have no gaps. */
  private among(keys: ReadonlyArray<bigint>): object {
    const [first, last] = [keys[0]!, keys.at(-1)!]
    const bounds = { gte: this.stored(first), lte: this.stored(last) }
    return Number(last - first) + 1 === keys.length ? bounds : { ...bounds, in: keys.map((key) => this.stored(key)) }
  }

  private where(owner: Owner, condition: object): never {
    return { ...owner, [this.key]: condition } as never
  }

  private stored(key: bigint): bigint | number {
    return this.key === "id" ? key : Number(key)
  }
}
