import { spawn } from "node:child_process"
import { once } from "node:events"

/** Starts one of the project's programs from source. */
export const start = (args: ReadonlyArray<string>, env: Record<string, string> = {}) => {
  const child = spawn(process.execPath, ["--conditions=effect-transact-source", ...args], {
    env: { ...process.env, DATABASE_URL: "", ...env }
  })
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk))
  const done = once(child, "close").then(([code]) => ({ code, output }))
  const printed = async (pattern: RegExp) => {
    while (!pattern.test(output)) {
      if (
        (await Promise.race([once(child.stdout, "data"), done.then(() => "ended")])) === "ended" &&
        !pattern.test(output)
      )
        throw new Error(output)
    }
    return pattern.exec(output)!
  }
  return { child, done, printed }
}
