#!/usr/bin/env node
import * as Effect from "effect/Effect"
import { run } from "./command.ts"

/** Resolves once all is written, or to false if it cannot be. A reader that stops early, as `head` does, is no fault. */
const write = (stream: NodeJS.WriteStream, text: string): Promise<boolean> =>
  new Promise((resolve) => {
    stream.on("error", () => {})
    stream.write(text, (error?: NodeJS.ErrnoException | null) => resolve(!error || error.code === "EPIPE"))
  })

// Node calls its SQLite experimental, which is nothing that the user can act on.
process.removeAllListeners("warning")

// What the verified module prints, as dotenv does, must not pass for a finding or for SQL.
const ownWrite = process.stdout.write
process.stdout.write = process.stderr.write.bind(process.stderr)
const { code, stderr, stdout } = await Effect.runPromise(run(process.argv.slice(2), process.env["DATABASE_URL"]))
process.stdout.write = ownWrite

const isWritten = stdout === "" || (await write(process.stdout, stdout))
await write(process.stderr, isWritten ? stderr : "effect-transact: The output could not be written.\n")
// The verified module may have left a timer or a connection open.
process.exit(isWritten ? code : 2)
