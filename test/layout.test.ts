import { globSync, readFileSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { expect, it } from "@effect/vitest"

/** A folder may import from its own and from those in later rows. */
const rows = [
  ["cli", "pg"],
  ["testing", "http", "outbox", "url", "integrations"],
  ["repository"],
  ["engines"],
  ["sql"],
  ["transaction"],
  ["backend"],
  ["table"],
  ["errors"]
]
const rank = (folder: string) => rows.findIndex((row) => row.includes(folder))
const folderOf = (file: string) => relative("src", file).split(/[\\/]/)[0]!

const isAccelerator = (file: string) => /accelerator[\\/]/.test(file)

const imports = globSync("src/*/**/*.ts").flatMap((file) =>
  Array.from(readFileSync(file, "utf8").matchAll(/(?:from |import\()"([^"$]+)"/g), ([, target]) => ({
    file,
    target: target!
  }))
)

it("imports point one way", () => {
  const against = imports.filter(({ file, target }) => {
    const [from, to] = [folderOf(file), folderOf(join(dirname(file), target))]
    return target.startsWith(".") && from !== to && !(rank(from) >= 0 && rank(to) > rank(from))
  })
  expect(imports.length).toBeGreaterThan(100)
  expect(against).toEqual([])
})

it("only the URL entry, the pg entry and the command import anything but effect", () => {
  expect(
    imports.filter(
      ({ file, target }) =>
        folderOf(file) !== "url" &&
        !(folderOf(file) === "cli" && target.startsWith("node:")) &&
        !(folderOf(file) === "pg" && /^(node:async_hooks|pg|@effect\/sql-pg\/\w+)$/.test(target)) &&
        !isAccelerator(file) &&
        !/^(\.|effect\/|effect-transact)/.test(target)
    )
  ).toEqual([])
})

it("transactions know no SQL", () => {
  expect(
    imports.filter(({ file, target }) => rank(folderOf(file)) >= rank("transaction") && target.startsWith("effect/sql"))
  ).toEqual([])
})

const resolved = imports.flatMap(({ file, target }) =>
  target.startsWith(".") ? [{ file, target: join(dirname(file), target) }] : []
)

it("no file imports itself, however indirectly, and be it only a type", () => {
  // Takes away the files that import none of the remaining ones, or that none of those import, until only cycles are left.
  let left = resolved
  for (let before = Infinity; left.length < before;) {
    const importers = new Set(left.map(({ file }) => file))
    const imported = new Set(left.map(({ target }) => target))
    before = left.length
    left = left.filter(({ file, target }) => importers.has(target) && imported.has(file))
  }
  expect(left.map(({ file, target }) => `${file} → ${target}`).join("\n")).toBe("")
})

it("the accelerator has one importer", () => {
  const importers = resolved.filter(({ file, target }) => isAccelerator(target) && !isAccelerator(file))
  expect(importers.map(({ file }) => file)).toEqual([join("src/engines/postgres/installed.ts")])
})
