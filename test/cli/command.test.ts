import * as fs from "node:fs"
import { DatabaseSync } from "node:sqlite"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { run } from "../../src/cli/command.ts"
import { postgresUrl } from "../support/databases.ts"
import { start } from "../support/process.ts"
import { save, scratch } from "./cases.ts"

const command = (args: Array<string>, url = "") =>
  Effect.promise(() => start(["src/cli/main.ts", ...args], { DATABASE_URL: url }).done)

it.live("as a program, it prints all of a long module, changes no file, and exits with 1 for a finding", () =>
  Effect.gen(function* () {
    const folder = yield* scratch
    const file = `${folder}/app.db`
    const change = (text: string) => {
      const database = new DatabaseSync(file)
      database.exec(text)
      database.close()
    }
    const columns = Array.from(Array(100).keys(), (n) => `a_column_with_a_rather_long_name${n} text`)
    change(Array.from(Array(20).keys(), (n) => `CREATE TABLE t${n} (id text PRIMARY KEY, ${columns});`).join(""))
    const before = fs.readFileSync(file)
    const pulled = yield* command(["pull"], `sqlite:${file}`)
    expect(pulled.output.length).toBeGreaterThan(2 ** 16)
    expect(pulled).toEqual({ code: 0, output: (yield* run(["pull"], `sqlite:${file}`)).stdout })
    expect([fs.readdirSync(folder), fs.readFileSync(file).equals(before)]).toEqual([["app.db"], true])

    change("DROP TABLE t7")
    const module = yield* save(`${pulled.output}\nsetInterval(() => {}, 1000)`)
    expect(yield* command(["verify", module, `sqlite:${file}`])).toEqual({
      code: 1,
      output: expect.stringMatching(/^Table "t7" is missing.*\n$/)
    })
    expect((yield* run(["verify", module, "--table", "t1"], `sqlite:${file}`)).code).toBe(0)
  }).pipe(Effect.scoped)
)

it.live("a mistake gets one line, without the password, and the exit code 2", () =>
  Effect.gen(function* () {
    const folder = yield* scratch
    const empty = yield* postgresUrl
    const wrong = Object.assign(new URL(empty), { username: "nobody", password: "hunter2" }).href
    const mistakes: Array<[Array<string>, RegExp]> = [
      [[], /pull and verify/],
      [[wrong], /pull and verify/],
      [["pull"], /DATABASE_URL/],
      [["pull", "--tables"], /--tables/],
      [["pull", wrong], /catalogue|opened/],
      [["pull", wrong, wrong], /Usage/],
      [["pull", wrong.replace("postgres", "oracle")], /unknown scheme/],
      [["pull", empty], /no tables/],
      [["pull", empty, "--table", wrong], /no table/],
      [["pull", `sqlite:${folder}/missing.db`], /no database at/],
      [["pull", `pglite:${folder}/missing`], /no database at/],
      [["verify"], /Usage/],
      [["verify", wrong], /no file/],
      [["verify", yield* save('import "./absent"'), empty], /absent.*npx tsx/],
      [["verify", yield* save("export const one = 1"), empty], /exports nothing/],
      [["verify", yield* save(`throw new Error("two\\nlines ${wrong}")`), empty], /could not be loaded: two lines/]
    ]
    for (const [args, expected] of mistakes) {
      const outcome = yield* run(args, undefined)
      expect(outcome).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(/^effect-transact: .*\n$/) })
      expect(outcome.stderr).toMatch(expected)
      expect(outcome.stderr).not.toContain("hunter2")
    }
    expect(fs.readdirSync(folder)).toEqual([])
    expect(yield* run(["pull", "--help"], undefined)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Usage/)
    })
  }).pipe(Effect.scoped)
)
