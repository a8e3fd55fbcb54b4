/** Engines that speak PostgreSQL's protocol, but whose transactions are their own. */
import * as Effect from "effect/Effect"
import { isSqlError } from "effect/sql/SqlError"
import { failure } from "../../backend/failure.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Control } from "../../sql/Dialect.ts"
import { firstWord } from "../../sql/statements/text.ts"
import { diagnose } from "./diagnose.ts"

/** Aurora DSQL gives PostgreSQL's own version, so it is known by what it keeps in the schema `sys`. */
export const identity = `SELECT 'version ' || version()
  UNION ALL SELECT 'sys.jobs' FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE nspname = 'sys' AND relname = 'jobs'`

/** The engine's name, from answers that include those to `identity`. */
export const relativeIn = (answers: ReadonlyArray<string>): string | undefined => {
  const version = answers.find((answer) => answer.startsWith("version ")) ?? ""
  if (version.includes("CockroachDB")) return "CockroachDB"
  if (version.includes("-YB-")) return "YugabyteDB"
  // A real PostgreSQL may have such a table too, but says what it was built for.
  const isDsql = answers.includes("sys.jobs") && !version.includes(" on ")
  return isDsql || answers.includes("dsql_major_version") || /\bDSQL\b/.test(version) ? "Aurora DSQL" : undefined
}

/** CockroachDB commits the work so far before DDL, and the others do not roll DDL back with the rest. */
export const refuseDdl = (relative: string, text: string): StorageError | undefined =>
  /^(create|alter|drop|truncate|comment|grant|revoke)$/.test(firstWord(text))
    ? failure(
        "a SQL statement",
        "Unsupported",
        `${relative} has no transactional DDL, so run it outside the transaction`
      )
    : undefined

/** There is nobody to ask what became of a COMMIT whose answer was lost. */
export const unproven = (relative: string | undefined, commit: Control["commit"]): Control["commit"] =>
  relative === undefined
    ? commit
    : Effect.mapError(commit, (error) =>
        isSqlError(error) && diagnose(error).reason === "Unavailable"
          ? failure("COMMIT", "CommitUnknown", `${relative} cannot be asked what became of it`, error)
          : error
      )
