import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { addLines, list, notesAt, remove } from "../../examples/notes/notes.ts"

it.effect("on SQLite, lines are added together or not at all", () =>
  Effect.gen(function* () {
    yield* addLines("milk\r\n\n eggs")
    expect((yield* Effect.flip(addLines("bread\nmilk")))._tag).toBe("AlreadyNoted")
    yield* remove(1)
    expect((yield* list).map((note) => note.text)).toEqual(["eggs"])
  }).pipe(Effect.provide(notesAt("sqlite::memory:")))
)
