/**
 * The process's one PGlite. Its tables are empty between calls, and every call is synchronous, so no query can meet
 * the rows of another.
 */
import type { Tuple } from "../../backend/values.ts"
import { isAbsent } from "../../errors/isAbsent.ts"
import { storageError } from "../../errors/StorageError.ts"
import { qualified, type Relation } from "./Relation.ts"
import { type Parameter, type Reply, Wire } from "./Wire.ts"

export interface Query {
  readonly text: string
  readonly params: ReadonlyArray<Parameter>
  /** The tables of its database that it may use. */
  readonly candidates: ReadonlyArray<Relation>
}

/** Parsing a statement locks each table that it names. */
const lockedTables = `SELECT nspname, relname FROM pg_locks JOIN pg_class ON pg_class.oid = relation
  JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE relkind = 'r' AND relpersistence = 'u'`

/** Rows that were rolled back slow the scans down. Up to so many, they fill too few pages to change a plan. */
const maxDeadRows = 500
const maxAnalyses = 1000

interface Installed {
  readonly relation: Relation
  deadRows: number
}

export class Scratchpad {
  private readonly wire: Wire
  private readonly installed = new Map<string, Installed>()
  private readonly analyses = new Map<string, ReadonlySet<string>>()

  constructor(wire: Wire) {
    this.wire = wire
    this.settle("SET TimeZone = 'UTC'; SET DateStyle = 'ISO, MDY'; CREATE EXTENSION citext")
  }

  /** The candidates that a query reads. */
  tablesOf(query: Query): ReadonlyArray<Relation> {
    const { candidates, params, text } = query
    const key = JSON.stringify([text, params.map(({ type }) => type), candidates.map(({ definition }) => definition)])
    const used =
      this.analyses.get(key) ??
      this.rolledBack(query, Date.now(), () => {
        this.wire.parse(text, params)
        return new Set(this.wire.script(lockedTables).rows.map(([schema, table]) => qualified(schema!, table!)))
      })
    if (this.analyses.size >= maxAnalyses) this.analyses.clear()
    this.analyses.set(key, used)
    return candidates.filter(({ name }) => used.has(name))
  }

  run(
    query: Query,
    contents: ReadonlyMap<Relation, ReadonlyArray<Tuple>>,
    settings: ReadonlyArray<readonly [string, string]>,
    now: number
  ): Reply {
    const { wire } = this
    return this.rolledBack(query, now, () => {
      for (const [relation, rows] of contents) {
        this.installed.get(relation.name)!.deadRows += rows.length
        if (rows.length > 0) wire.query(...relation.insert(rows))
      }
      for (const setting of settings)
        wire.query(
          "SELECT set_config($1, $2, true)",
          setting.map((text) => ({ type: 0, text }))
        )
      wire.script("SET TRANSACTION READ ONLY")
      return wire.query(query.text, query.params)
    })
  }

  private rolledBack<A>(query: Query, now: number, work: () => A): A {
    this.install(query)
    // PGlite has no other clock to set, and `now()` must agree with the times that memory generates.
    const realNow = Date.now
    Date.now = () => now
    try {
      this.wire.script("BEGIN")
    } finally {
      Date.now = realNow
    }
    try {
      return work()
    } finally {
      this.settle("ROLLBACK")
    }
  }

  /** For what ends outside a transaction. Statistics that are left to flush would keep the process alive for 10 s. */
  private settle(script: string): void {
    this.wire.script(`${script}; SELECT pg_stat_force_next_flush()`)
  }

  /** Leaves the query's own tables, and none of another database that it could name. */
  private install({ candidates, text }: Query): void {
    const { installed } = this
    for (const [name, { deadRows, relation }] of installed) {
      const wanted = candidates.find((candidate) => candidate.name === name)
      if (wanted ? wanted.definition !== relation.definition : relation.isNamedIn(text)) {
        this.settle(`DROP TABLE ${name}`)
        installed.delete(name)
      } else if (wanted && deadRows > maxDeadRows) {
        this.settle(`TRUNCATE ${name}`)
        installed.set(name, { relation, deadRows: 0 })
      }
    }
    for (const relation of candidates) {
      if (installed.has(relation.name)) continue
      this.settle(relation.definition)
      installed.set(relation.name, { relation, deadRows: 0 })
    }
  }
}

const start = async (): Promise<Scratchpad> => {
  // A bundler lets an import fail only inside a `try`.
  try {
    const { PGlite } = await import("@electric-sql/pglite")
    const { citext } = await import("@electric-sql/pglite/contrib/citext")
    const startAfresh = (): void => {
      started = undefined
    }
    return new Scratchpad(new Wire(await PGlite.create({ extensions: { citext } }), startAfresh))
  } catch (cause) {
    throw storageError(
      "Unsupported",
      isAbsent("@electric-sql/pglite", cause)
        ? "MemorySql needs PGlite, which is not installed. Run: npm install --save-dev @electric-sql/pglite (or @effect/sql-pglite, which brings it)."
        : `MemorySql needs PGlite, which could not be started (${String(cause)}). In a bundle, leave it external.`,
      cause
    )
  }
}

let started: Promise<Scratchpad> | undefined

export const scratchpad = (): Promise<Scratchpad> => (started ??= start())
