/** A custom query as one statement of the memory database, which reads the tables and has PGlite work out the answer. */
import * as Effect from "effect/Effect"
import { isSqlError } from "effect/sql/SqlError"
import * as Statement from "effect/sql/Statement"
import type { SqlStandIn, StandInQuery } from "../../backend/Backend.ts"
import type { OperationError } from "../../backend/Operation.ts"
import { and } from "../../backend/predicates.ts"
import type { Scan } from "../../engines/memory/Scan.ts"
import { fieldsOf } from "../../engines/postgres/diagnose.ts"
import { postgres } from "../../engines/postgres/index.ts"
import { lexicalRules } from "../../engines/postgres/lexicalRules.ts"
import { attempt } from "../../errors/attempt.ts"
import { hasReason, type StorageError, storageError } from "../../errors/StorageError.ts"
import { codeOf } from "../../sql/lexer.ts"
import { looseParameter } from "../../sql/statements/customValues.ts"
import { fromStatement } from "../../sql/statements/errors.ts"
import { quote } from "../../sql/statements/standard.ts"
import { firstWord, isQuery } from "../../sql/statements/text.ts"
import { frameOf } from "../../transaction/handle.ts"
import { CurrentDefaults } from "../../transaction/Options.ts"
import { read } from "../../transaction/route.ts"
import { unsupported, Witness } from "../../transaction/Witness.ts"
import { Awaiting } from "../races/Awaiting.ts"
import { jsonParameter, readerOf, toParameter } from "./driverValues.ts"
import { candidatesFor, type Relation } from "./Relation.ts"
import { type Query, type Scratchpad, scratchpad } from "./Scratchpad.ts"
import type { Reply } from "./Wire.ts"

type Rows = ReadonlyArray<Record<string, unknown>>

/** It only writes statements. */
const makeClient = (): unknown => {
  const compiler = Statement.makeCompiler({
    dialect: "pg",
    placeholder: (position) => `$${position}`,
    onIdentifier: Statement.defaultEscape('"'),
    onRecordUpdate: (placeholders, alias, columns, values) => [
      `(values ${placeholders}) AS ${alias}${columns}`,
      values.flat()
    ],
    onCustom: () => ["", []]
  })
  const sql = Statement.make(Effect.die("A custom query's statement is not for running."), compiler, [], undefined)
  return Object.assign(sql, { safe: sql, withoutTransforms: () => sql, json: jsonParameter })
}

let client: unknown

