import { globSync, readFileSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { expect, it } from "@effect/vitest"

/** A folder may import from its own and from those in later rows. */
const rows = [
  ["testing", "http", "outbox", "url"],
  ["repository"],
  ["sql", "memory"],
  ["transaction"],
  ["backend"],
  ["table"],
  ["errors"]
]
const rank = (folder: string) => rows.findIndex((row) => row.includes(folder))
const folderOf = (file: string) => relative("src", file).split(/[\\/]/)[0]!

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

it("only the URL entry imports anything but effect", () => {
  expect(
    imports.filter(({ file, target }) => folderOf(file) !== "url" && !/^(\.|effect\/|effect-transact)/.test(target))
  ).toEqual([])
})

it("transactions know no SQL", () => {
  expect(
    imports.filter(({ file, target }) => rank(folderOf(file)) >= rank("transaction") && target.startsWith("effect/sql"))
  ).toEqual([])
})
