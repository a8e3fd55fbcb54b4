/**
 * Type-checks each `ts` block of the READMEs and the docs as a module, and follows their links. A block whose first
 * line is a file name (`// bank.ts`) is saved under that name, so that the other blocks of its page can import it.
 */
import { spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { dirname, join } from "node:path"

const read = (file: string): string => fs.readFileSync(file, "utf8")
const anchors = (file: string): ReadonlyArray<string> =>
  Array.from(read(file).matchAll(/^#+ (.+)/gm), ([, title]) =>
    title!
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-")
  )

const problems: Array<string> = []
const folder = fs.mkdtempSync(".scratch-")
let blocks = 0
for (const page of ["README.md", ...fs.globSync(["docs/**/*.md", "examples/*/README.md"])]) {
  fs.mkdirSync(join(folder, page), { recursive: true })
  for (const [, code = ""] of read(page).matchAll(/^```ts\n([^]*?)^```/gm)) {
    blocks++
    const name = /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `${blocks}.ts`
    const file = join(folder, page, name)
    // A page may show a file again after a change. Both are checked, and imports find the later one.
    if (fs.existsSync(file)) fs.renameSync(file, join(folder, page, `before-${blocks}-${name}`))
    fs.writeFileSync(file, code)
  }
  for (const [link, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
    const target = path ? join(dirname(page), path) : page
    if (!fs.existsSync(target) || (anchor && !anchors(target).includes(anchor)))
      problems.push(`${page}: ${link} leads nowhere`)
  }
}
for (const [page, example] of [
  ["README.md", "examples/quickstart.ts"],
  ["docs/engines.md", "examples/dialect.ts"]
] as const) {
  if (!read(page).includes(read(example))) problems.push(`${page} does not show ${example} as it is`)
}
fs.writeFileSync(
  join(folder, "tsconfig.json"),
  JSON.stringify({ extends: "../tsconfig.json", compilerOptions: { noUnusedLocals: false }, include: ["**/*.ts"] })
)
const { status } = spawnSync("tsc", ["-p", folder], { stdio: "inherit" })
fs.rmSync(folder, { recursive: true })

console.log([...problems, `${blocks} code blocks checked`].join("\n"))
process.exitCode = status === 0 && problems.length === 0 ? 0 : 1