const rowLock = /\bfor\s+(update|no\s+key\s+update|share|key\s+share)\b/i
/** What these do outlasts the query, or is a read that parsing does not show. */
const sideEffect =
  /\b(pg_(?:try_)?advisory_\w+|nextval|setval|currval|lastval|set_config|pg_notify|\w+_to_xml\w*|ts_stat)\s*\(/i

/** Why memory cannot stand in for a server, as far as the text shows. */
const objection = (text: string): string | undefined => {
  const code = codeOf(text, lexicalRules, (quoted) => (/^"\w+"$/.test(quoted) ? ` _.${quoted.slice(1, -1)} ` : "_"))
  const [lock, call] = [rowLock.exec(code)?.[0], sideEffect.exec(code)?.[1]]
  if (/^(insert|update|delete|merge|with)$/.test(firstWord(text)) && !isQuery(text, [lexicalRules])) return "it writes"
  return lock ? `it locks rows (${lock})` : call && `it calls ${call}`
}

const refusal = ({ name, table }: StandInQuery, why: string): string =>
  `The custom query "${name}" of "${table.name}" cannot run on the memory database: ${why}, and MemorySql runs only plain reads. Give it a \`memory\` function, or test it on a SQL database.`

const codeIn = (error: unknown): string | undefined => (isSqlError(error) ? fieldsOf(error).code : undefined)

/** What a server's error would be, with a word on what only memory can lack. */
const explained = (request: StandInQuery, error: unknown): unknown => {
  if (!isSqlError(error)) return error
  if (codeIn(error) === "25006") return storageError("Unsupported", refusal(request, "it writes"), error)
  const failure = fromStatement(postgres, `the custom query "${request.name}"`, error, request.table)
  if (codeIn(error) !== "42P01" || !fieldsOf(error).message?.endsWith("does not exist")) return failure
  const cure =
    "The memory database has only the tables that have a store in it. Provide that table's repository too, or call Table.create."
  return storageError("Rejected", `${failure.message} ${cure}`, error)
}

const toRows = (request: StandInQuery, { columns, rows }: Reply): Rows => {
  const readers = columns.map(({ name, type }) => {
    const reader = readerOf(type)
    if (reader !== undefined) return reader
    throw storageError(
      "Unsupported",
      `MemorySql cannot read the column ${quote(name)} of the custom query "${request.name}" as a server's driver would. Cast it to text, or use to_jsonb.`
    )
  })
  return rows.map((row) =>
    Object.fromEntries(row.map((text, at) => [columns[at]!.name, text === null ? null : readers[at]!(text)]))
  )
}

/** Of a transaction's settings, those that a query can read or that shape its result. The rest stay ignored. */
const isHonoured = (name: string): boolean => name.includes(".") || name.toLowerCase() === "timezone"

const runOn = (
  pad: Scratchpad,
  request: StandInQuery,
  text: string,
  values: ReadonlyArray<unknown>
): Effect.Effect<Rows, OperationError> =>
  Effect.withFiber((fiber) => {
    const { backend, name, table } = request
    const settings = Object.entries(
      frameOf(fiber.context, backend)?.terms.settings ?? fiber.getRef(CurrentDefaults).settings ?? {}
    ).flatMap(([name, value]) => (isHonoured(name) ? [[name, String(value)] as const] : []))
    let query: Query | undefined
    let relations: ReadonlyArray<Relation> = []
    let mistake: unknown
    try {
      query = { text, params: values.map(toParameter), candidates: candidatesFor(text, backend.tables ?? []) }
      relations = pad.tablesOf(query)
    } catch (error) {
      // It is thrown by the statement, so that it aborts the transaction, as on a server.
      mistake = error
    }
    if (!isQuery(text, [lexicalRules]) && codeIn(mistake) !== "42601")
      return unsupported(refusal(request, "it is no SELECT"))

    const scanned = relations.flatMap(({ sources }) => sources)
    let result: Rows = []
    const evaluate: Scan["evaluate"] = (rows, now) => {
      try {
        if (query === undefined || mistake !== undefined) throw mistake
        const rowsOf = ({ sources }: Relation) => sources.flatMap((source) => rows[scanned.indexOf(source)]!)
        const contents = new Map(relations.map((relation) => [relation, rowsOf(relation)]))
        result = toRows(request, pad.run(query, contents, settings, now))
        return { rows: [], count: result.length }
      } catch (error) {
        const failure = explained(request, error)
        if (hasReason(failure, "Unsupported")) fiber.getRef(Witness)?.refused(failure.message)
        throw failure
      }
    }
    const scan: Scan = { _tag: "Count", table, where: and([]), title: `query ${table.name}.${name}`, scanned, evaluate }
    return read(backend, scan, () => Effect.succeed(result))
  })

const started: Effect.Effect<Scratchpad, StorageError> = Effect.flatten(
  Awaiting.use((wait) =>
    wait<Effect.Effect<Scratchpad, StorageError>>(
      scratchpad().then(Effect.succeed, (error: StorageError) =>
        Effect.mapError(unsupported(error.message), () => error)
      )
    )
  )
)

export const runQuery: SqlStandIn = (request) =>
  attempt(() => {
    const [text, given] = request.statement((client ??= makeClient()) as never).compile()
    const why = request.writes ? "it writes" : objection(text)
    if (why !== undefined) return unsupported(refusal(request, why))
    const values = given.map((value) => looseParameter(value, postgres.syntax, request.table))
    return Effect.flatMap(started, (pad) => runOn(pad, request, text, values))
  })
