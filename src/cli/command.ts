/** From the command's arguments to what it prints, and its exit code. */
import { createRequire } from "node:module"
import { parseArgs } from "node:util"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { verify } from "../repository/Table.ts"
import { unqualifiedName, pathOf } from "../table/Column.ts"
import type { Table } from "../table/Table.ts"
import { type CommandError, refuse } from "./CommandError.ts"
import { urlInDotEnv, writerOf } from "./files.ts"
import { load, open } from "./operands.ts"
import { pull, type Selection } from "./pull.ts"
import { script } from "./script.ts"
import { quoted } from "./source.ts"

export interface Outcome {
  readonly code: 0 | 1 | 2
  readonly stdout: string
  readonly stderr: string
}

const help = `Usage:
  effect-transact pull [URL]            Print a TypeScript module that declares the database's tables.
  effect-transact verify MODULE [URL]   Print where the tables that MODULE exports differ from the database.

URL is postgres://…, mysql://…, sqlite:FILE or pglite:FOLDER. If it is not given, it is DATABASE_URL,
from the environment or else from the file .env. Both commands only read the database.

Options:
  --schema NAME   pull: read this schema (on MySQL, this database) in place of the default one.
                  verify: check only the tables that are declared in it.
  --table NAME    Only this table. Repeat it for several. pull also brings the tables that it refers to.
  --sql           verify: print the statements that would add what is missing, and a comment for all else.
  --out FILE      pull, verify --sql: write to this file, in UTF-8. After an error, the file is as it was.
  -v, --version   Show the version.
  -h, --help      Show this text.

The exit code is 0 if all is well, 1 if verify found something, and 2 after an error.
`

const options = {
  schema: { type: "string", multiple: true },
  table: { type: "string", multiple: true },
  sql: { type: "boolean" },
  out: { type: "string" },
  version: { type: "boolean", short: "v" },
  help: { type: "boolean", short: "h" }
} as const

/** Keeps each to one line, and keeps a name's control characters from the terminal. */
const lines = (texts: ReadonlyArray<string>): string =>
  texts.map((text) => `${text.replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, " ")}\n`).join("")

const select = (
  all: ReadonlyArray<Table>,
  { schema, tables }: Selection
): Effect.Effect<ReadonlyArray<Table>, CommandError> => {
  const inSchema = all.filter(({ name }) => schema === undefined || pathOf(name).at(-2) === schema)
  if (schema !== undefined && inSchema.length === 0)
    return Effect.fail(refuse(`The module declares no table in ${quoted(schema)}.`))
  const isNamed = (table: Table, name: string): boolean => name === table.name || name === unqualifiedName(table)
  const unknown = tables?.find((name) => !inSchema.some((table) => isNamed(table, name)))
  return unknown === undefined
    ? Effect.succeed(inSchema.filter((table) => tables?.some((name) => isNamed(table, name)) ?? true))
    : Effect.fail(refuse(`The module exports no table ${quoted(unknown)}.`))
}

const execute = Effect.fnUntraced(function* (
  args: ReadonlyArray<string>,
  fallbackUrl: string | undefined
): Effect.fn.Return<Outcome, Error> {
  const { positionals, values } = yield* Effect.try({
    try: () => parseArgs({ args: [...args], options, allowPositionals: true }),
    catch: (error) => refuse(`${(error as Error).message.split(/\.\s/)[0]}. See effect-transact --help.`)
  })
  const [command, ...operands] = positionals
  if (values.help || command === "help") return { code: 0, stdout: help, stderr: "" }
  if (values.version) {
    const { version }: { version: string } = createRequire(import.meta.url)("../../package.json")
    return { code: 0, stdout: `${version}\n`, stderr: "" }
  }
  if (command !== "pull" && command !== "verify")
    return yield* refuse("The commands are pull and verify. See effect-transact --help.")
  const path = command === "verify" ? operands.shift() : undefined
  if ((command === "verify" && path === undefined) || operands.length > 1)
    return yield* refuse(`Usage: effect-transact ${command === "pull" ? "pull" : "verify MODULE"} [URL]`)
  if ((values.schema?.length ?? 0) > 1) return yield* refuse("Give --schema once, and run the command for each schema.")
  if (values.sql && command === "pull") return yield* refuse("--sql is for verify.")
  if (values.out !== undefined && command === "verify" && !(values.sql && /\.sql$/i.test(values.out)))
    return yield* refuse("With verify, --out needs --sql, and a name that ends in .sql.")
  const deliver = values.out === undefined ? Effect.succeed<string> : yield* writerOf(values.out)
  const selection: Selection = { schema: values.schema?.[0], tables: values.table }
  const tables = path === undefined ? undefined : yield* select(yield* load(path), selection)
  const url = operands[0] ?? (fallbackUrl || (yield* urlInDotEnv))
  if (url === undefined) return yield* refuse("Give a database URL, or set DATABASE_URL in the environment or in .env.")

  if (tables === undefined) {
    const { source, warnings } = yield* Effect.provide(pull(selection), open(url), { local: true })
    return { code: 0, stdout: yield* deliver(source), stderr: lines(warnings) }
  }
  if (values.sql) {
    const text = yield* Effect.provide(script(tables), open(url), { local: true })
    return { code: text === "" ? 0 : 1, stdout: yield* deliver(text), stderr: "" }
  }
  const found = yield* Effect.provide(Effect.forEach(tables, verify, { concurrency: 4 }), open(url), { local: true })
  const messages = found
    .flat()
    .map(({ message }) => (/ is missing, /.test(message) ? `${message} See verify --sql.` : message))
  return { code: messages.length > 0 ? 1 : 0, stdout: lines(messages), stderr: "" }
})

/** An argument in the wrong place, or a module's own error, could bring a URL into a message. */
const withoutPasswords = (message: string): string =>
  message.replace(/(:\/\/[^:/\s]*:)(?!password@host)\S*@/g, "$1***@").replace(/(password=)[^&\s]+/gi, "$1***")

export const run = (args: ReadonlyArray<string>, fallbackUrl: string | undefined): Effect.Effect<Outcome> =>
  Effect.catchCause(execute(args, fallbackUrl), (cause) => {
    const error = Cause.squash(cause)
    const message = withoutPasswords(error instanceof Error ? error.message : String(error))
    return Effect.succeed<Outcome>({ code: 2, stdout: "", stderr: lines([`effect-transact: ${message}`]) })
  })
