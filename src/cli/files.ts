/** The files that the command reads and writes: `.env`, and the one that `--out` names. */
import * as fs from "node:fs"
import { dirname, join } from "node:path"
import * as Config from "effect/Config"
import * as ConfigProvider from "effect/ConfigProvider"
import * as Effect from "effect/Effect"
import { type CommandError, refuse } from "./CommandError.ts"

const trying = <A>(failure: string, work: () => A): Effect.Effect<A, CommandError> =>
  Effect.try({
    try: work,
    // Node's message goes on to name the call, and a path that may be our temporary one.
    catch: (error) => refuse(`${failure}: ${(error as Error).message.replace(/^E[A-Z]+: ([^,]*),.*/s, "$1")}.`)
  })

/** PowerShell writes UTF-16, with a mark. */
const decode = (bytes: Uint8Array): string =>
  new TextDecoder(bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8").decode(bytes)

/** `DATABASE_URL` of the working directory's `.env`. */
export const urlInDotEnv: Effect.Effect<string | undefined, CommandError> = Effect.gen(function* () {
  // A folder of that name is Python's.
  const text = yield* trying(".env could not be read", () =>
    fs.statSync(".env", { throwIfNoEntry: false })?.isDirectory() === false ? decode(fs.readFileSync(".env")) : ""
  )
  const read = (expandVariables: boolean): Effect.Effect<string | undefined> =>
    Effect.orElseSucceed(
      Config.String("DATABASE_URL").parse(ConfigProvider.fromDotEnvContents(text, { expandVariables })),
      () => undefined
    )
  const url = yield* read(false)
  // A dollar sign by itself is more likely a part of the password.
  return url?.includes("${") ? yield* read(true) : url
})

const isSqlite = (file: string): boolean => {
  const [start, descriptor] = [Buffer.alloc(16), fs.openSync(file, "r")]
  fs.readSync(descriptor, start)
  fs.closeSync(descriptor)
  return start.toString() === "SQLite format 3\0"
}

/**
 * Refuses a bad path before any work is done, and gives the step that replaces the file whole or not at all. That step
 * gives what is left to print, which is nothing.
 */
export const writerOf = (
  path: string
): Effect.Effect<(text: string) => Effect.Effect<string, CommandError>, CommandError> => {
  const failure = `--out ${path} cannot be written`
  return trying(failure, () => {
    if (!/[^/\\]$/.test(path)) throw new Error("give a file's name, such as tables.ts")
    const existing = fs.statSync(path, { throwIfNoEntry: false })
    if (existing?.isFile() === false) throw new Error("it is no file. Give a file's name, such as tables.ts")
    if (existing && isSqlite(path)) throw new Error("it is a database. Give another name, such as tables.ts")
    const file = existing ? fs.realpathSync(path) : path
    if (!fs.existsSync(dirname(file))) throw new Error("its folder does not exist. Create that first")
    fs.accessSync(existing ? file : dirname(file), fs.constants.W_OK)
    return (text) =>
      trying(failure, () => {
        const draft = join(dirname(file), `.effect-transact-${crypto.randomUUID()}`)
        try {
          fs.writeFileSync(draft, text, { mode: existing?.mode, flush: true })
          fs.renameSync(draft, file)
        } finally {
          fs.rmSync(draft, { force: true })
        }
        return ""
      })
  })
}
