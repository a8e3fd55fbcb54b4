/** `npm run example:notes` runs the use cases on SQLite; with `-- --serve` it serves the page, which uses IndexedDB. */
import { Console, Effect } from "effect"
import { runMain } from "../support/run.ts"
import { addLines, list, notesAt } from "./notes.ts"
import { servePage } from "./server.ts"

const inNode = Effect.gen(function* () {
  for (const lines of ["milk\neggs", "bread\nmilk"]) {
    const outcome = yield* Effect.catchTag(Effect.as(addLines(lines), "Added."), "AlreadyNoted", (error) =>
      Effect.succeed(error.message)
    )
    yield* Console.log(
      `${JSON.stringify(lines)}: ${outcome}\n    Notes: ${(yield* list).map((note) => note.text).join(", ")}`
    )
  }
}).pipe(Effect.provide(notesAt(process.env["DATABASE_URL"] || "sqlite::memory:")))

const inBrowser = Effect.scoped(
  Effect.flatMap(servePage, (url) => Effect.andThen(Console.log(`Open ${url}`), Effect.never))
)

await runMain(process.argv.includes("--serve") ? inBrowser : inNode)
