import { globSync, readFileSync } from "node:fs"
import { posix, sep } from "node:path"
import { expect, it } from "@effect/vitest"

const { dirname, join } = posix
const list = (pattern: string) => globSync(pattern, { cwd: "src" }).map((path) => path.replaceAll(sep, "/"))

/** Paths are from `src/`. */
const sources = list("*/**/*.ts").map((file) => ({ file, text: readFileSync(join("src", file), "utf8") }))

const engines = Array.from(new Set(list("engines/*/*.ts").map((file) => `${dirname(file)}/`)))

/** A file belongs to the longest of these that its path starts with. It may import from that, and from later rows. */
const rows = [
  ["cli/", "pg/"],
  ["testing/", "http/", "outbox/", "url/", "integrations/"],
  ["repository/"],
  ["engines/"],
  engines,
  ["sql/backend.ts"],
  ["sql/session/"],
  ["sql/client/"],
  ["sql/migration/"],
  ["sql/schema/"],
  ["sql/statements/"],
  ["sql/"],
  ["sql/schema/LiveTable.ts"],
  ["interop/"],
  ["transaction/"],
  // Every transaction sets this key, also on a backend that has no SQL.
  ["interop/effect-sql/resolverKey.ts"],
  ["backend/"],
  ["table/"],
  ["errors/"]
]
const parts = rows.flat().sort((a, b) => b.length - a.length)
const partOf = (file: string) => parts.find((part) => file.startsWith(part))
const rank = (file: string) => rows.findIndex((row) => row.includes(partOf(file)!))
const folderOf = (file: string) => file.split("/")[0]!

const isAccelerator = (file: string) => file.startsWith("engines/postgres/accelerator/")

const imports = sources.flatMap(({ file, text }) =>
  Array.from(text.matchAll(/(?:from |import\(|^import )"([^"$]+)"/gm), ([, target]) => ({ file, target: target! }))
)

const resolved = imports.flatMap(({ file, target }) =>
  target.startsWith(".") ? [{ file, target: join(dirname(file), target) }] : []
)

/** The lines that match, in the files that pass. */
const grep = (pattern: RegExp, include: (file: string) => boolean) =>
  sources
    .filter(({ file }) => include(file))
    .flatMap(({ file, text }) =>
      text.split("\n").flatMap((line) => (pattern.test(line) ? `${file}: ${line.trim()}` : []))
    )

it("every file has its place in the order", () => {
  expect(engines).toContain("engines/postgres/")
  expect(sources.map(({ file }) => file).filter((file) => partOf(file) === undefined)).toEqual([])
})

it("imports point one way, and no engine imports another", () => {
  expect(resolved.length).toBeGreaterThan(100)
  expect(resolved.filter(({ file, target }) => partOf(file) !== partOf(target) && rank(target) <= rank(file))).toEqual(
    []
  )
})

it("what engines share names none of them", () => {
  const name = /postgres|pglite|mysql|mariadb|innodb|sqlite|citus|tidb|(?<![a-z])pg(?![a-z])/i
  const isShared = (file: string) => ["sql", "transaction", "repository"].includes(folderOf(file))
  // The doc comments of the published `Dialect` and options tell their users how engines differ.
  expect(grep(name, isShared).filter((line) => !/^(sql\/Dialect|transaction\/Options)\.ts: \/?\*/.test(line))).toEqual(
    []
  )
})

it.each(
  Object.entries({
    "a private key of Effect": /["`/^]~@?effect\\?\/|\.mapUnsafe\b|\{ mapUnsafe\b/,
    "SqlResolver's key": /effect\/sql\/CurrentTransactionService/,
    "the context of a client's transaction":
      /Context\.\w+\(.*\.transactionService|TransactionConnection\b|makeWithTransaction/,
    "the names of a client's savepoints": /effect_sql_/,
    "a field of sql-pg's connection": /\bas \{ (readonly )?connection\?|\.processId\b|\bdeadError\b|\bpoolStats\b/,
    "mysql2's own connection": /\.conn\b|\{ (readonly )?conn\b/,
    "a field of a SQLite driver's connection": /\bisTransaction:/
  })
)("only interop and the accelerator touch %s", (_, pattern) => {
  const isInterop = (file: string) => folderOf(file) === "interop"
  expect(grep(pattern, isInterop)).not.toEqual([])
  expect(grep(pattern, (file) => !isInterop(file) && !isAccelerator(file))).toEqual([])
})

it("no member is hidden from the published types", () => {
  expect(grep(/@internal\b/, () => true)).toEqual([])
})

it("nothing imports another package's internal modules", () => {
  expect(imports.filter(({ target }) => /^[^.].*\/(internal|dist|src)\//.test(target))).toEqual([])
})

it("only the URL entry, the pg entry, the command and MemorySql import anything but effect", () => {
  expect(
    imports.filter(
      ({ file, target }) =>
        folderOf(file) !== "url" &&
        !(folderOf(file) === "cli" && /^(node:|jiti$)/.test(target)) &&
        !(folderOf(file) === "pg" && /^(node:async_hooks|pg|@effect\/sql-pg\/\w+)$/.test(target)) &&
        !(folderOf(file) === "testing" && target.startsWith("@electric-sql/pglite")) &&
        !isAccelerator(file) &&
        !/^(\.|effect\/|effect-transact)/.test(target)
    )
  ).toEqual([])
})

it("transactions know no SQL", () => {
  expect(
    imports.filter(({ file, target }) => rank(file) >= rank("transaction/") && target.startsWith("effect/sql"))
  ).toEqual([])
})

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
  expect(importers.map(({ file }) => file)).toEqual(["engines/postgres/installed.ts"])
})
