/**
 * Lets the server stop a COMMIT that travels with writes, unless they have all met their expectations.
 *
 * Each row that a write returns moves a counter on, in a setting that ends with the transaction. A row that is not as
 * expected, or comes out of turn, sets it to -1 for good. A last statement fails unless the counter is where it should
 * be, and the server then skips the COMMIT. That statement is in a savepoint, so the client can still judge for itself.
 *
 * The conditions hold only for plain tables, so a table that a migration has changed sets the counter to -1 too.
 */
import type { LastWrite } from "../../../backend/CommitWithWrites.ts"
import type { Compiled } from "../../../sql/statements/compile.ts"
import { quote } from "../../../sql/statements/standard.ts"
import type { Column, Description, Value } from "../../../table/Column.ts"
import type { Statement } from "../acceleration.ts"
import { toArray } from "../arrays.ts"
import { select } from "../values.ts"
import type { Domain, Limit } from "./domain.ts"
import type { Expectation } from "./expectation.ts"
import { isPlain, plainParams } from "./plainTable.ts"

const setting = "'effect_transact.rows'"
const counter = `coalesce(nullif(current_setting(${setting}, true), ''), '0')::int`
const savepoint = "effect_transact_commit"

/** The server's log shows this text as the value that it could not read. */
const verdict = `SELECT (CASE WHEN ${counter} = $1 THEN '0' ELSE 'effect-transact checks these writes before it commits' END)::int`

/** Gives NULL if the table is still plain. It follows the writes, whose locks keep migrations out. */
const recheck = `SELECT CASE WHEN NOT ${isPlain} THEN set_config(${setting}, '-1', true) END`

/** Takes back the failure of the verdict, and nothing else. */
export const resume = `ROLLBACK TO SAVEPOINT ${savepoint}`

export interface Written {
  readonly operation: LastWrite["operation"]
  readonly compiled: Compiled
  readonly expectation: Expectation
}

type Bind = (param: string) => string

const listed = (name: string, column: Column, all: ReadonlyArray<Value>, bind: Bind): string | undefined => {
  const { kind } = column
  const values = Array.from(new Set(all.filter((value) => value !== null).map(String)))
  const among = (expression: string, type: string): string => `${expression} = ANY(${bind(toArray(values))}::${type}[])`
  if (kind === "bytes") return undefined
  if (kind === "float") return among(name, "float8")
  // As the client would read it: a Schema may tell 1.5 from 1.50, and 'a' from 'A' where a collation does not.
  if (kind !== "json") return among(`(${select(name, column)})::text COLLATE "C"`, "text")
  // The Schema was asked about these texts, and jsonb refuses some that JavaScript reads.
  if (values.some((text) => /\\u(0000|d[89a-f])|\de[+-]?\d{4}/i.test(text))) return undefined
  return among(name, "jsonb")
}

const finite = (name: string, { kind }: Column): string => {
  if (kind === "decimal" || kind === "float") return `abs(${name}) < 'Infinity'`
  return kind === "timestamp" || kind === "date"
    ? `${name} BETWEEN '0001-01-03' AND '9999-12-29'`
    : `${name} IS NOT NULL`
}

const passes = (column: Column, limit: Limit, bind: Bind): string | undefined => {
  const name = quote(column.name)
  switch (limit.on) {
    case "value":
      return `${name} ${limit.is} ${limit.bound}`
    case "length": {
      // JavaScript counts a character once or twice, but never more often than it has bytes.
      const most = `least(octet_length(${name}::text), 2 * length(${name}::text))`
      return `${limit.is.startsWith(">") ? `length(${name}::text)` : most} ${limit.is} ${limit.bound}`
    }
    case "finite":
      return finite(name, column)
    case "uuid":
      return `${name}::text COLLATE "C" ~ '^.{14}${limit.version ?? "[1-8]"}.{4}[89ab]'`
    case "list":
      return listed(name, column, limit.values, bind)
  }
}

const holds = (column: Column, domain: Domain, bind: Bind): string | undefined => {
  const tests = domain.map((limit) => passes(column, limit, bind))
  if (tests.includes(undefined)) return undefined
  const [name, all] = [quote(column.name), tests.join(" AND ")]
  if (!column.nullable) return all || `${name} IS NOT NULL`
  const refusesNull = domain.some((limit) => limit.on === "list" && !limit.values.includes(null))
  return all === "" ? "true" : refusesNull ? all : `(${name} IS NULL OR ${all})`
}

/** The statement with its guard. Its parameters go on with the counter's range and step, and then with `lists`. */
interface Guarded {
  readonly text: string
  readonly lists: ReadonlyArray<string>
}

const write = (
  { compiled: { params, text }, operation }: Written,
  domains: ReadonlyArray<Domain>
): Guarded | undefined => {
  const lists: Array<string> = []
  const at = (offset: number): string => `$${params.length + offset}`
  const bind: Bind = (list) => at(3 + lists.push(list))
  const tests = domains.map((domain, index) => holds(operation.table.columns[index]!, domain, bind))
  if (tests.includes(undefined)) return undefined
  const sound = [...tests, `${counter} BETWEEN ${at(1)} AND ${at(2)}`].join(" AND ")
  const moved = `set_config(${setting}, (CASE WHEN ${sound} THEN ${counter} + ${at(3)} ELSE -1 END)::text, true)`
  return { lists, text: `${text}${operation._tag === "Delete" ? " RETURNING" : ","} ${moved}` }
}

const noDomains: ReadonlyArray<Domain> = []

/** Most tables have the same domains for every write. Callers choose a patch's fields, so the texts need a limit. */
const written = new WeakMap<ReadonlyArray<Domain>, Map<string, Guarded | undefined>>()
const maxTexts = 1000

const guarded = (each: Written, domains: ReadonlyArray<Domain> = noDomains): Guarded | undefined => {
  let texts = written.get(domains)
  if (texts === undefined || texts.size > maxTexts) written.set(domains, (texts = new Map()))
  if (!texts.has(each.compiled.text)) texts.set(each.compiled.text, write(each, domains))
  return texts.get(each.compiled.text)
}

const isGuarded = ({ domains, rows }: Expectation): boolean => domains !== undefined || rows !== undefined

/** The tables that must be plain. A write without a guard is sent as it is, and any result of it will do. */
export const guardedTables = (writes: ReadonlyArray<Written>): ReadonlyArray<Description> =>
  Array.from(
    new Set(writes.filter(({ expectation }) => isGuarded(expectation)).map(({ operation }) => operation.table))
  )

/**
 * One statement for each write. If any has a guard, then a savepoint, one for each of `guardedTables`, and the verdict.
 * `undefined` if the server cannot judge a write.
 */
export const withGuards = (
  writes: ReadonlyArray<Written>,
  tables: ReadonlyArray<Description>
): ReadonlyArray<Statement> | undefined => {
  const statements: Array<Statement> = []
  let count = 0
  for (const each of writes) {
    const { domains, rows } = each.expectation
    const guard = isGuarded(each.expectation) ? guarded(each, domains) : null
    if (guard === undefined) return undefined
    const counting = [count, count + (rows ?? 1) - 1, rows === undefined ? 0 : 1].map(String)
    statements.push(
      guard ? { text: guard.text, params: [...each.compiled.params, ...counting, ...guard.lists] } : each.compiled
    )
    count += rows ?? 0
  }
  const rechecks = tables.map((table) => ({ text: recheck, params: plainParams(table) }))
  if (rechecks.length === 0) return statements
  return [
    ...statements,
    { text: `SAVEPOINT ${savepoint}`, params: [] },
    ...rechecks,
    { text: verdict, params: [String(count)] }
  ]
}
