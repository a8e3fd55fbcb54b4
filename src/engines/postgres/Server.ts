/** What a server, which may be only a relative of PostgreSQL, lets our role do. It is asked once for each client. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { stateOf } from "../../backend/DatabaseState.ts"
import type { Query } from "../../sql/Dialect.ts"
import { SqlState } from "../../sql/SqlState.ts"
import type { Description } from "../../table/Column.ts"
import { fieldsOf } from "./diagnose.ts"
import type { Verdict } from "./plannerSettings.ts"
import { identity, relativeIn } from "./relatives.ts"

const functions = {
  proof: [
    "pg_current_xact_id",
    "pg_current_xact_id_if_assigned",
    "pg_control_system",
    "pg_postmaster_start_time",
    "pg_stat_get_bgwriter_stat_reset_time",
    "pg_backend_pid",
    "pg_is_in_recovery"
  ],
  guards: ["set_config"],
  plans: ["set_config", "current_setting", "pg_relation_size", "to_regclass"],
  locks: ["pg_advisory_xact_lock", "hashtextextended"]
}

const names = [...Object.values(functions).flat(), "dsql_major_version"]

/** It reads only catalogues, so that it does not fail over what is missing. */
const question = `SELECT proname::text FROM pg_catalog.pg_proc
  WHERE proname IN ('${names.join("', '")}') AND pg_catalog.has_function_privilege(oid, 'EXECUTE') AND (proname <> 'pg_advisory_xact_lock' OR pronargs = 1)
  UNION ALL SELECT extname::text FROM pg_catalog.pg_extension WHERE extname = 'citus'
  UNION ALL SELECT 'pg_trigger' WHERE pg_catalog.has_table_privilege('pg_catalog.pg_trigger', 'SELECT')
  UNION ALL SELECT '.' || relname FROM pg_catalog.pg_class
  WHERE relkind IN ('r', 'p', 'v', 'f') AND pg_catalog.pg_table_is_visible(oid)
    AND pg_catalog.has_table_privilege(oid, 'INSERT') AND NOT pg_catalog.has_any_column_privilege(oid, 'SELECT')`

/** The server lacks a catalogue or a function that was asked for, or keeps it from this role. */
const isRefusal = (error: SqlError): boolean => /^(0A000|42)/.test(fieldsOf(error).code ?? "")

const answersIn = (rows: ReadonlyArray<ReadonlyArray<unknown>>): ReadonlyArray<string> =>
  rows.map(([text]) => String(text))

/** One round trip, unless the server refuses a part. A relative need not have the catalogues, nor a role `version`. */
const probe = (query: Query): Effect.Effect<ReadonlyArray<string>, SqlError> =>
  Effect.catchIf(Effect.map(query(`${question} UNION ALL ${identity}`), answersIn), isRefusal, (error) =>
    Effect.gen(function* () {
      const [abilities, named] = yield* Effect.forEach([question, identity], (text) =>
        Effect.orElseSucceed(Effect.map(query(text), answersIn), () => undefined)
      )
      return abilities || (named && relativeIn(named)) ? [...(abilities ?? []), ...(named ?? [])] : yield* error
    })
  )

export class Server {
  isKnown = false
  /** The name of the engine, if it only speaks PostgreSQL's protocol. */
  relative: string | undefined
  hasProof = true
  hasLocks = true
  hasGuards = true
  /** Whether `IndexScans` may change the planner's settings. */
  steersPlans = true
  /** What `IndexScans` last heard of each table. */
  readonly verdicts = new WeakMap<Description, Verdict>()
  /** How often its prepared statements have been given up. */
  generation = 0
  /** How many connections listen for the outbox. */
  listeners = 0
  /** For each kind of transaction, how many more are taken to end in deferred writes. */
  readonly deferralCredits: Map<string, number> = new Map()
  /** Whether a table was plain when the catalogue was last asked. See `plainTable.ts`. */
  readonly plainTables = new WeakMap<Description, boolean>()
  isCitus = false
  /** `RETURNING` may call a function that is not immutable. */
  returnsVolatile = true
  private hasWarned = false
  /** The tables that may be inserted into but not read: a role from `settings` if there is one, a dot, and the name. */
  readonly unreadable: Set<string> = new Set()

  /** Tells the user, once, why the accelerator does not take this client's connections. */
  warnOfRefusal(refusal: () => string): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.hasWarned) return Effect.void
      this.hasWarned = true
      return Effect.logWarning(refusal())
    })
  }

  ask(query: Query): Effect.Effect<void, SqlError> {
    return Effect.map(probe(query), (answers) => {
      const has = (name: string): boolean => answers.includes(name)
      this.relative = relativeIn(answers)
      this.isCitus = has("citus")
      // A coordinator's transaction id does not cover all that a worker may commit.
      this.hasProof &&= !this.isCitus && this.relative === undefined && functions.proof.every(has)
      this.hasLocks = functions.locks.every(has)
      this.hasGuards = this.relative === undefined && functions.guards.every(has)
      this.steersPlans &&= !this.isCitus && this.relative === undefined && [...functions.plans, "pg_trigger"].every(has)
      this.returnsVolatile &&= !this.isCitus
      for (const name of answers) if (name.startsWith(".")) this.unreadable.add(name)
      this.isKnown = true
    })
  }

  /** For what the catalogues did not show, or has changed since. The words looked for are in no way translated. */
  learnFrom(error: SqlError): boolean {
    const { code = "", message = "" } = fieldsOf(error)
    if (!/^(42501|42883|0A000)$/.test(code)) return false
    if (functions.proof.some((name) => message.includes(name))) this.hasProof = false
    else if (this.steersPlans && [...functions.plans, "pg_class", "pg_trigger"].some((name) => message.includes(name)))
      this.steersPlans = false
    // Citus may have been installed since, so the server is asked again.
    else if (code === "0A000" && message.includes("RETURNING")) this.returnsVolatile = this.isKnown = false
    else return false
    return true
  }
}

/** `client` is a client's `transactionService`, which `sql.withoutTransforms()` shares. */
export const serverOf = (client: object): Server => stateOf(client, SqlState).serverAs(Server)
