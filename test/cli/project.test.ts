/** The command as a program, in a project of the user's. */
import { spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { dirname, join, resolve } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { pathToFileURL } from "node:url"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { run } from "../../src/cli/command.ts"
import { urlInDotEnv } from "../../src/cli/files.ts"
import { clean, scratch } from "./cases.ts"

const project = (files: Record<string, string | Uint8Array>) =>
  Effect.map(scratch, (folder) => {
    for (const [name, content] of Object.entries(files)) {
      fs.mkdirSync(dirname(join(folder, name)), { recursive: true })
      fs.writeFileSync(join(folder, name), content)
    }
    const database = new DatabaseSync(join(folder, "app.db"))
    database.exec(`CREATE TABLE "café" (id integer PRIMARY KEY, role text NOT NULL)`)
    database.close()
    return folder
  })

const sources = {
  ".env": "DATABASE_URL=sqlite:app.db",
  "node_modules/effect-transact/package.json": '{ "type": "module", "exports": "./index.js" }',
  // The query makes a second copy of the module that knows which tables exist.
  "node_modules/effect-transact/index.js": `import { describe } from "${pathToFileURL("src/table/Table.ts")}?copy"
    export const Table = { make: describe }`,
  "base.json": '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
  "tsconfig.json": '{ "extends": "./base.json", /* a comment */ }',
  "src/role.ts": 'export enum Role { Guest = "guest" }\nexport interface Unused {}',
  "src/name.ts": "export class Name { constructor(readonly text: string) {} }",
  "src/key.json": '{ "key": "id" }',
  "src/fields/index.ts": 'import { Schema } from "effect"\nexport const id = Schema.Int',
  "src/db/tables.ts": `import { Schema } from "effect"
    import { Table } from "effect-transact"
    import { Role, Unused } from "@/role"
    import { id } from "../fields"
    import options from "../key.json"
    import { Name } from "../name.js"
    console.log("loaded")
    const model = Schema.Struct({ id, role: Schema.Literal(Role.Guest), age: Schema.Int })
    export const cafe: Unused = Table.make(new Name("café").text, model, options)`,
  "src/index.ts": 'export * from "./db/tables"'
}

it.live.each(['{ "type": "commonjs" }', "{}", '{ "type": "module" }'])(
  "verify loads TypeScript that Node cannot, and keeps what it prints apart, where package.json is %s",
  (manifest) =>
    Effect.gen(function* () {
      const cwd = yield* project({ ...sources, "package.json": manifest })
      const args = ["--conditions=effect-transact-source", resolve("src/cli/main.ts"), "verify", "src/index.ts"]
      const env = { ...process.env, DATABASE_URL: "" }
      expect(spawnSync(process.execPath, args, { cwd, env, encoding: "utf8" })).toMatchObject({
        status: 1,
        stdout: expect.stringMatching(/^Column "age" of "café" is missing.*\n$/),
        stderr: "loaded\n"
      })
    }).pipe(Effect.scoped)
)

it.live(".env is read as editors and shells write it", () =>
  Effect.gen(function* () {
    const url = "postgres://é:pa$word@localhost/shop?a=b"
    const utf16 = () => Buffer.from(`\ufeffDATABASE_URL=${url}\r\n`, "utf16le")
    const samples: Array<[Record<string, string | Uint8Array>, string | undefined]> = [
      [{ ".env": `\ufeffDATABASE_URL=${url}\r\nPORT=1\r\n` }, url],
      [{ ".env": `# DATABASE_URL=old\nexport DATABASE_URL = "${url}" # ours\nDATABASE_URL_TEST=other` }, url],
      [{ ".env": `DATABASE_URL='${url}'` }, url],
      [{ ".env": utf16() }, url],
      [{ ".env": utf16().swap16() }, url],
      [{ ".env": "FILE=app.db\nDATABASE_URL=sqlite:${FILE}" }, "sqlite:app.db"],
      [{ ".env": "DATABASE_URL=\nPORT=1" }, undefined],
      [{ ".env/pyvenv.cfg": "" }, undefined],
      [{}, undefined]
    ]
    const home = process.cwd()
    for (const [files, expected] of samples) {
      process.chdir(yield* project(files))
      const found = yield* Effect.ensuring(
        urlInDotEnv,
        Effect.sync(() => process.chdir(home))
      )
      expect(found).toBe(expected)
    }
  }).pipe(Effect.scoped)
)

it.live("--out writes UTF-8, and after an error every file is as it was", () =>
  Effect.gen(function* () {
    const folder = yield* project({ "tables.ts": "mine" })
    const [url, file] = [`sqlite:${folder}/app.db`, `${folder}/tables.ts`]
    const mistakes: Array<[Array<string>, RegExp]> = [
      [["--out", file, "--table", "absent"], /no table/],
      [["--out", folder], /is no file/],
      [["--out", ""], /a file's name/],
      [["--out", `${folder}/new/`], /a file's name/],
      [["--out", `${folder}/new/tables.ts`], /folder does not exist/],
      [["--out", `${file}/tables.ts`], /cannot be written/],
      [["--out", `${folder}/app.db`], /is a database/]
    ]
    for (const [args, expected] of mistakes)
      expect(yield* run(["pull", ...args], url)).toEqual({
        code: 2,
        stdout: "",
        stderr: expect.stringMatching(expected)
      })
    expect(fs.readFileSync(file, "utf8")).toBe("mine")

    expect(yield* run(["pull", "--out", file], url)).toEqual(clean)
    expect(fs.readFileSync(file, "utf8")).toBe((yield* run(["pull"], url)).stdout)
    expect(fs.readdirSync(folder)).toEqual(["app.db", "tables.ts"])
  }).pipe(Effect.scoped)
)

it.live("--version prints the package's", () =>
  Effect.gen(function* () {
    const { version } = JSON.parse(fs.readFileSync("package.json", "utf8"))
    expect(yield* run(["--version"], undefined)).toEqual({ ...clean, stdout: `${version}\n` })
  })
)
