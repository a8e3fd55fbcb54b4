/**
 * Follows the tutorial in an empty folder, with the packed library and a PostgreSQL of its own. A block that starts with
 * a file name is saved. An `sh` block is run, and must succeed unless it ends in `# fails`. The lines of a `text` block
 * must stand together in the output of the commands before it.
 */
import assert from "node:assert/strict"
import { execFileSync, spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { embeddedPostgres } from "../examples/support/postgres.ts"

const lines = (text: string): string => `\n${text.trim().replace(/^ +| +$/gm, "")}\n`

const follow = (page: string, scratch: string, databaseUrl: string): void => {
  execFileSync("npm", ["pack", "--pack-destination", scratch], { stdio: "pipe" })
  const tarball = join(scratch, fs.readdirSync(scratch)[0]!)
  const env = { ...process.env, NO_COLOR: "1", TARBALL: tarball, DATABASE_URL: undefined }
  let cwd = scratch
  let output = ""
  let compared = 0
  for (const [, language, block = ""] of page.matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
    const name = /^\/\/ ([\w.-]+\.\w+)\n/.exec(block)?.[1]
    if (name !== undefined) fs.writeFileSync(join(cwd, name), block)
    else if (language === "sh") {
      console.log(block.trimEnd())
      const commands = block.replace("<git URL or tarball>", '"$TARBALL"').replace(/postgres:\/\/\S+/g, databaseUrl)
      // The shell reports where it ended, so that a `cd` holds for the steps after it.
      const result = spawnSync("bash", ["-ec", `exec 2>&1; trap 'printf %s "$PWD" >&3' EXIT\n${commands}`], {
        cwd,
        env,
        encoding: "utf8",
        stdio: ["ignore", "pipe", "inherit", "pipe"]
      })
      assert.ifError(result.error)
      output = result.stdout
      cwd = result.output[3] ?? cwd
      assert((result.status !== 0) === block.endsWith("# fails\n"), `It exited with ${result.status}:\n${output}`)
    } else if (language === "text") {
      assert(lines(output).includes(lines(block)), `The tutorial shows:\n${block}\nThe output was:\n${output}`)
      compared++
    }
  }
  assert(compared > 0, "The tutorial shows no output to compare.")
  console.log(`The tutorial's steps ran, and gave the ${compared} outputs that it shows.`)
}

const scratch = fs.mkdtempSync(join(tmpdir(), "effect-transact-"))
try {
  const page = fs.readFileSync("docs/tutorial.md", "utf8")
  await Effect.runPromise(Effect.scoped(Effect.map(embeddedPostgres(), ({ url }) => follow(page, scratch, url))))
} finally {
  fs.rmSync(scratch, { recursive: true })
}
